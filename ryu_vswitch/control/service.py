"""The controller's operations, for the REST API and for Ryu apps in the same process."""

from __future__ import annotations

import heapq
import secrets
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, Optional, Union, cast

from eventlet import tpool

from ryu_vswitch import __version__
from ryu_vswitch.control.controller import Controller
from ryu_vswitch.control.documents import (
    Document,
    entries_documents,
    intent_document,
    mapping_document,
    topology_document,
)
from ryu_vswitch.control.engine import operations
from ryu_vswitch.control.engine.amendment import NO_VIEWS_YET, VIEWS_SECONDS
from ryu_vswitch.control.engine.state import Status
from ryu_vswitch.control.engine.transactions import READY_SECONDS, STARTING, Procedure
from ryu_vswitch.control.engine.versions import Version
from ryu_vswitch.control.engine.views import MANY_LINKS
from ryu_vswitch.control.timeline import read_links, timeline_document
from ryu_vswitch.errors import BadInput, NotFound, NotReady, Refused, VSwitchError
from ryu_vswitch.intents.model import Intent
from ryu_vswitch.intents.placement import links_named
from ryu_vswitch.intents.request import IntentChange, IntentRequest, check_distinct, parse
from ryu_vswitch.intents.slice_request import SliceChange, SliceRequest
from ryu_vswitch.intents.slices import is_slice, slice_id
from ryu_vswitch.intents.timed_request import Timed
from ryu_vswitch.intents.window import ALWAYS, Window
from ryu_vswitch.network.units import MAX_RATE

VIEW_KINDS = ("star", "routing", "bandwidth")
# Unix seconds, RFC 3339 with an offset, or a time from now such as "+10m".
When = Union[float, str, None]


