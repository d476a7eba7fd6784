"""A copy in memory of a log of changes, and the plan that keeps that log short.

The log is text, a line for each change: `name document`, or the name alone for a deletion.
A batch is cut into compressed parts, so neither its size nor a record's has a limit.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Optional

Texts = Mapping[str, Optional[str]]

_PART_BYTES = 256 * 1024
# What a part costs beyond its text, which keeps the number of small parts down too.
_PART_OVERHEAD = 512
_SLACK_BYTES = 256 * 1024
_SWEEP_BYTES = 64 * 1024


def pack(texts: Texts) -> Iterator[tuple[bytes, int]]:
    """Yield the parts of a batch, each with its weight in the log."""
    pending = bytearray()
    for name, text in texts.items():
        pending += (f"{name}\n" if text is None else f"{name} {text}\n").encode()
        while len(pending) > _PART_BYTES:
            yield zlib.compress(pending[:_PART_BYTES], 1), _PART_BYTES + _PART_OVERHEAD
            del pending[:_PART_BYTES]
    yield zlib.compress(pending, 1), len(pending) + _PART_OVERHEAD


def unpack(parts: Iterable[bytes]) -> dict[str, Optional[str]]:
    """Return the net effect of consecutive whole batches, or raise ValueError."""
    texts: dict[str, Optional[str]] = {}
    rest = ""
    for part in parts:
        try:
            *lines, rest = (rest + zlib.decompress(part).decode("ascii")).split("\n")
        except zlib.error:
            raise ValueError("a part of its log does not match its checksum") from None
        for line in filter(None, lines):
            name, _, text = line.partition(" ")
            texts[name] = text or None
    if rest:
        raise ValueError("its log ends within a record")
    return texts


class Replica:
    """The live records as text, by name."""

    def __init__(self) -> None:
        self.texts: dict[str, str] = {}
        self._bytes = 0

    def apply(self, texts: Texts) -> dict[str, Optional[str]]:
        """Make the changes, and return those that made a difference."""
        changed = {name: text for name, text in texts.items() if self.texts.get(name) != text}
        for name, text in changed.items():
            if name in self.texts:
                self._bytes -= len(name) + len(self.texts.pop(name))
            if text is not None:
                self.texts[name] = text
                self._bytes += len(name) + len(text)
        return changed

    def is_outweighed_by(self, log_weight: int) -> bool:
        return log_weight > 2 * self._bytes + _SLACK_BYTES


class Sweep:
    """Writes every live record again, a few with each batch; the log before it can then go.

    So no request ever waits for a whole snapshot, and a sweep that is cut short does no harm.
    """

    def __init__(self, replica: Replica, start: int, weight_before: int) -> None:
        self.start = start
        self.weight_before = weight_before
        self._replica = replica
        self._names = list(replica.texts)

    @property
    def done(self) -> bool:
        return not self._names

    def take(self, batch: Texts) -> Texts:
        """Return records to go with a batch: more than its own size, so the sweep keeps ahead."""
        room = _SWEEP_BYTES + 2 * sum(len(name) + len(text or "") for name, text in batch.items())
        texts = {}
        while self._names and room > 0:
            name = self._names.pop()
            if name in self._replica.texts and name not in batch:
                texts[name] = self._replica.texts[name]
                room -= len(name) + len(texts[name])
        return texts
