"""The store that several controllers share.

etcd limits a transaction's operations and bytes, so records are not keys of their own. They are
a log of numbered parts, `log/N`, and the key `head` says which parts count. A batch puts its
parts beyond the end, and moves the end with the last one.

Every transaction requires that `leader` still holds the writer's term and that `head` is as the
writer last saw it, and changes `head`. So it is safe to repeat on another member, and one that
is delayed fails once anything else has been written or the term has ended.
"""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterator
from typing import NamedTuple, Optional

from ryu_vswitch.errors import BadInput, NotLeader, NotReady
from ryu_vswitch.intents.store import records as formats
from ryu_vswitch.intents.store.election import LEADER_KEY, Term
from ryu_vswitch.intents.store.gateway import (
    Denied,
    Entry,
    EtcdAccess,
    Gateway,
    Message,
    Unanswered,
    only,
)
from ryu_vswitch.intents.store.records import Changes, Records, decode, difference, encode
from ryu_vswitch.intents.store.replica import Replica, Sweep, Texts, pack, unpack

_HEAD_KEY = "head"
_AFTER_LOG = "log0"
_PARTS_PER_READ = 64


class _Head(NamedTuple):
    format: int
    first: int = 0
    end: int = 0
    weight: int = 0
    writer: str = ""  # different for every transaction, so that its sender can recognise it