class Service:
    """Methods return JSON documents, raise `ryu_vswitch.errors`, and may wait.

    So call them from a green thread of your own, never from inside an OpenFlow event handler.
    """

    def __init__(self, controller: Controller, framework: str = "none") -> None:
        self.settings, self.events = controller.settings, controller.events
        self.metrics = controller.metrics
        self._controller, self._engine, self._framework = controller, controller.engine, framework

    def health(self) -> Document:
        engine, version = self._engine, self._engine.version
        snapshot, hosts = version.snapshot, version.live.hosts.by_mac.values()
        return {
            "role": "leader" if engine.leader else "standby",
            "leader": engine.standing_by.leader_url,
            "ready": engine.is_ready,
            "settled": self._controller.settled,
            "switches": len(snapshot.dpids),
            "links": len(snapshot.port_links) // 2 - len(snapshot.terminals),
            "edge_ports": len(snapshot.terminals),
            "hosts": sum(host.port_id is not None for host in hosts),
            "intents": len(version.intents),
            "slices": len(version.slices),
            "framework": self._framework,
            "version": __version__,
        }

    def topology(self) -> Document:
        return topology_document(self._engine.version, self._engine.warnings())

    def view(self, kind: str, start: When = None, end: When = None) -> Document:
        """Its `available` figures hold throughout the window; by default, from now on."""
        if kind not in VIEW_KINDS:
            raise NotFound(f"there is no view {kind!r}; the views are {', '.join(VIEW_KINDS)}")
        window, version = _window(start, end, time.time()), self._with_views()
        free = version.free
        if window is not ALWAYS:
            version, free = self._controller.look(
                lambda latest: (latest, latest.live.registry.ledger.free_copy(window))
            )
            if not version.stars:
                raise NotReady(NO_VIEWS_YET)
        snapshot, star = version.snapshot, version.stars[0]
        directory, names = version.live.directory, dict[str, Any]()
        for port in snapshot.terminals:
            names[port] = (directory.names_on if kind == "star" else directory.label)(
                port, snapshot
            )
            self._controller.pause()

        def describe() -> Document:
            if kind == "star":
                return star.document(star.available(free), names)
            return version.views[kind].document(free, names)

        document = _aside_if_large(version, describe)
        return {**document, "version": version.view_version, **window.document()}

    def timeline(self, name: str, start: When = None, end: When = None) -> Document:
        """The bookings of a port, host or link over time, and what they leave free."""
        window = _window(start, end, now := time.time())
        if self._engine.version.displaced:
            self._with_views()
        version, readings = self._controller.look(
            lambda latest: (latest, read_links(latest.live, name, window))
        )
        return timeline_document(version, name, window, now, readings)

    def certificate(self) -> Document:
        version = self._with_views()
        return _aside_if_large(version, version.stars[0].certificate)

    def add_intents(
        self,
        requests: Sequence[Union[IntentRequest, dict[str, Any]]],
        dry_run: bool = False,
        view_version: Optional[int] = None,
    ) -> list[Document]:
        """All or nothing. With `view_version`, only if the views are still at that version."""
        parsed = [r if isinstance(r, IntentRequest) else parse(IntentRequest, r) for r in requests]
        check_distinct(parsed)
        specs = {}
        for request in parsed:
            specs[request.id or secrets.token_hex(8)] = request.to_spec(self.settings.default_view)
            self._controller.pause()
        return self._describe(
            self._change(dry_run, operations.add_intents, specs, dry_run, view_version)
        )

    def intent(self, id: str) -> Document:
        version = self._engine.version
        return intent_document(version, _find(version, id))

    def intents(
        self,
        state: Optional[str] = None,
        src: Optional[str] = None,
        dst: Optional[str] = None,
        view: Optional[str] = None,
        link: Optional[str] = None,
        after: int = 0,
        limit: Optional[int] = None,
    ) -> Document:
        """Oldest first. While `next` is not None, pass it as `after` to get more."""
        version, found = self._engine.version, []
        links = links_named(version.snapshot.bookable, link or "") if link else frozenset()
        links = frozenset([link]) if link in version.snapshot.bookable.links else links
        sources, targets = (name and _names_like(version, name) for name in (src, dst))
        for status in list(version.intents.values()):
            intent = cast(Intent, status.intent)
            if (
                intent.serial > after
                and (not sources or intent.spec.src in sources)
                and (not targets or intent.spec.dst in targets)
                and (not view or intent.spec.view == view)
                and (not state or status.state == state)
                and (not link or any(id in links for id, _ in intent.bookings()))
            ):
                found.append(status)
            self._controller.pause()
        size = len(found) if limit is None else limit
        page = heapq.nsmallest(size, found, lambda status: status.intent.serial)
        return {
            "intents": self._documents(version, page),
            "next": page[-1].intent.serial if 0 < len(page) < len(found) else None,
        }

    def change_intent(
        self,
        id: str,
        change: Union[IntentChange, dict[str, Any]],
        revision: Optional[int] = None,
        dry_run: bool = False,
    ) -> Document:
        change = change if isinstance(change, IntentChange) else parse(IntentChange, change)
        return self._describe(
            self._change(
                dry_run, operations.change_intent, _intent_id(id), change, revision, dry_run
            )
        )[0]

    def remove_intent(self, id: str, revision: Optional[int] = None) -> None:
        self._change(False, operations.remove_intents, [_intent_id(id)], revision)

    def remove_intents(self) -> Document:
        """Remove every intent, all or nothing."""
        return {"removed": len(self._change(False, operations.remove_intents, None))}

    def explain(self, id: str) -> Document:
        """An intent's path in its view and on the fabric, and its entries on each switch."""
        version = self._with_views()
        status = _find(version, id)
        kind = "bandwidth" if cast(Intent, status.intent).spec.view == "bandwidth" else "routing"
        return mapping_document(version, status, version.views[kind])

    def add_slice(
        self,
        request: Union[SliceRequest, dict[str, Any]],
        dry_run: bool = False,
        view_version: Optional[int] = None,
    ) -> Document:
        """Reserve any traffic among some members, within a send and a receive rate for each."""
        request = request if isinstance(request, SliceRequest) else parse(SliceRequest, request)
        specs = {slice_id(request.id or secrets.token_hex(8)): request.to_spec()}
        placed = self._change(dry_run, operations.add_intents, specs, dry_run, view_version)
        return self._describe(placed)[0]

    def slice(self, id: str) -> Document:
        version = self._engine.version
        return intent_document(version, _find_slice(version, id))

    def slices(self, state: Optional[str] = None) -> Document:
        """Oldest first."""
        version = self._engine.version
        found = [status for status in version.slices.values() if state in (None, status.state)]
        found.sort(key=lambda status: status.intent.serial)
        return {"slices": self._documents(version, found)}

    def change_slice(
        self,
        id: str,
        change: Union[SliceChange, dict[str, Any]],
        revision: Optional[int] = None,
        dry_run: bool = False,
    ) -> Document:
        """Have members join, leave or take other rates, without loss to the rest."""
        change = change if isinstance(change, SliceChange) else parse(SliceChange, change)
        arguments = slice_id(id), change, revision, dry_run
        return self._describe(self._change(dry_run, operations.change_intent, *arguments))[0]

    def remove_slice(self, id: str, revision: Optional[int] = None) -> None:
        self._change(False, operations.remove_intents, [slice_id(id)], revision)

    def explain_slice(self, id: str) -> Document:
        """A slice's trees, and its entries on each switch."""
        version = self._engine.version
        status = _find_slice(version, id)
        described = intent_document(version, status)
        return {
            **{field: described[field] for field in ("id", "trees", "links")},
            "switches": entries_documents(version, status),
        }

    def set_capacity(self, port: str, bps: Optional[int]) -> Document:
        """None goes back to the topology file's figure, or the port's own speed."""
        if bps is not None and (type(bps) is not int or not 1 <= bps <= MAX_RATE):
            raise BadInput(f"a capacity is a whole number of bit/s, from 1 to {MAX_RATE:,}")
        return self._controller.ask(lambda core: operations.set_capacity(core, port, bps))

    def drain(self, name: str, dry_run: bool = False) -> Document:
        """Move traffic off a switch, or off the link with this port name or id."""
        return self._controller.ask(lambda core: operations.drain(core, name, dry_run))

    def undrain(self, name: str) -> None:
        self._controller.ask(lambda core: operations.undrain(core, name))

    def drains(self) -> Document:
        return {"drains": sorted(self._engine.version.drains)}

    def statistics(self) -> Document:
        version, health = self._engine.version, self.health()
        return {
            "intents": dict(version.counts),
            "slices": dict(Counter(status.state for status in version.slices.values())),
            "links": [
                {
                    "id": id,
                    "capacity_bps": each.link.capacity,
                    "booked_bps": version.booked.get(id, 0),
                }
                for id, each in version.snapshot.port_links.items()
            ],
            "switches": health["switches"],
            "hosts": health["hosts"],
            "rules": sum(map(version.live.reconciler.size, version.snapshot.dpids.values())),
            "longest_stall_seconds": self.metrics.longest_stall,
        }

    def _with_views(self) -> Version:
        """The latest version, once a changed network has its views."""
        engine, stepped = self._engine, self._controller.stepped
        if not stepped.wait_for(lambda: engine.is_ready or not engine.leader, READY_SECONDS):
            raise NotReady(STARTING)
        if not stepped.wait_for(lambda: engine.version.stars, VIEWS_SECONDS):
            raise NotReady(NO_VIEWS_YET)
        return engine.version

    def _change(
        self, dry_run: bool, operation: Callable[..., Procedure[Any]], *arguments: Any
    ) -> Any:
        """Run a request on intents, and count it unless it is a dry run."""
        started = time.monotonic()
        try:
            result = self._controller.ask(lambda core: operation(core, *arguments))
        except Refused as error:
            if not dry_run and "cause" in error.details:
                self.metrics.refusals.labels(error.details["cause"]).inc()
            raise
        if not dry_run:
            self.metrics.install.observe(time.monotonic() - started)
        return result

    def _describe(self, placed: operations.Placed) -> list[Document]:
        version = self._engine.version._replace(snapshot=placed.snapshot)
        return self._documents(version, placed.statuses)

    def _documents(self, version: Version, statuses: Iterable[Status]) -> list[Document]:
        documents = []
        for status in statuses:
            documents.append(intent_document(version, status))
            self._controller.pause()
        return documents


