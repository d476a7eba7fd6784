"""The controller's operations, for the REST API and for Ryu apps in the same process."""

from __future__ import annotations

import heapq
import secrets
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Optional, Union

from ryu_vswitch import __version__
from ryu_vswitch.control import maintenance
from ryu_vswitch.control.controller import Controller
from ryu_vswitch.control.documents import (
    Document,
    intent_document,
    intent_state,
    mapping_document,
    topology_document,
)
from ryu_vswitch.control.state import State
from ryu_vswitch.errors import BadInput, NotFound, Outdated, Refused, VSwitchError
from ryu_vswitch.intents.admission import Admission, Scene
from ryu_vswitch.intents.model import Intent
from ryu_vswitch.intents.placement import links_named
from ryu_vswitch.intents.request import IntentChange, IntentRequest, check_distinct, parse

VIEW_KINDS = ("star", "routing", "bandwidth")
_LISTED_AT_ONCE = 200


class Service:
    """Methods return JSON documents, raise `ryu_vswitch.errors`, and may wait.

    So call them from a green thread of your own, never from inside an OpenFlow event handler.
    """

    def __init__(self, controller: Controller, framework: str = "none") -> None:
        self.settings, self.events = controller.settings, controller.events
        self.metrics = controller.metrics
        self._controller, self._views, self._framework = controller, controller.views, framework

    def health(self) -> Document:
        controller = self._controller
        state, snapshot = controller.state, controller.state.snapshot
        return {
            "role": "leader" if controller.leading else "standby",
            "leader": controller.leader_url,
            "ready": controller.ready,
            "settled": controller.settled,
            "switches": len(snapshot.dpids),
            "links": len(snapshot.port_links) // 2 - len(snapshot.terminals),
            "edge_ports": len(snapshot.terminals),
            "hosts": sum(host.port_id is not None for host in state.hosts.by_mac.values()),
            "intents": len(state.registry.intents),
            "framework": self._framework,
            "version": __version__,
        }

    def topology(self) -> Document:
        controller = self._controller
        state = controller.reading()
        return topology_document(
            state, controller.announcer.topology_version, controller.switches.warnings
        )

    def view(self, kind: str) -> Document:
        if kind not in VIEW_KINDS:
            raise NotFound(f"there is no view {kind!r}; the views are {', '.join(VIEW_KINDS)}")
        state = self._with_views()
        terminals, free = state.snapshot.terminals, state.registry.ledger.free
        if kind == "star":
            star = self._views.star()
            hosts = {port: state.directory.names_on(port, state.snapshot) for port in terminals}
            document = star.document(star.available(free), hosts)
        else:
            names = {port: state.label(port) for port in terminals}
            document = self._views.view(kind).document(free, names)
        return {**document, "version": self._views.version}

    def certificate(self) -> Document:
        self._with_views()
        return self._views.star().certificate()

    def add_intents(
        self,
        requests: Sequence[Union[IntentRequest, dict[str, Any]]],
        dry_run: bool = False,
        view_version: Optional[int] = None,
    ) -> list[Document]:
        """All or nothing. With `view_version`, only if the views are still at that version."""
        started, controller = time.monotonic(), self._controller
        parsed = [r if isinstance(r, IntentRequest) else parse(IntentRequest, r) for r in requests]
        check_distinct(parsed)
        specs = {}
        for request in parsed:
            specs[request.id or secrets.token_hex(8)] = request.to_spec(self.settings.default_view)
            controller.pause()
        controller.require_ready()
        known = controller.state.registry.intents
        ends = {name for id, spec in specs.items() if id not in known for name in spec[:2]}
        controller.switches.sensing.locate(ends)
        with_views = any(spec.uses_views for spec in specs.values())
        with self._counting_refusals(dry_run), controller.transaction(with_views) as state:
            registry, now = state.registry, time.time()
            new: list[Intent] = []
            for id, spec in specs.items():
                if id not in registry.intents:
                    serial = registry.last_serial + len(new) + 1
                    expiry = None if spec.ttl is None else now + spec.ttl
                    new.append(Intent(id, spec, serial, created_at=now, expires_at=expiry))
                elif registry.intents[id].spec != spec:
                    raise Refused(f"intent {id!r} exists, with other content", cause="conflict")
            if new and view_version not in (None, self._views.version):
                raise Outdated("the view has changed; read it again", version=self._views.version)
            self._admission(state).add(new)
            if new and not dry_run:
                controller.commit(started)
            return self._describe(state, [registry.intents[id] for id in specs])

    def intent(self, id: str) -> Document:
        state = self._controller.reading()
        return intent_document(state, _find(state, id))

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
        now = self._controller.reading()
        registry = now.registry
        found: Iterable[Intent] = registry.intents.values()
        if link:
            links = (
                [link] if link in registry.network.links else links_named(registry.network, link)
            )
            found = [registry.intents[id] for id in registry.on_links(links)]
        sources, targets = (name and _names_like(now, name) for name in (src, dst))
        found = [
            intent
            for intent in found
            if intent.serial > after
            and (not sources or intent.spec.src in sources)
            and (not targets or intent.spec.dst in targets)
            and (not view or intent.spec.view == view)
            and (not state or intent_state(now, intent) == state)
        ]
        page = heapq.nsmallest(len(found) if limit is None else limit, found, lambda i: i.serial)
        documents: list[Document] = []
        for start in range(0, len(page), _LISTED_AT_ONCE):
            self._controller.pause()
            now = self._controller.reading()
            some = (now.registry.intents.get(i.id) for i in page[start : start + _LISTED_AT_ONCE])
            documents += [intent_document(now, intent) for intent in some if intent]
        return {
            "intents": documents,
            "next": page[-1].serial if 0 < len(page) < len(found) else None,
        }

    def change_intent(
        self,
        id: str,
        change: Union[IntentChange, dict[str, Any]],
        revision: Optional[int] = None,
        dry_run: bool = False,
    ) -> Document:
        started = time.monotonic()
        change = change if isinstance(change, IntentChange) else parse(IntentChange, change)
        known = self._controller.state.registry.intents.get(id)
        with_views = bool(known and change.bps() and known.spec.uses_views)
        with self._counting_refusals(dry_run), self._controller.transaction(with_views) as state:
            old = _find(state, id, revision)
            new = old._replace(spec=change.applied_to(old.spec))
            if change.renews:
                new = new._replace(expires_at=change.ttl and time.time() + change.ttl)
            if new != old:
                self._admission(state).change(old, new._replace(revision=old.revision + 1))
                if not dry_run:
                    self._controller.commit(started)
            return intent_document(state, state.registry.intents[id])

    def remove_intent(self, id: str, revision: Optional[int] = None) -> None:
        started = time.monotonic()
        with self._controller.transaction() as state:
            state.registry.drop(_find(state, id, revision).id)
            self._controller.commit(started)

    def explain(self, id: str) -> Document:
        """An intent's path in its view and on the fabric, and its entries on each switch."""
        state = self._with_views()
        intent = _find(state, id)
        kind = "bandwidth" if intent.spec.view == "bandwidth" else "routing"
        return mapping_document(state, intent, self._views.view(kind))

    def set_capacity(self, port: str, bps: Optional[int]) -> Document:
        """None goes back to the topology file's figure, or the port's own speed."""
        if bps is not None and (type(bps) is not int or bps < 1):
            raise BadInput("a capacity is a whole number of bit/s above zero")
        return maintenance.set_capacity(self._controller, port, bps)

    def drain(self, name: str, dry_run: bool = False) -> Document:
        """Move traffic off a switch, or off the link with this port name or id."""
        return maintenance.drain(self._controller, name, dry_run)

    def undrain(self, name: str) -> None:
        maintenance.undrain(self._controller, name)

    def drains(self) -> Document:
        return {"drains": sorted(self._controller.reading().drains)}

    def statistics(self) -> Document:
        state = self._controller.reading()
        registry, health = state.registry, self.health()
        states = Counter(active=0, installing=len(state.unconfirmed), suspended=0)
        states["suspended"] = sum(not registry.intents[id].legs for id in registry.wanting)
        states["active"] = len(registry.intents) - sum(states.values())
        return {
            "intents": dict(states),
            "links": [
                {
                    "id": id,
                    "capacity_bps": port_link.link.capacity,
                    "booked_bps": registry.ledger.booked.get(id, 0),
                }
                for id, port_link in state.snapshot.port_links.items()
            ],
            "switches": health["switches"],
            "hosts": health["hosts"],
            "rules": sum(map(state.reconciler.size, state.snapshot.dpids.values())),
            "longest_stall_seconds": self.metrics.longest_stall,
        }

    def _with_views(self) -> State:
        """The state, at a moment when the views are those of its network."""
        controller = self._controller
        if controller.leading:
            controller.require_ready()
        while not self._views.is_current((state := controller.reading()).registry.network):
            self._views.wait()
            controller.pause()
        return state

    def _admission(self, state: State) -> Admission:
        views = self._views
        scene = Scene(
            state.resolve, state.label, views.view, views.star, views.stars, views.route_batch
        )
        return Admission(state.registry, scene)

    def _describe(self, state: State, intents: Sequence[Intent]) -> list[Document]:
        documents = []
        for intent in intents:
            documents.append(intent_document(state, intent))
            state.pause()
        return documents

    @contextmanager
    def _counting_refusals(self, dry_run: bool) -> Iterator[None]:
        try:
            yield
        except Refused as error:
            if not dry_run and "cause" in error.details:
                self.metrics.refusals.labels(error.details["cause"]).inc()
            raise


def _find(state: State, id: str, revision: Optional[int] = None) -> Intent:
    intent = state.registry.intents.get(id)
    if intent is None:
        raise NotFound(f"there is no intent {id!r}")
    if revision not in (None, intent.revision):
        raise Outdated(
            f"intent {id!r} is now at revision {intent.revision}", revision=intent.revision
        )
    return intent


def _names_like(state: State, name: str) -> set[str]:
    """The name, and the others by which intents know the same host."""
    names = {name}
    with suppress(VSwitchError):
        endpoint = state.directory.resolve(name, state.snapshot)
        names.update(other for other, same in state.endpoints.items() if same == endpoint)
    return names
