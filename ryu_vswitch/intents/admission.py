"""Admitting new intents and new rates: all of a request, or none of it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Optional

from ryu_vswitch.errors import BadInput, NotFound, Refused, VSwitchError
from ryu_vswitch.intents.crossings import named_ways, routed_legs
from ryu_vswitch.intents.guarantees import SpareRoom, port_limits
from ryu_vswitch.intents.model import STAR_FIRST, Endpoint, Intent, Leg, Spec, Way
from ryu_vswitch.intents.placement import Placer, links_named
from ryu_vswitch.intents.refusal import Limit, only_for_the_star, physical_limit, refusal
from ryu_vswitch.intents.registry import Registry
from ryu_vswitch.intents.scheduling import Search
from ryu_vswitch.intents.slice_placement import admit_slice, slice_fits
from ryu_vswitch.intents.slices import Reservation, Slice, title
from ryu_vswitch.intents.splits import SLOTS
from ryu_vswitch.intents.window import span_of
from ryu_vswitch.network.model import Branch
from ryu_vswitch.reduction import View
from ryu_vswitch.star import Demand, Star, route_batch


@dataclass
class Scene:
    """What admission needs to know beside the registry. Views are asked for only when used."""

    resolve: Callable[[str], Endpoint]
    label: Callable[[str], str]
    view: Callable[[str], View]
    # The star that gives `guaranteed`.
    star: Callable[[], Star]
    # The stars whose templates may be followed, the one behind `available` first.
    templates: Callable[[], Sequence[Star]]
    route_batch: Callable[..., Optional[list[list[Branch]]]] = route_batch
    # Unix time.
    now: float = 0.0
    # For a new intent with `gateways`.
    ways: Callable[[Spec], tuple[Way, ...]] = named_ways


def unplaced_legs(intent: Intent, resolve: Callable[[str], Endpoint]) -> tuple[Leg, ...]:
    """Legs that claim their traffic and book nothing yet."""
    spec = intent.spec
    if intent.ways:
        return routed_legs(spec, intent.ways, resolve)
    source, target = resolve(spec.src), resolve(spec.dst)
    if source.terminal == target.terminal:
        raise Refused(
            f"{spec.src} and {spec.dst} are on the same port, so their traffic meets no switch",
            cause="no_path",
        )
    there = Leg(source, target, ())
    return (there, Leg(target, source, ())) if spec.bidirectional else (there,)


def with_leg(intent: Intent, index: int, leg: Leg) -> Intent:
    return intent._replace(legs=(*intent.legs[:index], leg, *intent.legs[index + 1 :]))


def unbooked(intent: Intent) -> Intent:
    return intent._replace(legs=tuple(Leg(leg.source, leg.target, ()) for leg in intent.legs))


class Admission:
    """Its methods leave their changes uncommitted; after an error, roll the registry back."""

    def __init__(self, registry: Registry, scene: Scene) -> None:
        self._registry, self._scene = registry, scene
        self._positions: dict[str, int] = {}

    def add(self, batch: Sequence[Reservation]) -> None:
        """Place a batch of new intents or slices, which have no legs yet."""
        registry = self._registry
        self._positions = {each.id: index for index, each in enumerate(batch)}
        for slice in (each for each in batch if isinstance(each, Slice)):
            with self._naming(slice):
                self._check_named(slice.spec.avoid)
                self._admit_slice(slice)
        intents = [each for each in batch if isinstance(each, Intent)]
        asked: Counter[str] = Counter()
        claimed: list[Intent] = []
        beyond_the_star: list[Intent] = []
        transfers = [intent for intent in intents if intent.spec.volume]
        for intent in [i for i in intents if not i.spec.volume] if transfers else intents:
            with self._naming(intent):
                intent = self._claim(intent)
            beyond = intent.spec.view == "star" and not self._take_from_guarantee(intent, asked)
            (beyond_the_star if beyond else claimed).append(intent)
            registry.pause()

        # Those with the least choice go first.
        claimed.sort(key=lambda i: (i.spec.split != "always", i.spec.splittable, -i.spec.rate))
        are_together = False
        for intent in claimed:
            place = self._place_in_view if intent.spec.view == "auto" else self._place
            if not ((are_together and intent.spec.splittable) or place(intent)):
                with self._naming(intent):
                    self._place_together_or_refuse(claimed, intent)
                are_together = True
            registry.pause()
        # These get only what is spare, which is known once the others have their paths.
        for intent in beyond_the_star:
            if not self._place_in_view(intent):
                with self._naming(intent):
                    raise self._refusal(intent)
            registry.pause()
        # Each takes all the room that it can, so they come last, the most urgent first.
        for intent in sorted(transfers, key=lambda each: each.window.end):
            with self._naming(intent):
                self._place_transfer(intent)

    def change(self, old: Reservation, new: Reservation) -> None:
        """Replace an intent by one with another rate or window, moving it only if it must."""
        if isinstance(new, Slice):
            self._admit_slice(new)
            return
        assert isinstance(old, Intent)
        is_within = old.window.covers(new.window)
        asks_more = new.spec.rate > old.spec.rate or not is_within
        if not asks_more and (new.spec.rate == old.spec.rate or not old.legs):
            self._registry.put(new)
            return
        if not old.legs:
            # A suspended intent holds nothing, so more than it had is asked for like a new one.
            new = new._replace(legs=unplaced_legs(new, self._scene.resolve), reason=None)
        intent = unbooked(new)
        with self._naming(intent):
            self._registry.put(intent)
            if not (self._place_in_view if asks_more else self._place)(intent, old.legs):
                raise self._refusal(intent, held=old.spec.rate if old.legs and is_within else 0)

    def _admit_slice(self, slice: Slice) -> None:
        registry, scene = self._registry, self._scene
        try:
            admit_slice(registry, slice, scene.resolve, scene.label)
        except Refused as error:
            search = Search(registry, scene.now, partial(slice_fits, registry, scene.resolve))
            raise search.with_earliest_start(error, slice) from None

    @property
    def _search(self) -> Search[Intent]:
        def fits(intent: Intent) -> bool:
            intent = unbooked(intent) if intent.legs else self._claim(intent)
            self._registry.put(intent)
            return self._place_in_view(intent)

        def ample(intent: Intent) -> float:
            legs = self._registry.intents[intent.id].legs
            is_plain = intent.spec.view != "star" and len(legs) == 1
            return intent.spec.rate if is_plain else math.inf

        return Search(self._registry, self._scene.now, fits, ample)

    def _place_transfer(self, transfer: Intent) -> None:
        def why_not(intent: Intent) -> Optional[Refused]:
            try:
                intent = self._claim(intent)
            except Refused as error:
                return error
            fits = self._fits(intent, intent.spec.rate, self._place_in_view)
            return None if fits else self._refusal(intent)

        def planned(view: str) -> Intent:
            asked = transfer._replace(spec=transfer.spec._replace(view=view))
            return self._search.planned(asked, max(ceiling, 1), why_not)

        source = self._scene.resolve(transfer.spec.src).terminal
        ceiling = sum(link.capacity for link in self._registry.network.outgoing[source])
        try:
            intent = self._claim(planned(transfer.spec.view))
        except Refused as error:
            if transfer.spec.view == "star" and error.details.get("cause") == "bandwidth":
                with suppress(Refused):
                    planned("auto")
                    error = only_for_the_star(error)
            raise error from None
        if not self._place_in_view(intent):
            raise self._refusal(intent)

    @contextmanager
    def _naming(self, intent: Reservation) -> Iterator[None]:
        try:
            yield
        except VSwitchError as error:
            if isinstance(error, Refused) and isinstance(intent, Intent):
                error = self._search.with_earliest_start(error, intent)
            if len(self._positions) < 2:
                raise error from None
            index = self._positions[intent.id]
            if isinstance(intent, Slice):
                message = f"{title(intent.id)}: {error}"
            else:
                message = f"intent {index + 1} ({intent.spec.src} to {intent.spec.dst}): {error}"
            raise type(error)(message, **error.details, index=index) from None

    def _check_named(self, names: Sequence[str]) -> None:
        network = self._registry.network
        for name in names:
            if name not in network.nodes and not links_named(network, name):
                raise NotFound(f"no switch, port or link in service is named {name!r}")

    def _claim(self, intent: Intent) -> Intent:
        spec = intent.spec
        if spec.gateways:
            intent = intent._replace(ways=self._scene.ways(spec))
        legs = unplaced_legs(intent, self._scene.resolve)
        self._check_named((*spec.avoid, *spec.via))
        corridor = None
        if spec.path:
            view = self._scene.view(spec.view)
            corridor = view.corridor(spec.path)
            nodes = view.network.nodes_along(spec.path)
            if (nodes[0], nodes[-1]) != (legs[0].source.terminal, legs[0].target.terminal):
                start, end = self._scene.label(nodes[0]), self._scene.label(nodes[-1])
                raise BadInput(f"path leads from {start} to {end}, not {spec.src} to {spec.dst}")
        intent = intent._replace(legs=legs, corridor=corridor)
        self._registry.put(intent)
        return intent

    def _beyond_guarantee(self, intent: Intent, asked: Mapping[str, int]) -> dict[int, Limit]:
        """The legs that ask more than the star leaves their ports, each with the lower figure."""
        if intent.spec.view not in STAR_FIRST:
            return {}
        star, label = self._scene.star(), self._scene.label
        limits = []
        for leg in intent.legs:
            both = list(port_limits(self._registry, star, leg, asked, label, intent.window))
            for end, name in enumerate(("source", "target")) if intent.ways else ():
                # A router's port may be on several of the legs, which then share its figure.
                terminals = [getattr(other, name).terminal for other in intent.legs]
                if (times := terminals.count(getattr(leg, name).terminal)) > 1:
                    said = f"{both[end].description}, and this intent passes it {times} times"
                    both[end] = both[end]._replace(rate=both[end].rate // times, description=said)
            limits.append(min(both, key=_rate_of))
        return {index: limit for index, limit in enumerate(limits) if limit.rate < intent.spec.rate}

    def _take_from_guarantee(self, intent: Intent, asked: Counter[str]) -> bool:
        """Add the intent to what the batch asks of its ports, if their figures allow it."""
        if self._beyond_guarantee(intent, asked):
            return False
        network = self._registry.network
        for leg in intent.legs:
            for links in (network.outgoing[leg.source[0]], network.incoming[leg.target[0]]):
                asked[links[0].id] += intent.spec.rate
        return True

    def _placer(self, intent: Intent, index: int, spare_only: bool = False) -> Placer:
        registry, leg = self._registry, intent.legs[index]
        # A template that was solved for what is left can have more paths than a group can honour.
        stars = [
            star
            for star in (self._scene.templates() if intent.spec.split == "always" else ())
            if not star.residuals
            or len(star.template(leg.source.terminal, leg.target.terminal)) <= SLOTS
        ]
        room = (
            SpareRoom(registry, self._scene.star(), leg, intent.spec.rate, intent.window)
            if spare_only
            else None
        )
        return Placer(registry, intent, index, leg, stars, room)

    def _place_in_view(self, intent: Intent, old: Sequence[Leg] = ()) -> bool:
        """Beyond the star's figures a leg takes only spare room, unless `auto` finds too little."""
        beyond = self._beyond_guarantee(intent, {})
        if self._place(intent, old, beyond):
            return True
        return bool(beyond) and intent.spec.view == "auto" and self._place(intent, old)

    def _place(
        self, claimed: Intent, old: Sequence[Leg] = (), spare_only: Container[int] = ()
    ) -> bool:
        intent, rate = claimed, claimed.spec.rate
        for index in range(len(intent.legs)):
            placer = self._placer(intent, index, index in spare_only)
            leg = (placer.on_same_paths(old[index], rate) if old else None) or placer.place(rate)
            if leg is None:
                self._registry.put(claimed)
                return False
            intent = with_leg(intent, index, leg)
            self._registry.put(intent)
        return True

    def _place_together_or_refuse(self, batch: Sequence[Intent], culprit: Intent) -> None:
        """Greedy placement has failed; the batch's splittable intents may yet fit all at once."""
        error = self._search.with_earliest_start(self._refusal(culprit), culprit)
        flexible = [intent for intent in batch if intent.spec.splittable]
        places = [(intent, index) for intent in flexible for index in range(len(intent.legs))]
        if culprit.spec.split == "always":
            # `available` may rest on a template that `_placer` passed over.
            may_fit = any(star.residuals for star in self._scene.templates())
        else:
            may_fit = len(places) > 1
        if not (culprit.spec.splittable and may_fit):
            raise error
        for intent in flexible:
            self._registry.put(intent)
            self._registry.pause()
        free = self._registry.ledger.free_during(span_of(intent.window for intent in flexible))
        routed = self._lifted(flexible, free) or self._scene.route_batch(
            self._registry.network,
            free,
            [self._demand(intent, index) for intent, index in places],
            self._scene.templates() if any(i.spec.view in STAR_FIRST for i in flexible) else (),
        )
        if routed is None:
            raise error
        for (intent, index), branches in zip(places, routed):
            leg = intent.legs[index]._replace(branches=tuple(branches))
            so_far = self._registry.intents[intent.id]
            assert isinstance(so_far, Intent)
            self._registry.put(with_leg(so_far, index, leg))
            self._registry.pause()

    def _lifted(
        self, intents: Sequence[Intent], free: Mapping[str, int]
    ) -> Optional[list[list[Branch]]]:
        """The batch through the inverse of the reduction, if it is an allocation on one view."""
        specs = [intent.spec for intent in intents]
        if all(
            s.path and s.view == specs[0].view and not (s.bidirectional or s.avoid) for s in specs
        ):
            allocation = [Branch(spec.path, spec.rate) for spec in specs]
            with suppress(Refused):
                return self._scene.view(specs[0].view).lift(allocation, free)
        return None

    def _demand(self, intent: Intent, index: int) -> Demand:
        placer = Placer(self._registry, intent, index, intent.legs[index])
        links = self._registry.network.links
        allowed = frozenset(filter(placer.permits, links)) if placer.limited else None
        return Demand(placer.source, placer.target, intent.spec.rate, allowed)

    def _refusal(self, intent: Intent, held: int = 0) -> Refused:
        rate, label = intent.spec.rate, self._scene.label
        legs = range(len(intent.legs))
        limit = min(physical_limit(self._placer(intent, i), rate, label) for i in legs)
        # Each leg's limit holds for it alone, and together they may have less.
        is_doubtful = limit.rate == rate or (limit.rate and len(legs) > 1)
        if is_doubtful and not self._fits(intent, limit.rate, self._place):
            most = self._most(intent, 0, limit.rate - 1, self._place)
            limit = Limit(
                most, [], f"its {'crossings' if intent.ways else 'directions'} need the same link"
            )
        only_the_star = limit.rate == rate
        if intent.spec.view == "star":
            limit = self._star_limit(intent, limit)
        return refusal(rate, limit._replace(rate=max(limit.rate, held)), only_the_star)

    def _star_limit(self, intent: Intent, physical: Limit) -> Limit:
        """The most that the star admits, by its figures or on spare room, up to `physical`."""
        beyond = self._beyond_guarantee(intent, {})
        figure = min(beyond.values(), key=_rate_of, default=physical)
        if figure.rate >= physical.rate:
            return physical
        rate, label = physical.rate, self._scene.label
        bound = min(
            max(limit.rate, physical_limit(self._placer(intent, i, True), rate, label).rate)
            for i, limit in beyond.items()
        )
        most = self._most(intent, figure.rate, min(bound, rate), self._place_in_view)
        if most == physical.rate:
            return physical
        if most == figure.rate:
            return figure
        said = f"{figure.description}, and the links on the way have only so much to spare"
        return figure._replace(rate=most, description=said)

    def _most(self, intent: Intent, low: int, high: int, place: Callable[[Intent], bool]) -> int:
        """The highest rate that `place` takes, if it takes `low`. It is often `high`."""
        trial = high
        while low < high:
            low, high = (trial, high) if self._fits(intent, trial, place) else (low, trial - 1)
            trial = (low + high + 1) // 2
        return low

    def _fits(self, intent: Intent, rate: int, place: Callable[[Intent], bool]) -> bool:
        fits = place(intent._replace(spec=intent.spec._replace(rate=rate)))
        self._registry.put(intent)
        return fits


def _rate_of(limit: Limit) -> int:
    return limit.rate
