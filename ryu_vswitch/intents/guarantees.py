"""What the star allows an intent: its own ports' rates, or room that no guarantee needs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping

from ryu_vswitch.intents.model import Intent, Leg
from ryu_vswitch.intents.refusal import Limit
from ryu_vswitch.intents.registry import Registry
from ryu_vswitch.intents.window import ALWAYS, Window
from ryu_vswitch.network.units import format_rate
from ryu_vswitch.star import PortRates, Star


def port_limits(
    registry: Registry,
    star: Star,
    leg: Leg,
    asked: Mapping[str, int],
    label: Callable[[str], str],
    window: Window = ALWAYS,
) -> Iterator[Limit]:
    """What `guaranteed` leaves at a leg's two ends, after bookings and what a batch has `asked`."""
    network, peak = registry.network, registry.ledger.peak
    source, target = leg.source.terminal, leg.target.terminal
    for verb, rates, terminal, ports in (
        ("send", star.send, source, {i.id: i.target_port for i in network.outgoing[source]}),
        ("receive", star.receive, target, {i.id: i.source_port for i in network.incoming[target]}),
    ):
        guaranteed = sum(rates.get(port, 0) for port in ports.values())
        taken = sum(peak(link, window) + asked.get(link, 0) for link in ports)
        said = f"the star lets {label(terminal)} {verb} {format_rate(guaranteed)}"
        said += f", of which other intents have {format_rate(taken)}" if taken else ""
        yield Limit(max(0, guaranteed - taken), list(ports), said, next(iter(ports.values()), None))


class SpareRoom(dict[str, int]):
    """The room on each link that a leg of `rate` can take from no port's guarantee.

    A link keeps what the star's template may send over it when every port uses its guaranteed
    rates, less what intents over that link, this one included, have booked of them. What a
    port has booked elsewhere is not subtracted, since it may give that up and come here. Nor is
    what an intent has booked for only a part of the window.
    """

    def __init__(
        self, registry: Registry, star: Star, leg: Leg, rate: int, window: Window = ALWAYS
    ) -> None:
        self._window, self._free = window, registry.ledger.free_during(window)
        self._registry, self._star, self._rate = registry, star, rate
        ingress = registry.network.outgoing[leg.source.terminal]
        egress = registry.network.incoming[leg.target.terminal]
        # Which of a host's several ports it will use is not known yet, so those keep their rates.
        self._own = PortRates(
            {ingress[0].target_port: rate} if len(ingress) == 1 else {},
            {egress[0].source_port: rate} if len(egress) == 1 else {},
        )
        self._needed = star.needed(self._own)

    def __missing__(self, link: str) -> int:
        free, needed = self._free[link], self._needed.get(link, 0)
        # Going through a link's intents is slow, and can only show more room.
        if needed and free - needed < self._rate and self._registry.ledger.peak(link, self._window):
            needed = self._star.needed_on(link, self._booked_over(link))
            self._registry.pause()
        self[link] = max(0, free - needed)
        return self[link]

    def _booked_over(self, link: str) -> PortRates:
        registry = self._registry
        links = registry.network.links
        send, receive = Counter(self._own.send), Counter(self._own.receive)
        for id in registry.on_links([link]):
            # A slice's booking is tied to no pair of ports, so it frees nothing here.
            intent = registry.intents[id]
            if not (isinstance(intent, Intent) and intent.window.covers(self._window)):
                continue
            for leg in intent.legs:
                if any(link in path for path in leg.paths):
                    for path, rate in leg.branches:
                        send[links[path[0]].target_port] += rate
                        receive[links[path[-1]].source_port] += rate
        return PortRates(send, receive)
