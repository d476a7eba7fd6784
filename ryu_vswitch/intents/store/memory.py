"""A store that forgets, for dry runs and tests."""

from __future__ import annotations

from ryu_vswitch.intents.store.records import Changes, Records, decode, encode


class MemoryStore:
    """Keeps records as text, so that callers see the same copies a real store would give."""

    def __init__(self) -> None:
        self._texts: dict[str, str] = {}

    def load(self) -> Records:
        return decode(self._texts.items())

    def write(self, changes: Changes) -> None:
        for name, text in encode(changes).items():
            if text is None:
                self._texts.pop(name, None)
            else:
                self._texts[name] = text

    def close(self) -> None:
        pass
