"""The search for an allocation that a view accepts and no routing in the fabric can carry."""

from __future__ import annotations

import math
import random
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations, islice
from typing import NamedTuple, Optional

from ryu_vswitch.network.model import Branch, Network
from ryu_vswitch.reduction.allocation import path_ends, receivers, senders
from ryu_vswitch.reduction.checking.programs import Matrix, congestion_prices, heaviest_allocation
from ryu_vswitch.reduction.flows import FlowGraph, decompose
from ryu_vswitch.reduction.options import Progress

# Limits on work rather than on time keep the verdict the same on every machine.
_MOST_LINK_VISITS = 4_000_000
_MOST_FLOW_VARIABLES = 400_000
_MOST_STARTS, _ROUNDS = 12, 3
_MOST_TERMINALS_IN_SUBSETS = 10
# Every number up to 16 divides it, so simple fractions stay exact.
_LENGTH_SCALE = 720_720

# From these terminals to those.
_Question = tuple[list[str], list[str]]


class Counterexample(NamedTuple):
    """An allocation in the view, and the arithmetic that shows the fabric cannot carry it.

    Count each link in `weights` that many times. However the rates are routed, they put at least
    `needed` on those links, which have only `capacity`. With no links, there is no path at all.
    """

    allocation: list[Branch]
    weights: dict[str, int]
    needed: int
    capacity: int


def cuts_decide(view: Network) -> bool:
    """Whether `by_cuts` tries everything: it does for one source or destination, and few others."""
    fewer, more = sorted((len(senders(view)), len(receivers(view))))
    return fewer == 0 or (fewer == 1 and more <= _MOST_TERMINALS_IN_SUBSETS)


def by_cuts(fabric: Network, view: Network) -> Optional[Counterexample]:
    """Compare maximum flows: between pairs, and between one terminal and groups of others."""
    in_fabric, in_view = FlowGraph(fabric), FlowGraph(view)
    for starts, ends in _questions(view, in_fabric, len(fabric.links) + len(view.links) + 1):
        goals = set(ends)
        promised = in_view.max_flow(starts, goals)
        possible = in_fabric.max_flow(starts, goals, limit=promised.value)
        if possible.value < promised.value:
            cut = {
                link.id: 1
                for node in possible.reached
                for link in fabric.outgoing[node]
                if link.target not in possible.reached
                and (link.target in goals or fabric.is_switch(link.target))
            }
            allocation = decompose(view, promised.on_links, starts)
            return Counterexample(allocation, cut, promised.value, possible.value)
    return None


def _questions(view: Network, in_fabric: FlowGraph, links: int) -> Iterator[_Question]:
    starts, ends = senders(view), receivers(view)
    most = max(_MOST_LINK_VISITS // links, 1)
    for start in starts[:most]:
        reached = in_fabric.reachable(start)
        yield [start], [end for end in ends if end not in reached]
    # Each start gets its turn before any gets a second.
    pairs = (
        (start, ends[(at + offset) % len(ends)])
        for offset in range(len(ends))
        for at, start in enumerate(starts)
    )
    yield from (([start], [end]) for start, end in islice(pairs, most) if start != end)
    yield from (([start], [end for end in ends if end != start]) for start in starts[:most])
    yield from (([start for start in starts if start != end], [end]) for end in ends[:most])
    if starts and ends and cuts_decide(view):
        for some_starts in _subsets(starts):
            for some_ends in _subsets(ends):
                yield [start for start in some_starts if start not in some_ends], some_ends


def _subsets(items: list[str]) -> Iterable[list[str]]:
    return (list(some) for size in range(len(items)) for some in combinations(items, size + 1))


def by_lengths(fabric: Network, view: Network, progress: Progress) -> Optional[Counterexample]:
    """Find traffic between many pairs that overloads the fabric. Call it after `by_cuts`.

    Demands fit exactly if, for all link lengths, the sum of rate times distance is at most that
    of capacity times length. So take in turn the view's allocation that travels farthest, and the
    lengths that the fabric's best routing of it puts on the links.
    """
    variables = len(senders(view)) * max(len(fabric.links), len(view.links))
    starts = min(_MOST_STARTS, _MOST_FLOW_VARIABLES // (_ROUNDS * variables + 1))
    rng = random.Random(0)
    for start in range(starts):
        progress(start, starts)
        lengths = _first_lengths(fabric, start, rng)
        for _ in range(_ROUNDS):
            allocation = heaviest_allocation(view, _distances(fabric, senders(view), lengths))
            worst = worst_overload(fabric, view, allocation)
            if worst.needed > worst.capacity:
                return worst
            if worst.weights == lengths:
                break
            lengths = worst.weights
    return None


def worst_overload(fabric: Network, view: Network, allocation: list[Branch]) -> Counterexample:
    """The best case against an allocation, which holds only if `needed` exceeds `capacity`."""
    ends = [path_ends(view, path) for path, _ in allocation]
    demands: dict[str, Counter[str]] = defaultdict(Counter)
    for (source, target), (_, rate) in zip(ends, allocation):
        demands[source][target] += rate
    lengths = _whole(congestion_prices(fabric, demands))
    distances = _distances(fabric, list(demands), lengths)
    travelled = [distances[source].get(target, 0) for source, target in ends]
    return Counterexample(
        [branch for branch, far in zip(allocation, travelled) if far],
        lengths,
        sum(rate * far for (_, rate), far in zip(allocation, travelled)),
        sum(fabric.links[name].capacity * length for name, length in lengths.items()),
    )


def _first_lengths(fabric: Network, start: int, rng: random.Random) -> dict[str, int]:
    """Hops at first; then, in turn, a cut around a random ball of switches, and random lengths."""
    if start == 0 or not fabric.switches():
        return dict.fromkeys(fabric.links, 1)
    if start % 2 == 0:
        return {name: rng.randint(0, 3) ** 3 for name in fabric.links}
    ball = [rng.choice(fabric.switches())]
    inside, size = set(ball), rng.randint(1, len(fabric.switches()))
    for node in ball:
        for link in fabric.outgoing[node]:
            if link.target not in inside and fabric.is_switch(link.target) and len(ball) < size:
                inside.add(link.target)
                ball.append(link.target)
    return {
        link.id: 1
        for link in fabric.links.values()
        if link.source in inside and link.target not in inside and fabric.is_switch(link.target)
    }


def _whole(prices: Mapping[str, float]) -> dict[str, int]:
    highest = max([*prices.values(), 0]) or 1
    scaled = {
        name: round(max(price, 0) / highest * _LENGTH_SCALE) for name, price in prices.items()
    }
    common = math.gcd(*scaled.values())
    return {name: length // common for name, length in scaled.items() if length}


def _distances(fabric: Network, starts: list[str], lengths: Mapping[str, int]) -> Matrix:
    import networkx  # Slow to load, and a view does without it.

    graph = networkx.MultiDiGraph()
    graph.add_nodes_from((start,) for start in starts)
    for link in fabric.links.values():
        if link.capacity:
            # A terminal sends under another name, so that no path passes through it.
            tail = link.source if fabric.is_switch(link.source) else (link.source,)
            graph.add_edge(tail, link.target, weight=lengths.get(link.id, 0))
    ends = receivers(fabric)
    distances = {}
    for start in starts:
        to = networkx.single_source_dijkstra_path_length(graph, (start,))
        distances[start] = {end: to[end] for end in ends if end in to and end != start}
    return distances
