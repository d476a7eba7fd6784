"""Admitting new intents and new rates: all of a request, or none of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Optional

from ryu_vswitch.errors import BadInput, NotFound, Refused, VSwitchError
from ryu_vswitch.intents.model import Endpoint, Intent, Leg, Spec
from ryu_vswitch.intents.placement import Placer, links_named
from ryu_vswitch.intents.refusal import Limit, physical_limit, refusal
from ryu_vswitch.intents.registry import Registry
from ryu_vswitch.network.model import Branch
from ryu_vswitch.network.units import format_rate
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


def unplaced_legs(spec: Spec, resolve: Callable[[str], Endpoint]) -> tuple[Leg, ...]:
    """Legs that claim their traffic and book nothing yet."""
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

    def add(self, intents: Sequence[Intent]) -> None:
        """Place a batch of new intents, which have no legs yet."""
        registry = self._registry
        self._positions = {intent.id: index for index, intent in enumerate(intents)}
        asked: Counter[str] = Counter()
        claimed = []
        for intent in intents:
            with self._naming(intent):
                claimed.append(self._claim(intent))
                self._check_star(claimed[-1], asked)
            registry.pause()

        # Those with the least choice go first.
        claimed.sort(key=lambda i: (i.spec.split != "always", i.spec.splittable, -i.spec.rate))
        for position, intent in enumerate(claimed):
            if not self._place(intent):
                with self._naming(intent):
                    self._place_together_or_refuse(claimed, position)
                return
            registry.pause()

    def change(self, old: Intent, new: Intent) -> None:
        """Replace an intent by one that may have another rate, moving it only if it must."""
        if new.spec.rate == old.spec.rate or not old.legs:
            self._registry.put(new)
            return
        intent = unbooked(new)
        self._registry.put(intent)
        if new.spec.rate > old.spec.rate:
            self._check_star(intent, Counter(), held=old.spec.rate)
        if not self._place(intent, old.legs):
            raise self._refusal(intent, Counter(), held=old.spec.rate)

    @contextmanager
    def _naming(self, intent: Intent) -> Iterator[None]:
        try:
            yield
        except VSwitchError as error:
            if len(self._positions) < 2:
                raise
            index, spec = self._positions[intent.id], intent.spec
            message = f"intent {index + 1} ({spec.src} to {spec.dst}): {error}"
            raise type(error)(message, **error.details, index=index) from None

    def _claim(self, intent: Intent) -> Intent:
        spec = intent.spec
        legs = unplaced_legs(spec, self._scene.resolve)
        for name in (*spec.avoid, *spec.via):
            network = self._registry.network
            if name not in network.nodes and not links_named(network, name):
                raise NotFound(f"no switch, port or link in service is named {name!r}")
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

    def _star_limits(self, intent: Intent, asked: Counter[str]) -> Iterator[Limit]:
        """What `guaranteed` leaves at each port, after bookings and what the batch has asked."""
        if intent.spec.view != "star":
            return
        star, network, booked = (
            self._scene.star(),
            self._registry.network,
            self._registry.ledger.booked,
        )
        for leg in intent.legs:
            ingress = network.outgoing[leg.source.terminal]
            egress = network.incoming[leg.target.terminal]
            for verb, figures, terminal, ports in (
                ("send", star.send, leg.source.terminal, {i.id: i.target_port for i in ingress}),
                (
                    "receive",
                    star.receive,
                    leg.target.terminal,
                    {i.id: i.source_port for i in egress},
                ),
            ):
                guaranteed = sum(figures.get(port, 0) for port in ports.values())
                taken = sum(booked.get(link, 0) + asked[link] for link in ports)
                if guaranteed - taken < intent.spec.rate:
                    said = (
                        f"the star lets {self._scene.label(terminal)} {verb} "
                        f"{format_rate(guaranteed)}"
                    )
                    said += f", of which other intents have {format_rate(taken)}" if taken else ""
                    port = next(iter(ports.values()), None)
                    yield Limit(max(0, guaranteed - taken), list(ports), said, port)

    def _check_star(self, intent: Intent, asked: Counter[str], held: int = 0) -> None:
        if intent.spec.view != "star":
            return
        if any(self._star_limits(intent, asked)):
            raise self._refusal(intent, asked, held)
        network = self._registry.network
        for leg in intent.legs:
            for links in (network.outgoing[leg.source[0]], network.incoming[leg.target[0]]):
                asked[links[0].id] += intent.spec.rate

    def _placer(self, intent: Intent, index: int) -> Placer:
        stars = self._scene.templates() if intent.spec.split == "always" else ()
        return Placer(self._registry, intent, index, intent.legs[index], stars)

    def _place(self, claimed: Intent, old: Sequence[Leg] = ()) -> bool:
        intent, rate = claimed, claimed.spec.rate
        for index in range(len(intent.legs)):
            placer = self._placer(intent, index)
            leg = (placer.on_same_paths(old[index], rate) if old else None) or placer.place(rate)
            if leg is None:
                self._registry.put(claimed)
                return False
            intent = with_leg(intent, index, leg)
            self._registry.put(intent)
        return True

    def _place_together_or_refuse(self, batch: Sequence[Intent], failed: int) -> None:
        """Greedy placement has failed; the batch's splittable intents may yet fit all at once."""
        culprit = batch[failed]
        error = self._refusal(culprit, Counter())
        flexible = [intent for intent in batch if intent.spec.splittable]
        places = [(intent, index) for intent in flexible for index in range(len(intent.legs))]
        if not culprit.spec.splittable or culprit.spec.split == "always" or len(places) < 2:
            raise error
        for intent in flexible:
            self._registry.put(intent)
            self._registry.pause()
        routed = self._lifted(flexible) or self._scene.route_batch(
            self._registry.network,
            self._registry.ledger.free,
            [self._demand(intent, index) for intent, index in places],
            self._scene.templates() if any(i.spec.view == "star" for i in flexible) else (),
        )
        if routed is None:
            raise error
        for (intent, index), branches in zip(places, routed):
            leg = intent.legs[index]._replace(branches=tuple(branches))
            self._registry.put(with_leg(self._registry.intents[intent.id], index, leg))
            self._registry.pause()

    def _lifted(self, intents: Sequence[Intent]) -> Optional[list[list[Branch]]]:
        """The batch through the inverse of the reduction, if it is an allocation on one view."""
        specs = [intent.spec for intent in intents]
        if all(
            s.path and s.view == specs[0].view and not (s.bidirectional or s.avoid) for s in specs
        ):
            allocation = [Branch(spec.path, spec.rate) for spec in specs]
            with suppress(Refused):
                return self._scene.view(specs[0].view).lift(allocation, self._registry.ledger.free)
        return None

    def _demand(self, intent: Intent, index: int) -> Demand:
        placer = Placer(self._registry, intent, index, intent.legs[index])
        links = self._registry.network.links
        allowed = frozenset(filter(placer.permits, links)) if placer.limited else None
        return Demand(placer.source, placer.target, intent.spec.rate, allowed)

    def _refusal(self, intent: Intent, asked: Counter[str], held: int = 0) -> Refused:
        rate, label = intent.spec.rate, self._scene.label
        legs = range(len(intent.legs))
        physical = min(physical_limit(self._placer(intent, i), rate, label) for i in legs)
        if physical.rate == rate and not any(self._star_limits(intent, asked)):
            physical = Limit(self._most_both_ways(intent), [], "its directions need the same link")
        limit = min([physical, *self._star_limits(intent, asked)], key=lambda limit: limit.rate)
        free = self._registry.ledger.free
        port_has_room = all(free[link] - asked[link] >= rate for link in limit.links)
        other_view = "bandwidth" if physical.rate == rate and port_has_room else None
        return refusal(rate, limit._replace(rate=max(limit.rate, held)), other_view)

    def _most_both_ways(self, intent: Intent) -> int:
        low, high = 0, intent.spec.rate - 1
        while low < high:
            middle = (low + high + 1) // 2
            fits = self._place(intent._replace(spec=intent.spec._replace(rate=middle)))
            low, high = (middle, high) if fits else (low, middle - 1)
            self._registry.put(intent)
        return low
