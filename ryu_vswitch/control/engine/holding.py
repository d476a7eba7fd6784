"""Holds a booking's fragments and double-tagged frames to it, once a sample shows that it has any.

dataplane/hidden_fields.py says why its ordinary rules miss them.
"""

from __future__ import annotations

from collections.abc import Container, Iterator
from typing import Optional

from ryu_vswitch.control.engine.clock import Clock
from ryu_vswitch.control.engine.rerouting import Rerouting
from ryu_vswitch.control.engine.state import State
from ryu_vswitch.dataplane.entries import VLAN_PRESENT, Fields, Rule, fields
from ryu_vswitch.dataplane.hidden_fields import FRAGMENTS, STACKED_TAGS, as_seen
from ryu_vswitch.dataplane.packets import covers, packets_of
from ryu_vswitch.openflow.channel import HiddenFieldsSampled
from ryu_vswitch.topology.datagrams import ip_fields
from ryu_vswitch.topology.frames import unwrap
from ryu_vswitch.topology.inventory import PortId

# A look goes through all the intents of a port, which can be thousands.
_SECONDS_BETWEEN_LOOKS = 0.1


class Holding:
    """`claimed` has the intents that requests are changing."""

    def __init__(
        self, state: State, clock: Clock, rerouting: Rerouting, claimed: Container[str]
    ) -> None:
        self._state, self._clock, self._rerouting, self._claimed = state, clock, rerouting, claimed
        self._next_look: dict[PortId, float] = {}

    def sampled(self, event: HiddenFieldsSampled) -> None:
        port_id, now = (event.channel.dpid, event.port), self._clock.now
        leaving = self._state.snapshot.leaving.get(port_id)
        if not leaving or leaving.target or now < self._next_look.get(port_id, now):
            return
        self._next_look[port_id] = now + _SECONDS_BETWEEN_LOOKS
        tags, type, payload = unwrap(event.frame)
        packet = fields(
            in_port=event.port,
            eth_dst=event.frame[:6].hex(":"),
            eth_src=event.frame[6:12].hex(":"),
            vlan_vid=VLAN_PRESENT | tags[0][1] if tags else 0,
            eth_type=type,
            **ip_fields(type, payload),
        )
        owners = self._owners(leaving.link.reverse, port_id[0], packet)
        if found := max(owners, key=lambda owner: owner[0].priority, default=None):
            rule, id, index = found
            kind = STACKED_TAGS if len(tags) > 1 else FRAGMENTS
            is_due = as_seen(rule.match, kind) and id not in self._claimed
            if is_due and self._state.reservations.hold(id, index, kind):
                self._rerouting.renew({id})

    def _owners(
        self, link: Optional[str], dpid: int, packet: Fields
    ) -> Iterator[tuple[Rule, str, int]]:
        """The rules that would take the packet if they saw all of it, with intent and leg."""
        state, whole = self._state, packets_of(packet)
        target = dict(packet)["eth_dst"]
        for id in state.registry.on_links([link] if link else []):
            for index, circuit in enumerate(state.reservations.circuits.get(id, ())):
                for rule in circuit.rules_to(target) if circuit.dpid == dpid else ():
                    if covers(packets_of(rule.match), whole):
                        yield rule, id, index
            state.pause()
