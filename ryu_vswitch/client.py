"""A client for the REST API.

from ryu_vswitch.client import Client

with Client() as fabric, fabric.reserve("h1", "h2", "50Mbps") as intent:
    ...  # the bandwidth is yours until the block ends
"""

from __future__ import annotations

import contextlib
import json
import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple, Optional, Union
from urllib.parse import quote, urlencode

from ryu_vswitch.api.documents import (
    Capacity,
    Drained,
    Explanation,
    Health,
    Intent,
    Slice,
    SliceExplanation,
    Timeline,
    Topology,
)
from ryu_vswitch.api.transport import Denied, Transport, Unreachable
from ryu_vswitch.errors import BadInput, NotFound, VSwitchError

__all__ = ["DEFAULT_URL", "Client", "Denied", "Event", "Intent", "Slice", "Unreachable"]

logger = logging.getLogger(__name__)

DEFAULT_URL = "http://127.0.0.1:8080"
Document = dict[str, Any]
# Text with a unit, such as "50Mbps", or an integer of bit/s.
Rate = Union[str, int]
# Unix seconds, a datetime with a zone, a timedelta from now, or text as the API takes it.
Time = Union[float, str, datetime, timedelta, None]
# Names; or by name, a rate or {"send": rate, "receive": rate}.
Members = Union[Sequence[str], Mapping[str, Union[Rate, Mapping[str, Rate], None]]]
_PAGE = 1000


class Event(NamedTuple):
    """`type` is `intent`, `slice`, `topology` or `view`; or `reset`, when some were missed."""

    id: str
    type: str
    data: Document


