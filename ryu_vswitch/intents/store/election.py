"""One leader at a time: whoever's etcd lease holds the `leader` key."""

from __future__ import annotations

import contextlib
import json
from typing import NamedTuple, Optional

from ryu_vswitch.errors import BadInput, NotReady, VSwitchError
from ryu_vswitch.intents.store.gateway import Denied, EtcdAccess, Gateway, only

LEADER_KEY = "leader"
_GENERATION_KEY, _OFFER_KEY = "generation", "standby"


class Term(NamedTuple):
    """One spell of leadership. `generation` rises with each; `url` is the leader's API."""

    generation: int
    url: Optional[str]
    lease: int

    def encode(self) -> bytes:
        return json.dumps(self._asdict()).encode()


class Election:
    """Every call raises NotReady while etcd has no quorum."""

    def __init__(self, access: EtcdAccess) -> None:
        self._etcd = Gateway(access)
        self._offer_lease = 0

    def leader(self) -> Optional[Term]:
        _, (leader,) = self._etcd.read(LEADER_KEY)
        return self._decode(leader.value)

    def campaign(self, url: Optional[str], seconds: int, at_least: int = 1) -> Optional[Term]:
        """Start a term that lasts `seconds` unless renewed, or return None if one is running.

        Its generation is above every earlier one in this etcd, and `at_least` that much.
        """
        etcd = self._etcd
        _, (leader, last) = etcd.read(LEADER_KEY, _GENERATION_KEY)
        if leader.revision:
            return None
        if last.revision and not last.value.isdigit():
            raise self._foreign(_GENERATION_KEY)
        lease = int(etcd.call("lease/grant", {"TTL": seconds})["ID"])
        term = Term(max(int(last.value or 0) + 1, at_least), url, lease)
        answer = etcd.transact(
            [etcd.unchanged(LEADER_KEY, 0), etcd.unchanged(_GENERATION_KEY, last.revision)],
            [
                etcd.put(LEADER_KEY, term.encode(), lease),
                etcd.put(_GENERATION_KEY, str(term.generation).encode()),
            ],
            [etcd.get(LEADER_KEY)],
        )
        return term if answer.succeeded or only(answer.found[0]).value == term.encode() else None

    def renew(self, term: Term) -> bool:
        """Extend the term, and say whether it is still running."""
        alive = "TTL" in self._etcd.call("lease/keepalive", {"ID": term.lease})
        return alive and self.leader() == term

    def resign(self, term: Term) -> None:
        """End the term now. If etcd is out of reach, it lapses by itself."""
        with contextlib.suppress(VSwitchError):
            self._etcd.call("lease/revoke", {"ID": term.lease})

    def offer(self, url: str, seconds: int) -> None:
        """Say, for that long, that the standby at this URL has switches and could lead them."""
        etcd, lease = self._etcd, self._offer_lease
        if not (lease and "TTL" in etcd.call("lease/keepalive", {"ID": lease})):
            lease = self._offer_lease = int(etcd.call("lease/grant", {"TTL": seconds})["ID"])
        if self.offered() is None:
            etcd.transact([], [etcd.put(_OFFER_KEY, url.encode(), lease)], [])

    def offered(self) -> Optional[str]:
        """The URL of a standby that has switches, if one has."""
        _, (offer,) = self._etcd.read(_OFFER_KEY)
        return offer.value.decode(errors="replace") or None

    def compact(self, revision: int) -> int:
        """Drop etcd's history before a revision (none for 0), and return the present one.

        Raises BadInput, with the remedy, if etcd does not let this user compact.
        """
        try:
            if revision:
                self._etcd.call("kv/compaction", {"revision": revision})
        except Denied as error:
            raise Denied(
                f"etcd's history is not being compacted, so etcd will fill and then refuse writes "
                f"({error}). Start etcd with --auto-compaction-retention=5m and set "
                "etcd_compaction to 0, or give etcd_user the root role"
            ) from None
        except NotReady as error:
            # Someone else may have compacted further, which does as well.
            if "has been compacted" not in str(error):
                raise
        return self._etcd.read(LEADER_KEY)[0]

    def close(self) -> None:
        self._etcd.close()

    def _decode(self, value: bytes) -> Optional[Term]:
        if not value:
            return None
        try:
            fields = json.loads(value)
            return Term(*(fields[name] for name in Term._fields))
        except (ValueError, TypeError, KeyError):
            raise self._foreign(LEADER_KEY) from None

    def _foreign(self, key: str) -> BadInput:
        return BadInput(f"the key {self._etcd.name}/{key} was not written by ryu-vswitch")
