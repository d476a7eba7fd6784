"""JSON and MessagePack, within limits and without holding the event loop."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Any

import falcon
import msgpack

from ryu_vswitch.api import limits
from ryu_vswitch.api.problems import Rejected
from ryu_vswitch.control.signals import Turns
from ryu_vswitch.intents.request import MAX_BATCH

JSON = "application/json"
MSGPACK = "application/msgpack"
_MSGPACK_NAMES = (MSGPACK, "application/x-msgpack", "application/vnd.msgpack")
# What curl and browsers call a body when they are not told. A form on another site can send these
# too, but is known by its Origin header.
_UNLABELLED = ("", "text/plain", "application/x-www-form-urlencoded")
_ITEMS_AT_ONCE = 200

_TOO_DEEP = f"the body is nested more than {limits.NESTING} deep"
_TOO_MANY = f"the body has more than {limits.VALUES} values; send smaller batches"

_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


@lru_cache(maxsize=64)
def preferred(accept: str) -> str:
    """The media type to answer in: JSON, unless the client would rather have MessagePack."""
    try:
        best = falcon.mediatypes.best_match((JSON, *_MSGPACK_NAMES), accept)
    except ValueError:
        return JSON
    return MSGPACK if best in _MSGPACK_NAMES else JSON


def read_document(request: falcon.Request) -> Any:
    media_type = (request.content_type or "").partition(";")[0].strip().lower()
    if media_type in _MSGPACK_NAMES:
        return decode(_read_body(request), MSGPACK)
    if media_type == JSON or media_type.endswith("+json") or media_type in _UNLABELLED:
        return decode(_read_body(request), JSON)
    raise Rejected(415, f"send the header 'Content-Type: {JSON}' or 'Content-Type: {MSGPACK}'")


def _read_body(request: falcon.Request) -> bytes:
    too_large = f"the body is over {limits.BODY_BYTES} bytes; send smaller batches"
    if (request.content_length or 0) > limits.BODY_BYTES:
        raise Rejected(413, too_large)
    body: bytes = request.stream.read(limits.BODY_BYTES + 1)
    if len(body) > limits.BODY_BYTES:
        raise Rejected(413, too_large)
    return body


class _Containers:
    """Hooks for a parser, which count what it builds and let other green threads run."""

    def __init__(self) -> None:
        self._values = 0
        self._turn = Turns()

    def array(self, items: list[Any]) -> list[Any]:
        self._values += len(items)
        if self._values > limits.VALUES:
            raise Rejected(413, _TOO_MANY)
        self._turn()
        return items

    def object(self, pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
        fields = self.array(list(pairs))
        if len(fields) > limits.FIELDS:
            raise Rejected(400, f"an object in the body has more than {limits.FIELDS} fields")
        named = dict(fields)
        if len(named) < len(fields):
            [(twice, _)] = Counter(name for name, _ in fields).most_common(1)
            raise Rejected(400, f"the field {twice[:64]!r} is given twice")
        return named


def decode(body: bytes, media_type: str) -> Any:
    if not body:
        raise Rejected(400, "the request needs a body")
    containers = _Containers()
    try:
        if media_type == MSGPACK:
            document = msgpack.unpackb(
                body,
                list_hook=containers.array,
                object_pairs_hook=containers.object,
                max_array_len=2 * MAX_BATCH,
                max_map_len=2 * MAX_BATCH,
                max_ext_len=0,
            )
        elif body.count(b",") + body.count(b"[") > limits.VALUES:
            # The JSON parser has no hook for arrays, so they are counted beforehand.
            raise Rejected(413, _TOO_MANY)
        else:
            document = json.loads(body, object_pairs_hook=containers.object)
    except (RecursionError, msgpack.StackError):
        raise Rejected(400, _TOO_DEEP) from None
    except (ValueError, TypeError) as error:
        name = "MessagePack" if media_type == MSGPACK else "JSON"
        raise Rejected(400, f"the body is not {name}: {str(error)[:200] or 'bad type'}") from None
    _check_nesting(document)
    return document


def _check_nesting(document: Any) -> None:
    turn = Turns()
    level = [document] if type(document) in (dict, list) else []
    for _ in range(limits.NESTING):
        inner = []
        for container in level:
            turn()
            values = container.values() if type(container) is dict else container
            inner += [value for value in values if type(value) in (dict, list)]
        if not inner:
            return
        level = inner
    raise Rejected(400, _TOO_DEEP)


def encode(document: dict[str, Any], media_type: str) -> list[bytes]:
    """The body in pieces. A field may be an iterator, which is sent as a list."""
    if not any(map(_is_long, document.values())):
        return [_pack(document) if media_type == MSGPACK else _to_json(document).encode()]
    return list(_msgpack_pieces(document) if media_type == MSGPACK else _json_pieces(document))


def _pack(value: Any) -> bytes:
    # An error may quote half a surrogate pair, which JSON can carry and UTF-8 cannot.
    packed: bytes = msgpack.packb(value, unicode_errors="replace")
    return packed


def _is_long(value: Any) -> bool:
    return len(value) > _ITEMS_AT_ONCE if type(value) is list else hasattr(value, "__next__")


def _slices(items: Iterable[Any]) -> Iterator[list[Any]]:
    turn, rest = Turns(), iter(items)
    while some := list(islice(rest, _ITEMS_AT_ONCE)):
        yield some
        turn()


def _json_pieces(document: dict[str, Any]) -> Iterator[bytes]:
    for position, (name, value) in enumerate(document.items()):
        yield (b"," if position else b"{") + _to_json(name).encode() + b":"
        if _is_long(value):
            yield b"["
            for number, some in enumerate(_slices(value)):
                yield (b"," if number else b"") + _to_json(some)[1:-1].encode()
            yield b"]"
        else:
            yield _to_json(value).encode()
    yield b"}"


def _msgpack_pieces(document: dict[str, Any]) -> Iterator[bytes]:
    packer = msgpack.Packer()
    yield packer.pack_map_header(len(document))
    for name, value in document.items():
        yield _pack(name)
        if _is_long(value):
            packed = [(len(some), b"".join(map(_pack, some))) for some in _slices(value)]
            yield packer.pack_array_header(sum(count for count, _ in packed))
            yield from (piece for _, piece in packed)
        else:
            yield _pack(value)
