"""What each route does. The same table serves requests and writes the OpenAPI document."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Optional, TypeVar, Union
from urllib.parse import quote

import falcon
from pydantic import Field

from ryu_vswitch.api import documents, metrics
from ryu_vswitch.api.etags import intent_tag, names_revision, required_tags, required_version
from ryu_vswitch.api.media import read_document
from ryu_vswitch.api.queries import (
    AllQuery,
    CapacityRequest,
    DryRunQuery,
    EventsQuery,
    IntentsQuery,
    Query,
    SlicesQuery,
    WindowQuery,
)
from ryu_vswitch.api.stream import EventStreams
from ryu_vswitch.control.signals import Turns
from ryu_vswitch.errors import Outdated
from ryu_vswitch.intents.request import MAX_BATCH, IntentChange, IntentRequest, parse, parse_intents
from ryu_vswitch.intents.slice_request import SliceChange, SliceRequest

if TYPE_CHECKING:
    from ryu_vswitch.control.service import Service

_INTENTS_AT_ONCE = 5000


class Call(NamedTuple):
    request: falcon.Request
    query: Any


class Answer(NamedTuple):
    """A document for the client's choice of encoding, or else `content` of a `media_type`."""

    document: Optional[dict[str, Any]] = None
    status: int = 200
    tag: Optional[str] = None
    location: Optional[str] = None
    content: Any = None
    media_type: Optional[str] = None


class Route(NamedTuple):
    method: str
    path: str
    handler: Callable[..., Answer]
    query: type[Query]
    # The rest is for the OpenAPI document. `answer` is a type, a media type, or None for no body.
    answer: Any
    body: Any
    problems: Sequence[int]
    tagged: bool


ROUTES: list[Route] = []
Handler = TypeVar("Handler", bound=Callable[..., Answer])
Admission = Union[
    IntentRequest, Annotated[list[IntentRequest], Field(min_length=1, max_length=MAX_BATCH)]
]


def _route(
    line: str,
    answer: Any,
    problems: Sequence[int] = (),
    query: type[Query] = Query,
    body: Any = None,
    tagged: bool = False,
) -> Callable[[Handler], Handler]:
    def register(handler: Handler) -> Handler:
        method, path = line.split()
        ROUTES.append(Route(method, path, handler, query, answer, body, problems, tagged))
        return handler

    return register


