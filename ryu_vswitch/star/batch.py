"""Route a whole batch at once, in whole bit/s, when placing one demand at a time has failed."""

from __future__ import annotations

import copy
import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Optional

from ryu_vswitch.network.model import Branch, Network, Path
from ryu_vswitch.star.core import RECEIVE, SEND
from ryu_vswitch.star.model import Star
from ryu_vswitch.star.packing import pack_shortest
from ryu_vswitch.star.rates import Demand, PortRates
from ryu_vswitch.star.templates.clos import as_clos, route_evenly
from ryu_vswitch.star.templates.flows import apportion, pair_off
from ryu_vswitch.star.templates.lifting import lift

# A template that averages more paths than this is kept in reserve while a solver looks for fewer.
_FEW_BRANCHES = 2
_SECONDS_FOR_FEWER_PATHS = 2.0
# The share of the time that is kept for the last resort.
_KEPT_TIME = 0.3


class _Member(NamedTuple):
    """A demand within its commodity, and the links at its ends that it cannot avoid."""

    number: int
    before: Path
    after: Path


def route_batch(
    network: Network,
    free: Mapping[str, int],
    demands: Sequence[Demand],
    stars: Sequence[Star] = (),
    time_limit: float = 60.0,
) -> Optional[list[list[Branch]]]:
    """Branches for each demand that together fit `free`, or None if none were found.

    Rates are whole and sum exactly to each demand, and paths are simple.
    """
    groups: dict[Demand, list[_Member]] = {}
    forced: Counter[str] = Counter()
    for number, demand in enumerate(demands):
        if demand.source == demand.target or not {*demand[:2]} <= network.nodes.keys():
            return None
        if demand.rate:
            key, before, after = _between_switches(network, demand)
            groups.setdefault(key, []).append(_Member(number, before, after))
            forced.update(dict.fromkeys(before + after, demand.rate))
    if any(rate > free.get(link, 0) for link, rate in forced.items()):
        return None
    room = {link: max(0, free.get(link, 0)) - forced[link] for link in network.links}
    commodities = [
        key._replace(rate=sum(demands[member.number].rate for member in members))
        for key, members in groups.items()
    ]
    examples = [(demands[members[0].number], members[0]) for members in groups.values()]

    def along(star: Star, even: Mapping[Demand, dict[Path, int]]) -> list[dict[Path, int]]:
        return [
            even.get(total) or _follow(star, *example, total.rate)
            for example, total in zip(examples, commodities)
        ]

    deadline = time.monotonic() + time_limit
    templates = [along(star, _spread_over_clos(star, commodities)) for star in _origins(stars)]
    flows = _route(network, room, commodities, templates, (1 - _KEPT_TIME) * time_limit)
    # A template that was solved for takes many paths, so it is followed only as a last resort.
    for star in stars:
        if flows is None and _is_within(network, star.available(free), demands):
            even = _spread_over_clos(star, commodities)
            templates += [along(star, even), along(star, {})] if even else [along(star, {})]
            seconds = max(deadline - time.monotonic(), _KEPT_TIME * time_limit)
            flows = _route(network, room, commodities, templates, seconds)
    if flows is None:
        return None
    branches: list[list[Branch]] = [[] for _ in demands]
    for members, flow in zip(groups.values(), flows):
        rates = [(member, demands[member.number].rate) for member in members]
        for member, path, rate in pair_off(rates, sorted(flow.items(), key=lambda x: -x[1])):
            branches[member.number].append(Branch(member.before + path + member.after, rate))
    return branches


def _route(
    network: Network,
    room: Mapping[str, int],
    commodities: list[Demand],
    templates: list[list[dict[Path, int]]],
    time_limit: float,
) -> Optional[list[dict[Path, int]]]:
    if not commodities:
        return []
    fitting = [
        [{path: rate for path, rate in flow.items() if rate} for flow in flows]
        for flows in templates
        if _carries(flows, commodities, room)
    ]
    reserve = min(fitting, key=lambda flows: sum(map(len, flows)), default=None)
    if reserve is not None and sum(map(len, reserve)) <= _FEW_BRANCHES * len(reserve):
        return reserve
    from ryu_vswitch.star.solvers.highs import FAILURES
    from ryu_vswitch.star.solvers.integer_flow import FEW_COMMODITIES, integer_flow

    if reserve is not None:
        templates, time_limit = [], min(time_limit, _SECONDS_FOR_FEWER_PATHS)
    flows, deadline = None, time.monotonic() + time_limit
    try:
        if len(commodities) > FEW_COMMODITIES:
            flows = _pack_then_solve(network, room, commodities, time_limit / 2)
        if flows is None:
            flows = integer_flow(network, room, commodities, templates, deadline - time.monotonic())
    except FAILURES:
        if reserve is None:
            raise
    return flows if flows is not None and _carries(flows, commodities, room) else reserve