class EtcdStore:
    """Anyone may read; writing needs a term from the Election. One caller at a time."""

    def __init__(self, access: EtcdAccess) -> None:
        self._etcd = Gateway(access)
        self._replica = Replica()
        self._head = _Head(formats.FORMAT_VERSION)
        self._last_part = b""
        self._seen_revision = 0
        self._term: Optional[Term] = None
        self._sweep: Optional[Sweep] = None
        self._in_doubt: set[str] = set()
        self._transactions = itertools.count()

    @property
    def exists(self) -> bool:
        """Whether anything had ever been written under this key prefix, at the last read."""
        return self._head.end > 0

    def lead(self, term: Optional[Term]) -> None:
        """Catch up with earlier leaders and write under this term; or stop writing, with None."""
        self._term, self._sweep = None, None
        self._in_doubt = set()
        if term is None:
            return
        self._catch_up()
        self._term = term
        if self._head.format < formats.FORMAT_VERSION:
            self._append(encode(difference(self._decode(), self.load())))

    def load(self) -> Records:
        if self._term is None:
            self._catch_up()
        return formats.upgrade(self._decode(), self._head.format, self._etcd.name)

    def follow(self, seconds: float) -> Optional[Changes]:
        """Wait up to that long for news, and return what changed since the last read.

        Batches come whole. A change of leader ends the wait too. None means: `load` again.
        """
        self._etcd.watch(_HEAD_KEY, f"{LEADER_KEY}\0", self._seen_revision, seconds)
        format_before = self._head.format
        changed = self._catch_up()
        if changed and not format_before == self._head.format == formats.FORMAT_VERSION:
            return None
        try:
            return {
                formats.split_name(name): text and json.loads(text)
                for name, text in changed.items()
            }
        except ValueError as error:
            raise self._damaged(error) from None

    def write(self, changes: Changes) -> None:
        """As Store.write, except that etcd can fall silent with the commit on its way.

        The NotReady then has `details["outcome"] == "unknown"`, and this term's next write,
        even an empty one, takes the batch back. If the term ends first, the next leader finds
        the batch whole or not at all.
        """
        texts = encode(changes)
        if texts or self._in_doubt:
            try:
                self._append(texts)
            except Denied as error:
                raise NotReady(str(error)) from None

    def close(self) -> None:
        self._etcd.close()

    def _append(self, batch: Texts) -> None:
        # Reading first means that a write made without a quorum is never sent, so never in doubt.
        _, (stored, leader) = self._etcd.read(_HEAD_KEY, LEADER_KEY)
        term = self._term
        if term is None or leader.value != term.encode():
            raise NotLeader("this controller is not the leader; nothing changed")
        head, revision = self._parse_head(stored), stored.revision
        texts = {**{name: self._replica.texts.get(name) for name in self._in_doubt}, **batch}

        # A failed write abandons the sweep, whose records it may not have stored.
        sweep, self._sweep = self._sweep, None
        if sweep is None and self._replica.is_outweighed_by(head.weight):
            sweep = Sweep(self._replica, head.end, head.weight)
        parts = pack({**texts, **sweep.take(texts)} if sweep else texts)

        end, (part, weight) = head.end, next(parts)
        for following, more_weight in parts:
            revision = self._swap(term, revision, head, [self._etcd.put(_part_key(end), part)])
            end, part, weight = end + 1, following, weight + more_weight
        operations = [
            self._etcd.put(_part_key(end), part),
            self._etcd.delete(_part_key(end + 1), _AFTER_LOG),
        ]
        head = _Head(formats.FORMAT_VERSION, head.first, end + 1, head.weight + weight)
        if sweep and sweep.done:
            operations.append(self._etcd.delete(_part_key(0), _part_key(sweep.start)))
            head = head._replace(first=sweep.start, weight=head.weight - sweep.weight_before)
            sweep = None

        self._in_doubt.update(texts)
        try:
            self._swap(term, revision, head, operations)
        except Unanswered as error:
            raise NotReady(f"the write was not confirmed: {error}", outcome="unknown") from None
        self._in_doubt.clear()
        self._replica.apply(texts)
        self._head, self._last_part, self._sweep = head, part, sweep

    def _swap(self, term: Term, revision: int, head: _Head, operations: list[Message]) -> int:
        """Replace the head of that revision, with the operations; return its new revision."""
        etcd = self._etcd
        head = head._replace(writer=f"{term.generation}.{next(self._transactions)}")
        value = json.dumps(head._asdict()).encode()
        answer = etcd.transact(
            [etcd.holds(LEADER_KEY, term.encode()), etcd.unchanged(_HEAD_KEY, revision)],
            [etcd.put(_HEAD_KEY, value), *operations],
            [etcd.get(_HEAD_KEY), etcd.get(LEADER_KEY)],
        )
        if answer.succeeded:
            return answer.revision
        stored, leader = map(only, answer.found)
        if stored.value == value:
            return stored.revision
        if leader.value == term.encode():
            raise NotReady("an earlier, delayed write got in the way; nothing changed")
        if answer.repeated and stored.revision != revision:
            raise Unanswered("the leader changed meanwhile")
        raise NotLeader("this controller is no longer the leader; nothing changed")

    def _catch_up(self) -> Texts:
        """Bring the replica up to date, and return what that changed."""
        revision, (stored,) = self._etcd.read(_HEAD_KEY)
        head, known = self._parse_head(stored), self._head.end
        if stored.revision and head == self._head:
            self._seen_revision = revision
            return {}
        try:
            if not stored.revision and self._has_log(revision):
                raise ValueError("its head is missing")
            # The last part we know must still be there, or etcd was restored or has moved on.
            continues = head.first < known <= head.end
            parts = list(self._parts(known - 1, head.end, revision)) if continues else []
            if parts[:1] == [self._last_part]:
                texts = unpack(parts[1:])
            else:
                parts = list(self._parts(head.first, head.end, revision))
                texts = {**dict.fromkeys(self._replica.texts), **unpack(parts)}
        except ValueError as error:
            raise self._damaged(error) from None
        self._head, self._last_part, self._seen_revision = head, b"".join(parts[-1:]), revision
        return self._replica.apply(texts)

    def _parts(self, first: int, end: int, revision: int) -> Iterator[bytes]:
        for start in range(first, end, _PARTS_PER_READ):
            stop = min(start + _PARTS_PER_READ, end)
            request = self._etcd.get(_part_key(start), _part_key(stop), revision)
            (found,) = self._etcd.transact([], [request], []).found
            if len(found) != stop - start:
                raise ValueError(f"a part of its log between {start} and {stop} is missing")
            yield from (entry.value for entry in found)

    def _has_log(self, revision: int) -> bool:
        request = self._etcd.get(_part_key(0), _AFTER_LOG, revision)
        request["request_range"]["limit"] = 1
        return bool(self._etcd.transact([], [request], []).found[0])

    def _parse_head(self, stored: Entry) -> _Head:
        if not stored.revision:
            return _Head(formats.FORMAT_VERSION)
        try:
            fields = json.loads(stored.value)
            formats.check_version(fields["format"], f"the store in etcd at {self._etcd.name}")
            head = _Head(**fields)
            if not 0 <= head.first <= head.end or head.weight < 0:
                raise ValueError
            return head
        except BadInput:
            raise
        except (ValueError, TypeError, KeyError):
            raise self._damaged(ValueError("its head is unreadable")) from None

    def _decode(self) -> Records:
        try:
            return decode(self._replica.texts.items())
        except ValueError as error:
            raise self._damaged(error) from None

    def _damaged(self, error: ValueError) -> BadInput:
        if isinstance(error, BadInput):
            return error
        return BadInput(
            f"the store in etcd at {self._etcd.name} is damaged: {error}. Nothing was overwritten. "
            "Restore a backup under another key prefix with `ryu-vswitch import`"
        )


def _part_key(number: int) -> str:
    return f"log/{number:016}"