class Handlers:
    """A handler's docstring is its description in the OpenAPI document."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._streams = EventStreams(service.events)

    @_route(
        "POST /v1/intents",
        Union[documents.Intent, documents.IntentList],
        [404, 409],
        DryRunQuery,
        body=Admission,
        tagged=True,
    )
    def add_intents(self, call: Call) -> Answer:
        """Reserve bandwidth.

        One intent, or a list admitted all or nothing. The answer comes once it is stored and the
        switches have confirmed it. Repeating a request with the same `id` and content books
        nothing twice. `If-Match` takes the ETag of the view that the request was planned on.
        """
        document = read_document(call.request)
        requests = parse_intents(document, Turns())
        version = required_version(call.request)
        intents = self._service.add_intents(requests, call.query.dry_run, version)
        status = 200 if call.query.dry_run else 201
        if isinstance(document, list):
            return Answer({"intents": intents}, status)
        (intent,) = intents
        if call.query.dry_run:
            return Answer(intent)
        location = "/v1/intents/" + quote(intent["id"], safe="")
        return Answer(intent, status, intent_tag(intent), location)

    @_route("GET /v1/intents", documents.IntentPage, [404], IntentsQuery)
    def list_intents(self, call: Call) -> Answer:
        """List intents.

        Oldest first: all that pass the filters, or a page of them if `limit` is given.
        """
        filters = call.query.model_dump(exclude_none=True)
        limit = filters.pop("limit", None)
        page: dict[str, Any] = {"intents": None, "next": filters.pop("after")}

        def listed(left: float) -> Iterator[dict[str, Any]]:
            # Encoded as they come, so that a long list never stands in memory as documents.
            while left > 0 and page["next"] is not None:
                size = int(min(left, _INTENTS_AT_ONCE))
                some = self._service.intents(**filters, after=page["next"], limit=size)
                page["next"], left = some["next"], left - len(some["intents"])
                yield from some["intents"]

        page["intents"] = listed(limit or float("inf"))
        return Answer(page)

    @_route("GET /v1/intents/{id}", documents.Intent, [404], tagged=True)
    def get_intent(self, call: Call, id: str) -> Answer:
        """Read an intent, with its measured rate and drops."""
        intent = self._service.intent(id)
        return Answer(intent, tag=intent_tag(intent))

    @_route(
        "PATCH /v1/intents/{id}",
        documents.Intent,
        [404, 409],
        DryRunQuery,
        body=IntentChange,
        tagged=True,
    )
    def change_intent(self, call: Call, id: str) -> Answer:
        """Resize an intent, move its window, change its priority or renew its ttl.

        If the new rate or window does not fit, the intent stays as it was.
        """
        change = parse(IntentChange, read_document(call.request))
        revision, dry_run = self._required_revision(call, id), call.query.dry_run
        intent = self._service.change_intent(id, change, revision=revision, dry_run=dry_run)
        return Answer(intent, tag=None if dry_run else intent_tag(intent))

    @_route("DELETE /v1/intents/{id}", None, [404], tagged=True)
    def remove_intent(self, call: Call, id: str) -> Answer:
        """Remove an intent and release its bandwidth."""
        self._service.remove_intent(id, revision=self._required_revision(call, id))
        return Answer(status=204)

    @_route("DELETE /v1/intents", documents.Removed, query=AllQuery)
    def remove_intents(self, call: Call) -> Answer:
        """Remove every intent, in one commit."""
        return Answer(self._service.remove_intents())

    def _required_revision(self, call: Call, id: str, kind: str = "intent") -> Optional[int]:
        """The revision that the service must still find, once it is this request's turn."""
        tags = required_tags(call.request)
        if tags is None:
            return None
        intent = self._service.slice(id) if kind == "slice" else self._service.intent(id)
        revision: int = intent["revision"]
        if not any(names_revision(tag, intent) for tag in tags):
            raise Outdated(f"{kind} {id!r} has changed; read it again", revision=revision)
        return revision

    @_route("GET /v1/intents/{id}/mapping", documents.Explanation, [404])
    def explain_intent(self, call: Call, id: str) -> Answer:
        """Explain an intent.

        Its path in the view, its physical paths, and the rules, groups and meters on each switch.
        """
        return Answer(self._service.explain(id))

    @_route("POST /v1/slices", documents.Slice, [404, 409], DryRunQuery, SliceRequest, tagged=True)
    def add_slice(self, call: Call) -> Answer:
        """Reserve a slice: any traffic among its members, within each one's two rates.

        The answer comes once it is stored and the switches have confirmed it. Repeating a request
        with the same `id` and content books nothing twice. `If-Match` takes the ETag of the view
        that the request was planned on.
        """
        request = parse(SliceRequest, read_document(call.request))
        version = required_version(call.request)
        slice = self._service.add_slice(request, call.query.dry_run, version)
        if call.query.dry_run:
            return Answer(slice)
        return Answer(slice, 201, intent_tag(slice), "/v1/slices/" + quote(slice["id"], safe=""))

    @_route("GET /v1/slices", documents.SliceList, query=SlicesQuery)
    def list_slices(self, call: Call) -> Answer:
        """List slices, oldest first."""
        return Answer(self._service.slices(call.query.state))

    @_route("GET /v1/slices/{id}", documents.Slice, [404], tagged=True)
    def get_slice(self, call: Call, id: str) -> Answer:
        """Read a slice, with its measured rate and drops."""
        slice = self._service.slice(id)
        return Answer(slice, tag=intent_tag(slice))

    @_route(
        "PATCH /v1/slices/{id}", documents.Slice, [404, 409], DryRunQuery, SliceChange, tagged=True
    )
    def change_slice(self, call: Call, id: str) -> Answer:
        """Have members join, leave or take other rates; change the priority; or renew the ttl.

        The other members lose no packets. If the change does not fit, the slice stays as it was.
        """
        change = parse(SliceChange, read_document(call.request))
        revision, dry_run = self._required_revision(call, id, "slice"), call.query.dry_run
        slice = self._service.change_slice(id, change, revision=revision, dry_run=dry_run)
        return Answer(slice, tag=None if dry_run else intent_tag(slice))

    @_route("DELETE /v1/slices/{id}", None, [404], tagged=True)
    def remove_slice(self, call: Call, id: str) -> Answer:
        """Remove a slice and release its bandwidth."""
        self._service.remove_slice(id, revision=self._required_revision(call, id, "slice"))
        return Answer(status=204)

    @_route("GET /v1/slices/{id}/mapping", documents.SliceExplanation, [404])
    def explain_slice(self, call: Call, id: str) -> Answer:
        """Explain a slice: its trees, and the rules, groups and meters on each switch."""
        return Answer(self._service.explain_slice(id))

    @_route(
        "GET /v1/views/{kind}",
        Union[documents.Star, documents.GraphView],
        [404],
        WindowQuery,
        tagged=True,
    )
    def get_view(self, call: Call, kind: str) -> Answer:
        """Read a view.

        Any batch of splittable intents that fits its `available` figures is admitted. They
        hold throughout the window, which by default is from now on.
        """
        window = call.query.model_dump(exclude_none=True)
        view = self._service.view(kind, **window)
        # A window that is counted from now moves on, so no copy of it stays current.
        return Answer(view, tag=None if window else str(view["version"]))

    @_route("GET /v1/timeline/{link}", documents.Timeline, [404, 409], WindowQuery)
    def get_timeline(self, call: Call, link: str) -> Answer:
        """Read the bookings of a port or link over time, and what is free."""
        return Answer(self._service.timeline(link, **call.query.model_dump(exclude_none=True)))

    @_route("GET /v1/views/star/certificate", documents.Certificate)
    def get_certificate(self, call: Call) -> Answer:
        """Export the proof of the star's guaranteed figures.

        `ryu-vswitch verify` checks it with no solver.
        """
        return Answer(self._service.certificate())

    @_route("GET /v1/topology", documents.Topology)
    def get_topology(self, call: Call) -> Answer:
        """Read the physical fabric, as directed node-link."""
        return Answer(self._service.topology())

    @_route("PUT /v1/ports/{port}/capacity", documents.Capacity, [404, 409], body=CapacityRequest)
    def set_capacity(self, call: Call, port: str) -> Answer:
        """Set a port's capacity.

        It is kept across restarts. A link has the lower of its two ends' figures. Intents that no
        longer fit are moved or suspended.
        """
        bps = parse(CapacityRequest, read_document(call.request)).bps()
        return Answer(self._service.set_capacity(port, bps))

    @_route("DELETE /v1/ports/{port}/capacity", documents.Capacity, [404])
    def forget_capacity(self, call: Call, port: str) -> Answer:
        """Go back to the topology file's capacity for a port, or to its own speed."""
        return Answer(self._service.set_capacity(port, None))

    @_route("GET /v1/drains", documents.Drains)
    def list_drains(self, call: Call) -> Answer:
        """List the drained switches and links."""
        return Answer(self._service.drains())

    @_route("PUT /v1/drains/{name}", documents.Drained, [404, 409], DryRunQuery)
    def drain(self, call: Call, name: str) -> Answer:
        """Move intents off a switch or link, for maintenance.

        A link is named by its id or by one of its ports.
        """
        return Answer(self._service.drain(name, dry_run=call.query.dry_run))

    @_route("DELETE /v1/drains/{name}", None, [404])
    def undrain(self, call: Call, name: str) -> Answer:
        """Put a drained switch or link back in use."""
        self._service.undrain(name)
        return Answer(status=204)

    @_route("GET /v1/health", documents.Health)
    def get_health(self, call: Call) -> Answer:
        """Read the controller's role, readiness and counts."""
        return Answer(self._service.health())

    @_route("GET /v1/events", "text/event-stream", query=EventsQuery)
    def follow_events(self, call: Call) -> Answer:
        """Follow changes, as server-sent events.

        The types are `intent`, `slice`, `topology` and `view`. `Last-Event-ID` resumes a stream.
        A `reset` says that events were missed, so the reader should read the state again.
        """
        last_id = call.request.get_header("Last-Event-ID") or call.query.after
        stream = self._streams.open(last_id, call.query.type)
        return Answer(content=stream, media_type="text/event-stream")

    @_route("GET /metrics", "text/plain")
    def get_metrics(self, call: Call) -> Answer:
        """Read the Prometheus metrics."""
        return Answer(content=metrics.render(self._service), media_type=metrics.CONTENT_TYPE)
