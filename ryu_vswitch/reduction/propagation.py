"""Weight propagation (WPP): no link carries more than can reach it, or can leave it."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from heapq import heapify, heappop, heappush

Pair = tuple[str, str]


def propagate(
    parallel: Mapping[Pair, Sequence[int]], switches: Container[str], loop_free: bool
) -> dict[Pair, int]:
    """Bound the links of each pair of nodes, given their capacities. O(E log E).

    Only the pairs with a link above its bound are returned. A loop-free path never turns
    straight back, so with `loop_free` the links v→u neither feed nor drain u→v.

    Pairs are settled in order of their bound, as in Dijkstra's algorithm: a sum that includes a
    link just lowered to x is still at least x, so no bound falls below one already settled.
    """
    # Pairs are numbered, and so are sides: node n is side 2n of the pairs that it feeds, and side
    # 2n + 1 of those that it drains. Heap entries are single integers, which compare fastest.
    number: dict[str, int] = {}
    tails = [2 * number.setdefault(tail, len(number)) for tail, _ in parallel]
    heads = [2 * number.setdefault(head, len(number)) + 1 for _, head in parallel]
    pairs, widths = list(parallel), list(parallel.values())
    count, sides = len(pairs), 2 * len(number)
    index = {pair: at for at, pair in enumerate(pairs)} if loop_free else {}
    # A pair with nothing turning back points at an extra total of 0.
    back = [index.get((head, tail), count) for tail, head in pairs]
    total = [*map(sum, widths), 0]
    supply = [0] * sides
    for tail, head, capacity in zip(tails, heads, total):
        supply[head - 1] += capacity
        supply[tail + 1] += capacity

    # Each side's tightest bound is that of its pair with the most capacity turning back.
    forwards = [node in switches for node in number]
    waiting: list[list[int]] = [[] for _ in range(sides)]
    can_lower = False
    for at, ends in enumerate(zip(tails, heads)):
        for side in ends:
            if forwards[side // 2]:
                waiting[side].append(at - total[back[at]] * count)
                can_lower = can_lower or max(widths[at]) > supply[side] - total[back[at]]
    if not can_lower:
        return {}

    settled = bytearray(count)
    queue: list[int] = []
    queued_at = [-1] * sides

    def enqueue(side: int) -> None:
        entries = waiting[side]
        while entries:
            less_back, at = divmod(entries[0], count)
            if not settled[at] and -less_back == total[back[at]]:
                if queued_at[side] != supply[side] + less_back:
                    queued_at[side] = supply[side] + less_back
                    heappush(queue, queued_at[side] * sides + side)
                return
            heappop(entries)
        queued_at[side] = -1

    for side in range(sides):
        heapify(waiting[side])
        enqueue(side)
    bounds = {}
    while queue:
        bound, side = divmod(heappop(queue), sides)
        if queued_at[side] != bound:
            continue
        queued_at[side] = -1
        at = waiting[side][0] % count
        settled[at] = True
        saved = sum(width - bound for width in widths[at] if width > bound)
        if saved:
            bounds[pairs[at]] = bound
            total[at] -= saved
            for changed in (heads[at] - 1, tails[at] + 1):
                supply[changed] -= saved
                if back[at] < count and forwards[changed // 2]:
                    heappush(waiting[changed], back[at] - total[at] * count)
                enqueue(changed)
        enqueue(tails[at])
        enqueue(heads[at])
    return bounds
