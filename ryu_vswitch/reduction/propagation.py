"""Weight propagation (WPP): no link carries more than can reach it, or can leave it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from heapq import heapify, heappop, heappush

Pair = tuple[str, str]
# A switch as the tail (0) or the head (1) of the pairs that it limits.
_Side = tuple[str, int]


def propagate(
    parallel: Mapping[Pair, Sequence[int]], switches: Container[str], loop_free: bool
) -> dict[Pair, int]:
    """Bound the links of each pair of nodes, given their capacities. O(E log E).

    Only the pairs with a link above its bound are returned. A loop-free path never turns
    straight back, so with `loop_free` the links v→u neither feed nor drain u→v.

    Pairs are settled in order of their bound, as in Dijkstra's algorithm: a sum that includes a
    link just lowered to x is still at least x, so no bound falls below one already settled.
    """
    total = {pair: sum(capacities) for pair, capacities in parallel.items()}
    supply: dict[_Side, int] = defaultdict(int)
    for (tail, head), capacity in total.items():
        supply[head, 0] += capacity
        supply[tail, 1] += capacity

    def turning_back(pair: Pair) -> int:
        return total.get((pair[1], pair[0]), 0) if loop_free else 0

    # Each side's tightest bound is that of its pair with the most capacity turning back.
    waiting: dict[_Side, list[tuple[int, Pair]]] = defaultdict(list)
    can_lower = False
    for pair, capacities in parallel.items():
        back, widest = turning_back(pair), max(capacities)
        for end in (0, 1):
            if pair[end] in switches:
                waiting[pair[end], end].append((-back, pair))
                can_lower = can_lower or widest > supply[pair[end], end] - back
    if not can_lower:
        return {}
    for pairs in waiting.values():
        heapify(pairs)

    settled: set[Pair] = set()
    queue: list[tuple[int, _Side]] = []
    queued_at: dict[_Side, int] = {}

    def enqueue(side: _Side) -> None:
        pairs = waiting.get(side)
        while pairs and (pairs[0][1] in settled or -pairs[0][0] != turning_back(pairs[0][1])):
            heappop(pairs)
        if not pairs:
            queued_at.pop(side, None)
        elif queued_at.get(side) != supply[side] + pairs[0][0]:
            queued_at[side] = supply[side] + pairs[0][0]
            heappush(queue, (queued_at[side], side))

    for side in waiting:
        enqueue(side)
    bounds = {}
    while queue:
        bound, side = heappop(queue)
        if queued_at.get(side) != bound:
            continue
        del queued_at[side]
        tail, head = pair = waiting[side][0][1]
        settled.add(pair)
        saved = sum(capacity - bound for capacity in parallel[pair] if capacity > bound)
        if saved:
            bounds[pair] = bound
            total[pair] -= saved
            for changed in ((head, 0), (tail, 1)):
                supply[changed] -= saved
                if loop_free and (head, tail) in total and changed in waiting:
                    heappush(waiting[changed], (-total[pair], (head, tail)))
                enqueue(changed)
        enqueue((tail, 0))
        enqueue((head, 1))
    return bounds