def _find(version: Version, id: str) -> Status:
    status = version.intents.get(_intent_id(id))
    operations.find(status.intent if status else None, id)
    assert status
    return status


def _find_slice(version: Version, id: str) -> Status:
    status = version.slices.get(slice_id(id))
    operations.find(status.intent if status else None, slice_id(id))
    assert status
    return status


def _intent_id(id: str) -> str:
    """The engine holds slices among the intents, and no call for an intent may reach one."""
    if is_slice(id):
        raise NotFound(f"there is no intent {id!r}")
    return id


def _window(start: When, end: When, now: float) -> Window:
    timing = parse(Timed, {"start": start, "end": end}).timing()
    return timing.window(now) if timing else ALWAYS


def _aside_if_large(version: Version, work: Callable[[], Document]) -> Document:
    """A version never changes, so a thread of the system can work on it while the loop goes on."""
    is_large = len(version.snapshot.port_links) > MANY_LINKS
    return tpool.execute(work) if is_large else work()  # type: ignore[no-any-return]


def _names_like(version: Version, name: str) -> set[str]:
    """The name, and the others by which intents know the same host."""
    names = {name}
    with suppress(VSwitchError):
        endpoint = version.live.directory.resolve(name, version.snapshot)
        names.update(other for other, same in version.live.endpoints.items() if same == endpoint)
    return names
