"""A port's or a link's bookings over time, and what they leave free."""

from __future__ import annotations

import heapq
from itertools import islice
from typing import Any, NamedTuple

from ryu_vswitch.control.engine.state import State, Status
from ryu_vswitch.control.engine.versions import Version
from ryu_vswitch.errors import NotFound
from ryu_vswitch.intents.ledger import totals_of
from ryu_vswitch.intents.slices import kind_and_name
from ryu_vswitch.intents.window import NEVER, Window
from ryu_vswitch.network.model import HOST_END

MOST_STEPS, MOST_BOOKINGS = 1000, 200


class Reading(NamedTuple):
    """What only the engine can say of one directed link. It is quick to take."""

    link: str
    steps: list[tuple[float, int]]
    ids: set[str]


def read_links(state: State, name: str, window: Window) -> list[Reading]:
    """A link's id is that direction alone. A port or a host stands for both."""
    port_links, registry = state.snapshot.port_links, state.registry
    links = [name] if name in port_links else _links_at(state, name)
    if not links:
        try:
            links = _links_at(state, state.directory.resolve(name, state.snapshot).terminal)
        except NotFound:
            raise NotFound(f"there is no port, link or host {name!r}") from None
    return [
        Reading(
            link,
            list(islice(registry.ledger.steps(link, window), MOST_STEPS + 1)),
            registry.on_links([link]),
        )
        for link in links
    ]


def timeline_document(
    version: Version, name: str, window: Window, now: float, readings: list[Reading]
) -> dict[str, Any]:
    """It ends early where a link has more steps than one answer holds."""
    start = max(window.start, now)
    end = min([window.end, *(r.steps[MOST_STEPS][0] for r in readings if r.steps[MOST_STEPS:])])
    return {
        "name": name,
        "start": start,
        "end": None if end == NEVER else end,
        "links": [_link(version, each, start, window._replace(end=end)) for each in readings],
    }


def _link(version: Version, reading: Reading, start: float, window: Window) -> dict[str, Any]:
    link = version.snapshot.port_links[reading.link].link
    in_service = version.snapshot.bookable.links.get(link.id)
    bookable = in_service.capacity if in_service else 0
    # Edges that the engine has yet to act on fall together at the start.
    steps = {max(time, start): booked for time, booked in reading.steps if time < window.end}
    found = []
    for id in reading.ids:
        status = version.intents.get(id) or version.slices.get(id)
        if status and status.intent.window.overlaps(window):
            found.append(status)
        version.live.pause()
    first = heapq.nsmallest(
        MOST_BOOKINGS, found, lambda s: (s.intent.window.start, s.intent.serial)
    )
    return {
        "id": link.id,
        "source": version.label(link.source),
        "target": version.label(link.target),
        "bookable_bps": bookable,
        "steps": [
            {"start": time, "booked_bps": booked, "free_bps": bookable - booked}
            for time, booked in steps.items()
        ],
        "bookings": [_booking(status, link.id) for status in first],
        "more_bookings": len(found) - len(first),
    }


def _booking(status: Status, link: str) -> dict[str, Any]:
    kind, name = kind_and_name(status.intent.id)
    return {
        "kind": kind,
        "id": name,
        "names": list(status.intent.spec.names),
        "state": status.state,
        **status.intent.window.document(),
        "booked_bps": totals_of(status.intent.bookings()).get(link, 0),
    }


def _links_at(state: State, port: str) -> list[str]:
    links = (port_link.link for port_link in state.snapshot.port_links.values())
    # Every host's end of its link has the same port name, which is no switch's.
    found = [link for link in links if port in link[-2:] and port != HOST_END]
    return [link.id for link in sorted(found, key=lambda link: link.source_port == port)]