class Client:
    """Calls a controller, or whichever of several leads. Threads may share one.

    Failures are those of `ryu_vswitch.errors`, with the answer's fields in `details`. A request
    that meets a restart or a change of leader is repeated for up to `patience` seconds; that is
    safe, since every new intent is given an id. `ca_file` holds the certificates to trust.
    """

    def __init__(
        self,
        url: Union[str, Sequence[str]] = DEFAULT_URL,
        token: Optional[str] = None,
        *,
        ca_file: Optional[str] = None,
        timeout: float = 120.0,
        patience: float = 15.0,
    ) -> None:
        urls = url.split(",") if isinstance(url, str) else url
        self._transport = Transport(urls, token, ca_file, timeout, patience)

    def close(self) -> None:
        self._transport.close()

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def health(self) -> Health:
        return self._call("GET", "/v1/health")

    def topology(self) -> Topology:
        return self._call("GET", "/v1/topology")

    def view(self, kind: str = "star", *, start: Time = None, end: Time = None) -> Document:
        """Its `available` figures hold throughout the window; by default, from now on."""
        return self._call("GET", f"/v1/views/{_segment(kind)}", start=start, end=end)

    def timeline(self, name: str, *, start: Time = None, end: Time = None) -> Timeline:
        """The bookings of a port, host or link over time, and what they leave free."""
        return self._call("GET", f"/v1/timeline/{_segment(name)}", start=start, end=end)

    def certificate(self) -> Document:
        return self._call("GET", "/v1/views/star/certificate")

    def add(
        self,
        src: str,
        dst: str,
        rate: Optional[Rate] = None,
        *,
        dry_run: bool = False,
        version: Optional[int] = None,
        **fields: Any,
    ) -> Intent:
        """Reserve `rate`, or a `volume` by an `end`. With `version`, only if the view has that."""
        rated = {} if rate is None else _rated("rate", rate)
        request = _with_id({"src": src, "dst": dst, **rated, **_with_max(fields)})
        return self._call("POST", "/v1/intents", request, version, dry_run=dry_run)

    def add_batch(
        self,
        requests: Iterable[Mapping[str, Any]],
        *,
        dry_run: bool = False,
        version: Optional[int] = None,
    ) -> list[Intent]:
        """Reserve all or nothing. Each request has the fields of the REST API."""
        batch = [_with_id(request) for request in requests]
        answer = self._call("POST", "/v1/intents", batch, version, dry_run=dry_run)
        return answer["intents"]

    def intent(self, id: str) -> Intent:
        return self._call("GET", f"/v1/intents/{_segment(id)}")

    def intents(self, **filters: Optional[str]) -> list[Intent]:
        """All intents, oldest first, or those with a given state, src, dst, view or link."""
        intents: list[Intent] = []
        after = 0
        while after is not None:
            page = self._call("GET", "/v1/intents", None, None, **filters, after=after, limit=_PAGE)
            intents += page["intents"]
            after = page["next"]
        return intents

    def change(
        self,
        id: str,
        rate: Optional[Rate] = None,
        *,
        revision: Optional[int] = None,
        dry_run: bool = False,
        **fields: Any,
    ) -> Intent:
        """Change the rates, window, `priority` or `ttl`. With `revision`, only if current."""
        change = {**({} if rate is None else _rated("rate", rate)), **_with_max(fields)}
        path = f"/v1/intents/{_segment(id)}"
        return self._call("PATCH", path, change, revision, dry_run=dry_run)

    def remove(self, id: str, *, revision: Optional[int] = None) -> None:
        self._call("DELETE", f"/v1/intents/{_segment(id)}", None, revision)

    def remove_all(self) -> int:
        """Remove every intent in one commit, and return how many there were."""
        return int(self._call("DELETE", "/v1/intents", all=True)["removed"])

    def explain(self, id: str) -> Explanation:
        """The intent's path in its view, its physical paths, and what it has on each switch."""
        return self._call("GET", f"/v1/intents/{_segment(id)}/mapping")

    def add_slice(
        self,
        members: Members,
        rate: Optional[Rate] = None,
        *,
        dry_run: bool = False,
        version: Optional[int] = None,
        **fields: Any,
    ) -> Slice:
        """Reserve any traffic among the members. Those with no rates of their own have `rate`."""
        request = _with_id(_slice_fields(members, rate, fields))
        return self._call("POST", "/v1/slices", request, version, dry_run=dry_run)

    def slice(self, id: str) -> Slice:
        return self._call("GET", f"/v1/slices/{_segment(id)}")

    def slices(self, state: Optional[str] = None) -> list[Slice]:
        """All slices, oldest first, or those in a given state."""
        return list(self._call("GET", "/v1/slices", state=state)["slices"])

    def change_slice(
        self,
        id: str,
        members: Optional[Members] = None,
        rate: Optional[Rate] = None,
        *,
        revision: Optional[int] = None,
        dry_run: bool = False,
        **fields: Any,
    ) -> Slice:
        """A list is the new membership. A mapping changes those it names, and None removes one."""
        change, path = _slice_fields(members, rate, fields), f"/v1/slices/{_segment(id)}"
        return self._call("PATCH", path, change, revision, dry_run=dry_run)

    def remove_slice(self, id: str, *, revision: Optional[int] = None) -> None:
        self._call("DELETE", f"/v1/slices/{_segment(id)}", None, revision)

    def explain_slice(self, id: str) -> SliceExplanation:
        """The slice's trees, and what it has on each switch."""
        return self._call("GET", f"/v1/slices/{_segment(id)}/mapping")

    def set_capacity(self, port: str, capacity: Optional[Rate]) -> Capacity:
        """None goes back to the topology file's figure, or to the port's own speed."""
        path = f"/v1/ports/{_segment(port)}/capacity"
        if capacity is None:
            return self._call("DELETE", path)
        return self._call("PUT", path, _rated("capacity", capacity))

    def drain(self, name: str, *, dry_run: bool = False) -> Drained:
        """Move intents off a switch, or off a link named by its id or a port."""
        return self._call("PUT", f"/v1/drains/{_segment(name)}", dry_run=dry_run)

    def undrain(self, name: str) -> None:
        self._call("DELETE", f"/v1/drains/{_segment(name)}")

    def drains(self) -> list[str]:
        return list(self._call("GET", "/v1/drains")["drains"])

    @contextlib.contextmanager
    def reserve(
        self,
        src: str,
        dst: str,
        rate: Optional[Rate] = None,
        *,
        ttl: Optional[float] = 60.0,
        **fields: Any,
    ) -> Iterator[Intent]:
        """Hold an intent for the length of a `with` block.

        A thread renews `ttl` meanwhile, so the bandwidth comes back even if this process is killed.
        """
        intent = self.add(src, dst, rate, ttl=ttl, **fields)
        with _holding("intent", intent["id"], ttl, self.change, self.remove):
            yield intent

    @contextlib.contextmanager
    def reserve_slice(
        self,
        members: Members,
        rate: Optional[Rate] = None,
        *,
        ttl: Optional[float] = 60.0,
        **fields: Any,
    ) -> Iterator[Slice]:
        """Hold a slice for the length of a `with` block, as `reserve` holds an intent."""
        slice = self.add_slice(members, rate, ttl=ttl, **fields)
        with _holding("slice", slice["id"], ttl, self.change_slice, self.remove_slice):
            yield slice

    def events(self, after: Optional[str] = None, types: Sequence[str] = ()) -> Iterator[Event]:
        """Every event from this call on, or after the one with that id. It resumes by itself."""

        def follow() -> Iterator[Any]:
            nonlocal after
            started = False
            while True:
                target = _target("/v1/events", {"after": after, "type": ",".join(types) or None})
                for block in _blocks(self._transport.stream(target)):
                    after = block.get("id", after)
                    if not started:
                        started = True
                        yield None
                    if "data" in block:
                        yield Event(block["id"], block["event"], json.loads(block["data"]))
                time.sleep(0.1)

        events = follow()
        # Subscribe now, and not on the first read, so that what the caller does next is seen.
        next(events)
        return events

    def _call(
        self, method: str, path: str, body: Any = None, tag: Optional[int] = None, /, **query: Any
    ) -> Any:
        body = (
            [*map(_with_plain_times, body)] if isinstance(body, list) else _with_plain_times(body)
        )
        return self._transport.call(method, _target(path, _with_plain_times(query)), body, tag)