def _pack_then_solve(
    network: Network, room: Mapping[str, int], commodities: list[Demand], seconds: float
) -> Optional[list[dict[Path, int]]]:
    """Far quicker than solving for all, but it can miss a routing that has little to spare."""
    from ryu_vswitch.star.solvers.integer_flow import integer_flow

    flows, left = pack_shortest(network, room, commodities)
    unplaced = {
        number: commodity._replace(rate=rest)
        for number, (commodity, flow) in enumerate(zip(commodities, flows))
        if (rest := commodity.rate - sum(flow.values()))
    }
    detours = integer_flow(network, left, [*unplaced.values()], [], seconds) if unplaced else []
    if detours is None:
        return None
    for number, detour in zip(unplaced, detours):
        flows[number] = dict(Counter(flows[number]) + Counter(detour))
    return flows


def _between_switches(network: Network, demand: Demand) -> tuple[Demand, Path, Path]:
    """Move each end that has only one link to its switch, so that demands can be pooled."""
    source, target, _, allowed = demand
    first, last = (
        [link for link in links if allowed is None or link.id in allowed]
        for links in (network.outgoing[source], network.incoming[target])
    )
    before: Path = ()
    after: Path = ()
    if len(first) == 1 and network.is_switch(first[0].target):
        source, before = first[0].target, (first[0].id,)
    if len(last) == 1 and network.is_switch(last[0].source):
        target, after = last[0].source, (last[0].id,)
    return Demand(source, target, 0, allowed), before, after


def _origins(stars: Sequence[Star]) -> list[Star]:
    """The stars as they were on the empty fabric, each once."""
    # One that came back from a worker is a copy, so only its rates tell that it is the same.
    found: list[Star] = []
    for star in stars:
        if (star.send, star.receive) not in [(other.send, other.receive) for other in found]:
            found.append(copy.copy(star))
            found[-1].residuals = {}
    return found


def _is_within(network: Network, rates: PortRates, demands: Sequence[Demand]) -> bool:
    """Whether no terminal is asked for more than its ports' rates."""
    left: Counter[tuple[str, int]] = Counter()
    for port in network.ports():
        left.update({(port.terminal, side): rates[side][port.name] for side in (SEND, RECEIVE)})
    for source, target, rate, _ in demands:
        left.subtract({(source, SEND): rate, (target, RECEIVE): rate})
    return min(left.values()) >= 0


def _spread_over_clos(star: Star, commodities: list[Demand]) -> dict[Demand, dict[Path, int]]:
    """Route what lies within a Clos core. Its star has no slack, so rounding must be exact."""
    flows: dict[Demand, dict[Path, int]] = {}
    for number, component in enumerate(star.components):
        component = star.residuals.get(number, component)
        core = component.core
        clos = as_clos(core, component.problem.leaves(core))
        if clos is None:
            continue
        problem = component.problem
        senders, receivers = (
            problem.at_switches(problem.ceiling, side) for side in (SEND, RECEIVE)
        )
        between: dict[tuple[int, int], list[tuple[tuple[str, str], int]]] = {}
        for source, target, rate, allowed in commodities:
            if allowed is None and source in senders and target in receivers:
                pair = core.node_of[source], core.node_of[target]
                between.setdefault(pair, []).append(((source, target), rate))
        totals = {pair: sum(rate for _, rate in rates) for pair, rates in between.items()}
        arc_of = {ends: arc for arc, ends in enumerate(zip(core.tails, core.heads))}
        routes: dict[tuple[int, int], list[tuple[tuple[int, ...], int]]] = {p: [] for p in totals}
        for pair, nodes, rate in route_evenly(clos, totals):
            routes[pair].append((tuple(arc_of[hop] for hop in zip(nodes, nodes[1:])), rate))
        partial_paths = [
            partial for pair in totals for partial in pair_off(between[pair], routes[pair])
        ]
        total_of = dict(entry for rates in between.values() for entry in rates)
        for ends, path, rate in lift(core, partial_paths):
            flow = flows.setdefault(Demand(*ends, total_of[ends]), {})
            flow[path] = flow.get(path, 0) + rate
    return flows


def _follow(star: Star, demand: Demand, member: _Member, rate: int) -> dict[Path, int]:
    """A rate divided over the template's paths. Those that round to nothing stay listed."""
    paths = [
        (path[len(member.before) : len(path) - len(member.after)], share)
        for path, share in star.template(demand.source, demand.target)
        if demand.allowed is None or demand.allowed.issuperset(path)
    ]
    unit = math.lcm(*(share.denominator for _, share in paths))
    flow: dict[Path, int] = {}
    for (path, _), part in zip(paths, apportion(rate, [int(share * unit) for _, share in paths])):
        flow[path] = flow.get(path, 0) + part
    return flow


def _carries(
    flows: list[dict[Path, int]], commodities: list[Demand], room: Mapping[str, int]
) -> bool:
    load: Counter[str] = Counter()
    for flow, commodity in zip(flows, commodities):
        if sum(flow.values()) != commodity.rate or min(flow.values()) < 0:
            return False
        for path, rate in flow.items():
            for link in path:
                load[link] += rate
    return all(rate <= room.get(link, 0) for link, rate in load.items())
