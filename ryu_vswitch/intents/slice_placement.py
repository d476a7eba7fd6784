"""Placing a slice on what the registry has free, or saying why it does not fit and what would."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Optional

from ryu_vswitch.errors import BadInput, Refused, VSwitchError
from ryu_vswitch.intents.model import Endpoint
from ryu_vswitch.intents.placement import LimitedRoom, links_named
from ryu_vswitch.intents.refusal import Limit, describe_links, refusal
from ryu_vswitch.intents.registry import Registry
from ryu_vswitch.intents.slices import Layout, Member, Slice, Tree, lay_out
from ryu_vswitch.intents.trees import TreeSearch, pruned

# The searches that are spent on finding the largest rate that fits.
_TRIALS = 12


class SlicePlacer:
    """`old` is the slice as it was placed before, if it was. The registry has released that."""

    def __init__(
        self,
        registry: Registry,
        slice: Slice,
        resolve: Callable[[str], Endpoint],
        old: Optional[Slice] = None,
    ) -> None:
        self._registry, self._slice, self._members = registry, slice, slice.spec.members
        self._ends = _distinct_ends(slice.spec.names, resolve)
        self._terminals = {end.terminal for end in self._ends}
        self._old = old if old and old.legs else None
        network, free = registry.network, registry.ledger.free_during(slice.window)
        avoided = {id for name in slice.spec.avoid for id in links_named(network, name)}
        self._room = LimitedRoom(free, lambda link: link in free and link not in avoided)

    def claimed(self) -> Slice:
        """The slice with a claim on its traffic, and no booking yet."""
        return self._slice._replace(legs=(Layout(self._ends, (), ()),), reason=None)

    def placed(self) -> Optional[Slice]:
        trees = self._trees(self._members)
        legs = (lay_out(self._members, self._ends, trees),) if trees else None
        return self._slice._replace(legs=legs, reason=None) if legs else None

    def cut_off(self) -> Optional[tuple[str, str]]:
        """Two members with no way between them, however small their rates."""
        links = self._registry.network.links
        wired = LimitedRoom(dict.fromkeys(links, 1), self._room.permits)
        (first, *others), router = zip(self._slice.spec.names, self._ends), self._registry.router
        for name, end in others:
            if not router.best_path(first[1].terminal, end.terminal, 1, wired):
                return first[0], name
        return None

    def refusal(self, label: Callable[[str], str]) -> Refused:
        """Its `max_rate_bps` is the most that the rates which are new, or rise, can be."""
        asked = max(max(member[1:]) for member in self._members)
        if pair := self.cut_off():
            said = "no path leads from {} to {}".format(*pair)
            return refusal(asked, Limit(0, [], said, cause="no_path"))
        most, trees = self._most(asked - 1)
        members, network = self._capped(most + 1), self._registry.network
        port, terminal = None, self._search(members).cramped_port()
        if terminal:
            ports = [(i.id, i.target_port) for i in network.outgoing[terminal]]
            ports += [(i.id, i.source_port) for i in network.incoming[terminal]]
            port = ports[0][1]
        # Where no rate fits, the trees of an empty fabric show what is in the way.
        trees = trees or TreeSearch(
            self._registry.router, self._rates(self._capped(1)), network.capacities()
        ).trees(may_split=False)
        links = self._short(members, trees or ())
        if terminal:
            links = [link for link in links if link in dict(ports)] or links
        said = "no tree that joins the members has more room"
        if links:
            said = f"the slice is limited by {describe_links(network, links, label)}"
        return refusal(asked, Limit(most, links, said, port))

    def _trees(self, members: Sequence[Member]) -> Optional[list[Tree]]:
        """The old trees if they will do. Several give way to one, which any connection can fill."""
        old = self._old.legs[0] if self._old else None
        if old and self._terminals <= {end.terminal for end in old.ends}:
            kept = [pruned(tree, self._terminals) for tree in old.trees]
            links = self._registry.network.links
            is_whole = all(link in links for t in kept for edge in t.edges for link in edge[2:])
            if is_whole and not self._short(members, kept):
                is_same = len(kept) == 1 or (self._old and members == self._old.spec.members)
                return kept if is_same else self._search(members).trees(may_split=False) or kept
        return self._search(members).trees(self._slice.spec.split != "never")

    def _most(self, high: int) -> tuple[int, Optional[list[Tree]]]:
        """The highest cap that the search itself was seen to place, and its trees."""
        high = _highest(0, high, lambda cap: not self._search(self._capped(cap)).cramped_port())
        low, best, trial = 0, None, high
        for left in reversed(range(_TRIALS)):
            if low >= high:
                break
            trial = trial if left or best else 1
            if trees := self._trees(self._capped(trial)):
                was_next, low, best = trial == low + 1, trial, trees
                # Trees that fit have an exact limit, and most often nothing goes beyond that.
                trial = max(self._limit_of(trees, low, high), low + 1)
                trial = (low + high + 1) // 2 if was_next and trial == low + 1 else trial
            else:
                high = trial - 1
                trial = (low + high + 1) // 2
        return low, best

    def _limit_of(self, trees: Sequence[Tree], low: int, high: int) -> int:
        return _highest(low, high, lambda cap: not self._short(self._capped(cap), trees))

    def _capped(self, cap: int) -> list[Member]:
        """The members with no rate above `cap`, unless they had it already."""
        old = self._old if self._old and self._old.window.covers(self._slice.window) else None
        had = {member.name: member[1:] for member in old.spec.members} if old else {}
        return [
            Member(name, *(min(r, max(cap, was)) for r, was in zip(rates, had.get(name, (0, 0)))))
            for name, *rates in self._members
        ]

    def _short(self, members: Sequence[Member], trees: Sequence[Tree]) -> list[str]:
        self._registry.pause()
        booked = lay_out(members, self._ends, trees).booked
        return [link for link, rate in booked if rate > self._room[link]]

    def _search(self, members: Sequence[Member]) -> TreeSearch:
        return TreeSearch(self._registry.router, self._rates(members), self._room)

    def _rates(self, members: Sequence[Member]) -> dict[str, tuple[int, int]]:
        return {end.terminal: member[1:] for member, end in zip(members, self._ends)}


def admit_slice(
    registry: Registry,
    slice: Slice,
    resolve: Callable[[str], Endpoint],
    label: Callable[[str], str],
) -> None:
    """Add a slice, or replace the one with its id. After an error, roll the registry back."""
    old = registry.intents.get(slice.id)
    old = old if isinstance(old, Slice) else None
    is_within = old and old.window.covers(slice.window)
    if old and is_within and slice.spec.members == old.spec.members:
        registry.put(slice)
        return
    if old and is_within and not old.legs and not _grows(old, slice):
        # A suspended one may always ask for less, which may be just what lets it return.
        try:
            registry.put(place_slice_again(registry, slice, resolve))
        except VSwitchError as error:
            registry.put(slice._replace(reason=str(error)))
        return
    placer = SlicePlacer(registry, slice, resolve, old)
    registry.put(placer.claimed())
    placed = placer.placed()
    if placed is None:
        raise placer.refusal(label)
    registry.put(placed)


def slice_fits(registry: Registry, resolve: Callable[[str], Endpoint], slice: Slice) -> bool:
    """It is left in the registry, with its claim and no booking."""
    placer = SlicePlacer(registry, slice, resolve, slice)
    registry.put(placer.claimed())
    return placer.placed() is not None


def place_slice_again(registry: Registry, old: Slice, resolve: Callable[[str], Endpoint]) -> Slice:
    """Where it was, if it can be. Raises the reason for suspending it."""
    placer = SlicePlacer(registry, old, resolve, old)
    registry.put(placer.claimed())
    if placed := placer.placed():
        return placed
    if pair := placer.cut_off():
        raise Refused("no path is left between {} and {}".format(*pair))
    raise Refused("no tree that joins its members has room")


def _grows(old: Slice, new: Slice) -> bool:
    had = {name: (send, receive) for name, send, receive in old.spec.members}
    return any(
        name not in had or send > had[name][0] or receive > had[name][1]
        for name, send, receive in new.spec.members
    )


def _distinct_ends(
    names: Sequence[str], resolve: Callable[[str], Endpoint]
) -> tuple[Endpoint, ...]:
    found: dict[str, tuple[str, Endpoint]] = {}
    for name in names:
        end = resolve(name)
        other, known = found.setdefault(end.terminal, (name, end))
        if other != name and known == end:
            raise BadInput(f"the members {other} and {name} are the same")
        if other != name:
            said = f"{other} and {name} are on the same port; make {end.terminal} the member"
            raise Refused(said, cause="no_path")
    return tuple([end for _, end in found.values()])


def _highest(low: int, high: int, holds: Callable[[int], bool]) -> int:
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if holds(middle) else (low, middle - 1)
    return low