@contextlib.contextmanager
def _holding(
    kind: str,
    id: str,
    ttl: Optional[float],
    change: Callable[..., object],
    remove: Callable[[str], None],
) -> Iterator[None]:
    ended = threading.Event()

    def renew(ttl: float) -> None:
        while not ended.wait(ttl / 3):
            try:
                change(id, ttl=ttl)
            except VSwitchError as error:
                if not ended.is_set():
                    logger.warning("could not renew %s %s: %s", kind, id, error)
                if isinstance(error, NotFound):
                    return

    try:
        if ttl is not None:
            threading.Thread(target=renew, args=(ttl,), daemon=True).start()
        yield
    finally:
        ended.set()
        with contextlib.suppress(NotFound):
            remove(id)


def _blocks(lines: Iterable[bytes]) -> Iterator[dict[str, str]]:
    """The fields of each server-sent event."""
    block: dict[str, str] = {}
    for line in lines:
        if line:
            name, _, value = line.decode().partition(":")
            block[name] = value.strip()
        else:
            yield block
            block = {}


def _target(path: str, query: Mapping[str, Any]) -> str:
    given = {
        name: "true" if value is True else value
        for name, value in query.items()
        if value is not None and value is not False
    }
    return f"{path}?{urlencode(given, errors='replace')}" if given else path


def _segment(name: str) -> str:
    if not name:
        raise BadInput("a name or id cannot be empty")
    return quote(name, safe="", errors="replace")


def _with_max(fields: Document) -> Document:
    """`max_rate` is given as a rate is: text with a unit, or a number of bit/s."""
    if "max_rate" not in fields:
        return fields
    return {**_rated("max_rate", fields.pop("max_rate")), **fields}


def _rated(field: str, rate: object) -> Document:
    if isinstance(rate, float) and rate.is_integer():
        rate = int(rate)
    return {field if isinstance(rate, str) else f"{field}_bps": rate}


def _slice_fields(members: Optional[Members], rate: Optional[Rate], fields: Document) -> Document:
    def own(rates: Any) -> Any:
        if rates is None or isinstance(rates, str):
            return rates
        rates = rates if isinstance(rates, Mapping) else {"send": rates, "receive": rates}
        pairs = (_rated(way.removesuffix("_bps"), each).items() for way, each in rates.items())
        return {name: each for pair in pairs for name, each in pair}

    request = {**({} if rate is None else _rated("rate", rate)), **fields}
    if isinstance(members, Mapping):
        request["members"] = {name: own(rates) for name, rates in members.items()}
    elif members is not None:
        request["members"] = members if isinstance(members, str) else list(members)
    return request


def _with_plain_times(fields: Any) -> Any:
    for name in ("start", "end") if isinstance(fields, Mapping) else ():
        if isinstance(when := fields.get(name), datetime):
            fields = {**fields, name: when.isoformat()}
        elif isinstance(when, timedelta):
            fields = {**fields, name: f"+{max(0, when.total_seconds()):.3f}s"}
    return fields


def _with_id(request: Mapping[str, Any]) -> Any:
    if not isinstance(request, Mapping):
        return request  # for the controller to name the fault
    return (
        dict(request) if request.get("id") is not None else {**request, "id": uuid.uuid4().hex[:16]}
    )
