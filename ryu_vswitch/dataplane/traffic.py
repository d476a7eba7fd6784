"""The packets that a reservation is for, worked out from its rules and its hosts' addresses.

Our rules go by MACs, and other apps' mostly by IP addresses. By the matches alone, a rule for any
address would seem to take some packets of every intent.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any, Optional, TypeVar

from ryu_vswitch.dataplane.entries import Rule, fields
from ryu_vswitch.dataplane.packets import Packets, bits, common, packets_of
from ryu_vswitch.dataplane.reconciler import steers
from ryu_vswitch.topology import frames
from ryu_vswitch.topology.hosts import Hosts

_TCP = 6
# By frame type: how its address fields start, and the address of a host that has none.
_FAMILIES = {frames.IPV4: ("ipv4", "0.0.0.0"), frames.IPV6: ("ipv6", "::")}

Found = TypeVar("Found")
_Match = Mapping[str, Any]


class Traffic:
    """`rules` are those of one leg of an intent, or of a slice, each with its dpid."""

    def __init__(self, rules: Sequence[tuple[int, Rule]], hosts: Hosts) -> None:
        self._hosts = hosts
        entering = [(dpid, dict(rule.match)) for dpid, rule in rules if steers(rule)]
        self._senders = [(at, m) for at, m in entering if "in_port" in m and "conj_id" not in m]
        # Only a slice matches its receivers apart from its senders.
        self._receivers = list(
            {m["eth_dst"]: m for _, m in entering if "in_port" not in m}.values()
        )

    def find(
        self,
        dpid: int,
        rule: Rule,
        test: Callable[[Packets], Optional[Found]],
        eth_types: Iterable[int],
    ) -> Optional[Found]:
        """The first result of `test` for the packets that come to one of the rules.

        Those are IP, and frames of `eth_types`. A test that fails a set must fail its subsets.
        """
        match = {name: value for name, value in rule.match if name != "conj_id"}
        # Past the first rule, a packet has another port, and a label.
        changed = {} if steers(rule) else packets_of(rule.match)
        if not test(packets_of(match.items())):
            return None

        def found(at: int, sent: _Match) -> Optional[Found]:
            kinds = self._kinds(at, sent, {*_FAMILIES, *eth_types})
            return next(filter(None, (test({**each, **changed}) for each in kinds)), None)

        senders = [
            (at, sent)
            for at, sent in self._senders
            if (changed or (at == dpid and match.items() <= sent.items())) and found(at, sent)
        ]
        receivers = [to for to in self._receivers if found(dpid, to)] if self._receivers else [{}]
        pairs = (found(at, {**sent, **to}) for (at, sent), to in product(senders, receivers))
        return next(filter(None, pairs), None)

    def has_tcp_with(self, address: str, port: int) -> bool:
        """Whether an end is known to have that IPv4 address, and the port's TCP is included."""
        host = self._hosts.by_address.get(address)
        receivers = [to for to in self._receivers if host and to["eth_dst"] == host.mac]
        for (at, sent), to in product(self._senders, [{}, *receivers]):
            if not host and sent.keys().isdisjoint(("ipv4_src", "ipv4_dst")):
                continue
            kinds = self._kinds(at, {**sent, **to}, [frames.IPV4])
            for packets, end in product(kinds, ("src", "dst")):
                control = fields(ip_proto=_TCP, **{f"ipv4_{end}": address, f"tcp_{end}": port})
                if f"ipv4_{end}" in packets and common(packets, packets_of(control)):
                    return True
        return False

    def _kinds(self, dpid: int, match: _Match, eth_types: Iterable[int]) -> Iterator[Packets]:
        packets = packets_of(match.items())
        for type in sorted(eth_types):
            if match.get("eth_type", type) == type:
                ends = [self._addresses(dpid, match, type, end) for end in ("src", "dst")]
                for source, target in product(*ends):
                    yield {**packets, "eth_type": bits(type), **source, **target}

    def _addresses(self, dpid: int, match: _Match, type: int, end: str) -> list[Packets]:
        """A choice of the addresses that packets have at that end; one empty choice for any."""
        family, unspecified = _FAMILIES.get(type, ("", ""))
        field, mac, by_mac = f"{family}_{end}", match.get(f"eth_{end}"), self._hosts.by_mac
        if not family or field in match:
            return [{}]
        if mac:
            hosts = [by_mac[mac]] if mac in by_mac else []
        else:
            hosts = self._hosts.at((dpid, match.get("in_port", 0))) if end == "src" else []
        known = [address for host in hosts for address in host.addresses]
        own = [address for address in known if (":" in address) == (type == frames.IPV6)]
        return [{field: bits(address)} for address in own or [unspecified]] if known else [{}]
