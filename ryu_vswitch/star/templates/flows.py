"""Dividing amounts: a flow into paths, and a total into whole parts."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import TypeVar

Left = TypeVar("Left")
Right = TypeVar("Right")
Amount = TypeVar("Amount", int, float, Fraction)


def decompose(
    flow: Mapping[int, Amount],
    near: Sequence[int],
    far: Sequence[int],
    start: int,
    sinks: Mapping[int, Amount],
) -> list[tuple[int, tuple[int, ...], Amount]]:
    """Split a flow out of `start` into (sink, arcs, amount), with no loops.

    Arc `a` leads from `near[a]` to `far[a]`. Cycles, and flow that reaches no sink (a solver's
    noise), are dropped. Takes O(arcs * nodes).
    """
    left: dict = {arc: amount for arc, amount in flow.items() if amount}
    wanted: dict = dict(sinks)
    leaving: dict[int, list[int]] = {}
    for arc in sorted(left, key=left.__getitem__):
        leaving.setdefault(near[arc], []).append(arc)
    paths = []
    while True:
        node, position = start, {start: 0}
        arcs: list[int] = []
        while not wanted.get(node):
            onward = leaving.get(node, [])
            while onward and not left[onward[-1]]:
                onward.pop()
            if not onward:
                break
            arcs.append(onward[-1])
            node = far[onward[-1]]
            if node in position:
                break
            position[node] = len(arcs)
        if wanted.get(node):
            amount = min([wanted[node], *(left[arc] for arc in arcs)])
            wanted[node] -= amount
            paths.append((node, tuple(arcs), amount))
        elif not arcs:
            return paths
        else:
            arcs = arcs[min(position[node], len(arcs) - 1) :]
            amount = min(left[arc] for arc in arcs)
        for arc in arcs:
            left[arc] -= amount


def without_loops(start: int, walk: Iterable[int], heads: Sequence[int]) -> tuple[int, ...]:
    """Cut out of a walk whatever lies between two visits to a node."""
    nodes = [start]
    arcs: list[int] = []
    for arc in walk:
        if heads[arc] in nodes:
            position = nodes.index(heads[arc])
            del nodes[position + 1 :], arcs[position:]
        else:
            nodes.append(heads[arc])
            arcs.append(arc)
    return tuple(arcs)


def pair_off(
    left: Iterable[tuple[Left, Amount]], right: Iterable[tuple[Right, Amount]]
) -> list[tuple[Left, Right, Amount]]:
    """Match two divisions of one total in order, which takes fewer pairs than there are items.

    >>> pair_off([("a", 3), ("b", 1)], [("x", 2), ("y", 2)])
    [('a', 'x', 2), ('a', 'y', 1), ('b', 'y', 1)]
    """
    pairs = []
    waiting = deque(item for item in right if item[1])
    for first, amount in left:
        while amount:
            second, room = waiting.popleft()
            taken = min(amount, room)
            pairs.append((first, second, taken))
            amount -= taken
            if room > taken:
                waiting.appendleft((second, room - taken))
    return pairs


def apportion(total: int, shares: Sequence[int]) -> list[int]:
    """Divide a whole number in proportion to `shares`, by largest remainders.

    >>> apportion(10, [1, 1, 1])
    [4, 3, 3]
    """
    whole = sum(shares)
    parts = [total * share // whole for share in shares]
    by_remainder = sorted(range(len(shares)), key=lambda i: -(total * shares[i] % whole))
    for i in by_remainder[: total - sum(parts)]:
        parts[i] += 1
    return parts
