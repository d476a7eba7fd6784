"""Proofs that a fabric carries every allocation that a view accepts."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from fractions import Fraction

from ryu_vswitch.network.model import Network, Path
from ryu_vswitch.reduction.allocation import list_paths, path_ends
from ryu_vswitch.reduction.checking.programs import Program, Solution, typical_capacity
from ryu_vswitch.reduction.view import View

_MOST_PATHS = 2000
_MOST_TERMS = 100_000


def fits_inside(claim: Network, stands_for: Mapping[str, str], sound: View) -> bool:
    """Whether the claim, each node taken as the physical node it stands for, fits a sound view."""
    node_of = {member: node for node, members in sound.members.items() for member in members}
    room: Counter[tuple[str, str]] = Counter()
    for edge in sound.network.links.values():
        room[edge.source, edge.target] += edge.capacity
    for edge in claim.links.values():
        if not edge.capacity:
            continue
        if edge.source not in stands_for or edge.target not in stands_for:
            return False
        ends = node_of[stands_for[edge.source]], node_of[stands_for[edge.target]]
        room[ends] -= edge.capacity
        if ends[0] != ends[1] and room[ends] < 0:
            return False
    return True


def has_fixed_routing(fabric: Network, view: Network) -> bool:
    """Whether each view path has a fixed split over physical paths that is safe in any allocation.

    A link is safe if there are prices on the view's edges such that each view path costs at
    least its share of the link, and all the view's capacity costs no more than the link has.
    """
    view_paths, physical = list_paths(view, _MOST_PATHS), list_paths(fabric, _MOST_PATHS)
    if view_paths is None or physical is None:
        return False
    between = defaultdict(list)
    for path in physical:
        between[path_ends(fabric, path)].append(path)
    routes = {path: between[path_ends(view, path)] for path in view_paths}
    terms = sum(len(route) for options in routes.values() for route in options)
    if terms + len(fabric.links) * sum(map(len, routes)) > _MOST_TERMS or not all(routes.values()):
        return False
    if not routes:
        return True
    solution = _least_congestion(fabric, view, routes).solve()
    return solution is not None and any(
        _holds_exactly(fabric, view, routes, solution, precision)
        for precision in (10**2, 10**4, 10**6)
    )


def _least_congestion(fabric: Network, view: Network, routes: Mapping[Path, list[Path]]) -> Program:
    unit, program = typical_capacity(view), Program()
    program.costs["congestion"] = 1
    for link in fabric.links.values():
        program.at_most[link.id] = 0
        program.add(link.id, "congestion", -link.capacity / unit)
        for edge in view.links.values():
            program.add(link.id, (link.id, edge.id), edge.capacity / unit)
    for path, options in routes.items():
        program.exactly["whole", path] = 1
        for route in options:
            program.add(("whole", path), (path, route))
            for name in route:
                program.add((path, name), (path, route))
        for name in dict.fromkeys(name for route in options for name in route):
            program.at_most[path, name] = 0
            for edge_id in path:
                program.add((path, name), (name, edge_id), -1)
    return program


def _holds_exactly(
    fabric: Network,
    view: Network,
    routes: Mapping[Path, list[Path]],
    solution: Solution,
    precision: int,
) -> bool:
    def exact(*variable: object) -> Fraction:
        value = solution.values[variable]
        return Fraction(value).limit_denominator(precision) if value > 0 else Fraction(0)

    prices = {name: {edge: exact(name, edge) for edge in view.links} for name in fabric.links}
    # The factor by which each link's rounded prices must grow to cover every share.
    markup = dict.fromkeys(fabric.links, Fraction(0))
    for path, options in routes.items():
        parts = [(route, part) for route in options if (part := exact(path, route))]
        if not parts:
            return False
        whole = sum(part for _, part in parts)
        shares: dict[str, Fraction] = defaultdict(Fraction)
        for route, part in parts:
            for name in route:
                shares[name] += part / whole
        for name, share in shares.items():
            price = sum(prices[name][edge] for edge in path)
            if not price:
                return False
            markup[name] = max(markup[name], share / price)
    return all(
        markup[name] * sum(price * view.links[edge].capacity for edge, price in by_edge.items())
        <= fabric.links[name].capacity
        for name, by_edge in prices.items()
    )
