"""Decide a small view by routing every extreme point of its set of allocations."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction
from itertools import product
from typing import Optional

from ryu_vswitch.network.model import Network, Path
from ryu_vswitch.reduction.allocation import list_paths, path_ends
from ryu_vswitch.reduction.checking.programs import Program, typical_capacity

_MOST_VIEW_PATHS, _MOST_FABRIC_PATHS, _MOST_POINTS = 24, 2000, 500

ExtremePoint = dict[Path, Fraction]
# Homogeneous coordinates (the last is the denominator), and the constraints met exactly, as bits.
_Ray = tuple[list[int], int]


def unproven_extreme_points(fabric: Network, view: Network) -> Optional[list[ExtremePoint]]:
    """The extreme points for which no routing was found, or None if there are too many to try.

    Every allocation lies below a mixture of extreme points, so an empty list proves the view.
    """
    physical = list_paths(fabric, _MOST_FABRIC_PATHS)
    extremes = _maximal_points(view) if physical is not None else None
    if physical is None or extremes is None:
        return None
    routes = defaultdict(list)
    for path in physical:
        routes[path_ends(fabric, path)].append(path)
    by_demands = {}
    for extreme in extremes:
        demands: dict[tuple[str, str], Fraction] = defaultdict(Fraction)
        for path, rate in extreme.items():
            demands[path_ends(view, path)] += rate
        by_demands[frozenset(demands.items())] = extreme
    return [
        extreme
        for demands, extreme in by_demands.items()
        if not _is_routable(fabric, dict(sorted(demands)), routes)
    ]


def _maximal_points(view: Network) -> Optional[list[ExtremePoint]]:
    """The extreme points in which no path can grow, by the double description method."""
    paths = list_paths(view, _MOST_VIEW_PATHS)
    if paths is None:
        return None
    size = len(paths) + 1
    rays: list[_Ray] = [
        ([int(axis == at) for at in range(size)], 2**size - 1 - 2**axis) for axis in range(size)
    ]
    bits = {edge: 1 << at for at, edge in enumerate(view.links, size)}
    for edge in view.links.values():
        row = [*(-(edge.id in path) for path in paths), edge.capacity]
        rays = _cut(rays, row, bits[edge.id])
        if len(rays) > _MOST_POINTS:
            return None
    return [
        {path: Fraction(rate, point[-1]) for path, rate in zip(paths, point) if rate}
        for point, tight in rays
        if all(any(tight & bits[edge] for edge in path) for path in paths)
    ]


def _cut(rays: list[_Ray], row: list[int], bit: int) -> list[_Ray]:
    """The extreme rays of the part of a cone where `row` is not negative."""
    scored = [(sum(a * b for a, b in zip(row, point)), point, tight) for point, tight in rays]
    kept = [
        (point, tight if score else tight | bit) for score, point, tight in scored if score >= 0
    ]
    inside, outside = [ray for ray in scored if ray[0] > 0], [ray for ray in scored if ray[0] < 0]
    for (above, one, one_tight), (below, other, other_tight) in product(inside, outside):
        shared = one_tight & other_tight
        if bin(shared).count("1") < len(row) - 2:
            continue
        if sum(tight & shared == shared for _, tight in rays) == 2:
            point = [above * b - below * a for a, b in zip(one, other)]
            common = math.gcd(*point)
            kept.append(([value // common for value in point], shared | bit))
    return kept


def _is_routable(
    fabric: Network,
    demands: Mapping[tuple[str, str], Fraction],
    routes: Mapping[tuple[str, str], list[Path]],
) -> bool:
    unit, program = typical_capacity(fabric), Program()
    program.at_most = {link.id: link.capacity / unit for link in fabric.links.values()}
    for pair, rate in demands.items():
        program.exactly[pair] = rate / unit
        for route in routes[pair]:
            for row in (pair, *route):
                program.add(row, route)
    solution = program.solve()
    if solution is None:
        return not demands
    # Rates are simple fractions of what all the capacities have in common.
    grain = math.gcd(*fabric.capacities().values(), *(rate.numerator for rate in demands.values()))
    loads: dict[str, Fraction] = defaultdict(Fraction)
    for pair, rate in demands.items():
        amounts = [solution.values[route] * unit / grain for route in routes[pair]]
        parts = [Fraction(max(amount, 0)).limit_denominator(1000) for amount in amounts]
        whole = sum(parts)
        if not whole:
            return False
        for route, part in zip(routes[pair], parts):
            for name in route if part else ():
                loads[name] += rate * part / whole
    return all(load <= fabric.links[name].capacity for name, load in loads.items())
