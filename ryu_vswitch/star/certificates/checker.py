"""Check a star's certificate against a network, in integers and with no solver.

This shares no logic with the code that builds stars, so that a fault there cannot hide here.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Optional

from pydantic import BaseModel, Field, ValidationError

from ryu_vswitch.errors import BadInput, Refused
from ryu_vswitch.network.model import Network
from ryu_vswitch.star.certificates import FORMAT, ROUTINGS
from ryu_vswitch.star.rates import PortRates

# Exact shares of a path through many bundles need more than 64 bits.
_Whole = Annotated[int, Field(strict=True, ge=0, lt=2**4096)]
_Positive = Annotated[int, Field(strict=True, gt=0, lt=2**4096)]


class _Port(BaseModel):
    port: str
    part: _Whole
    send_bps: _Whole
    receive_bps: _Whole


class _Arc(BaseModel):
    source: str
    target: str
    send: dict[str, _Whole]
    receive: dict[str, _Whole]
    scale: Optional[_Positive] = None


class _Path(BaseModel):
    arcs: list[_Whole]
    split: _Positive


class _Pair(BaseModel):
    source: str
    target: str
    paths: list[_Path]


class _Component(BaseModel):
    ports: list[_Port]
    merges: list[tuple[str, str]]
    scale: _Positive
    routing: Literal["ecmp", "two-phase", "shortcut", "paths"]
    splits: list[_Positive] = []
    hubs: dict[str, _Whole] = {}
    flows: list[_Arc] = []
    pairs: list[_Pair] = []
    arcs: list[_Arc]


class _Certificate(BaseModel):
    components: list[_Component] = Field(alias="pieces")


def verify(network: Network, document: Any) -> PortRates:
    components = _parse(document)
    rates, switch_of = _check_ports(network, components)
    owners: dict[object, int] = {}
    for number, component in enumerate(components):
        switches = {switch_of[port.port] for port in component.ports}
        switches.update(name for merge in component.merges for name in merge)
        switches.update(name for arc in component.arcs for name in (arc.source, arc.target))
        for switch in sorted(switches):
            _require(
                switch in network.nodes and network.is_switch(switch),
                f"the network has no switch {switch!r}",
            )
            _require(owners.setdefault(switch, number) == number, f"two components use {switch!r}")
        for part in {port.part for port in component.ports}:
            _require(owners.setdefault(part, number) == number, f"two components hold part {part}")
        _check_component(network, component, switches, switch_of)
    return rates


def _parse(document: Any) -> list[_Component]:
    if not isinstance(document, Mapping) or document.get("format") != FORMAT:
        raise BadInput(f'this is not a star certificate: its "format" should be "{FORMAT}"')
    version = document.get("version")
    if not isinstance(version, (int, float)) or version not in ROUTINGS:
        raise BadInput(
            f"the certificate has version {repr(version)[:40]}; "
            f"this release reads versions up to {max(ROUTINGS)}"
        )
    try:
        components = _Certificate.model_validate(document).components
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"]))
        raise BadInput(f"the certificate is malformed at {place[:200]!r}: {fault['msg']}") from None
    for component in components:
        if component.routing not in ROUTINGS[int(version)]:
            raise BadInput(f"a certificate of version {version} has no {component.routing} routing")
        if component.routing != "paths" and any(arc.scale for arc in component.arcs):
            raise BadInput("only in the paths routing has an arc a scale of its own")
    return components


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise Refused(f"the certificate does not hold: {fault}")


def _check_ports(
    network: Network, components: list[_Component]
) -> tuple[PortRates, dict[str, str]]:
    ports = {port.name: port for port in network.ports()}
    rates = PortRates({}, {})
    for claim in (claim for component in components for claim in component.ports):
        _require(claim.port in ports, f"the network has no port {claim.port!r}")
        _require(claim.port not in rates.send, f"port {claim.port!r} is listed twice")
        port = ports[claim.port]
        for link, rate in (port.ingress, claim.send_bps), (port.egress, claim.receive_bps):
            line_rate = network.links[link].capacity if link else 0
            _require(rate <= line_rate, f"port {claim.port!r} is promised more than its line rate")
        rates.send[claim.port], rates.receive[claim.port] = claim.send_bps, claim.receive_bps
    for name in ports:
        _require(name in rates.send, f"it says nothing of port {name!r}")
    return rates, {name: port.switch for name, port in ports.items()}


def _check_component(
    network: Network, component: _Component, switches: set[str], switch_of: Mapping[str, str]
) -> None:
    send: Counter[str] = Counter()
    receive: Counter[str] = Counter()
    for port in component.ports:
        send[switch_of[port.port]] += port.send_bps
        receive[switch_of[port.port]] += port.receive_bps
    onward: dict[str, Counter[str]] = {switch: Counter() for switch in switches}
    backward: dict[str, Counter[str]] = {switch: Counter() for switch in switches}
    for link in (link for switch in switches for link in network.outgoing[switch]):
        if link.target in switches and link.target != link.source:
            onward[link.source][link.target] += link.capacity
            backward[link.target][link.source] += link.capacity
    for kept, absorbed in component.merges:
        _merge(kept, absorbed, onward, backward, send, receive)

    _require(
        len({(arc.source, arc.target) for arc in component.arcs}) == len(component.arcs),
        "an arc is listed twice",
    )
    for arc in component.arcs:
        name = f"{arc.source!r} to {arc.target!r}"
        _require(arc.source in onward and arc.target in onward, f"{name} joins a merged switch")
        capacity, scale = onward[arc.source][arc.target], arc.scale or component.scale
        load = sum(weight * send[node] for node, weight in arc.send.items())
        load += sum(weight * receive[node] for node, weight in arc.receive.items())
        _require(
            load <= capacity * scale,
            f"{name} may carry {-(-load // scale)} bit/s, but has {capacity}",
        )

    if component.routing == "two-phase":
        _check_two_phase(component, component.arcs, list(+send), list(+receive))
        return
    if component.routing == "shortcut":
        _check_two_phase(component, component.flows, list(+send), list(+receive))
        _check_shortcuts(component, list(+send), list(+receive))
        return
    group_of: dict[str, str] = {}
    for kept, absorbed in reversed(component.merges):
        group_of[absorbed] = group_of.get(kept, kept)
    parts: dict[int, tuple[set[str], set[str]]] = defaultdict(lambda: (set(), set()))
    for port in component.ports:
        for nodes, rate in zip(parts[port.part], (port.send_bps, port.receive_bps)):
            if rate:
                nodes.add(group_of.get(switch_of[port.port], switch_of[port.port]))
    if component.routing == "paths":
        listed = {(pair.source, pair.target): pair.paths for pair in component.pairs}
        for senders, receivers in parts.values():
            for ends in itertools.product(sorted(senders), sorted(receivers)):
                _check_paths(component, *ends, listed.get(ends, []))
        return
    _require(
        len(component.splits) == len(component.arcs), "ECMP needs one split weight for each arc"
    )
    for senders, receivers in parts.values():
        for receiver in sorted(receivers):
            _check_ecmp(component, sorted(senders), receiver)


def _merge(
    kept: str,
    absorbed: str,
    onward: dict[str, Counter[str]],
    backward: dict[str, Counter[str]],
    send: Counter[str],
    receive: Counter[str],
) -> None:
    """Join two groups, if neither direction between them can be a bottleneck."""
    _require(
        kept != absorbed and kept in onward and absorbed in onward,
        f"{kept!r} and {absorbed!r} are not two groups to merge",
    )
    for near, far in (kept, absorbed), (absorbed, kept):
        entering = send[near] + sum(backward[near].values()) - backward[near][far]
        leaving = receive[far] + sum(onward[far].values()) - onward[far][near]
        _require(
            onward[near][far] >= min(entering, leaving),
            f"{near!r} to {far!r} may carry {min(entering, leaving)} bit/s, "
            f"but has {onward[near][far]}",
        )
    for mine, theirs in (onward, backward), (backward, onward):
        mine[kept].pop(absorbed, None)
        for peer, capacity in mine.pop(absorbed).items():
            if peer != kept:
                mine[kept][peer] += capacity
                theirs[peer][kept] += theirs[peer].pop(absorbed)
    for totals in (send, receive):
        totals[kept] += totals.pop(absorbed, 0)


def _check_two_phase(
    component: _Component, flows: list[_Arc], senders: list[str], receivers: list[str]
) -> None:
    """A sender's weights must be a unit flow to the hubs, and a receiver's one from them."""
    _require(sum(component.hubs.values()) == component.scale, "the hubs' shares do not sum to one")
    for side, ends, sign in ("send", senders, 1), ("receive", receivers, -1):
        surplus = {end: Counter({end: component.scale}) for end in ends}
        for arc in flows:
            for end, weight in getattr(arc, side).items():
                if end in surplus:
                    surplus[end][arc.source] -= sign * weight
                    surplus[end][arc.target] += sign * weight
        for end, left in surplus.items():
            left.subtract(component.hubs)
            _require(not any(left.values()), f"the {side} weights of {end!r} are not a unit flow")


def _check_shortcuts(component: _Component, senders: list[str], receivers: list[str]) -> None:
    """A pair's share of an arc is what its two flows put there, less what they put back."""
    ends = [(arc.source, arc.target) for arc in component.arcs]
    _require(
        ends == [(flow.source, flow.target) for flow in component.flows],
        "the flows do not list the same arcs as the weights",
    )
    flow_of, nothing = (
        dict(zip(ends, component.flows)),
        _Arc(source="", target="", send={}, receive={}),
    )
    for arc, flow in zip(component.arcs, component.flows):
        if (arc.send, arc.receive) == (flow.send, flow.receive):
            continue
        back = flow_of.get((arc.target, arc.source), nothing)
        for sender, receiver in itertools.product(senders, receivers):
            share = flow.send.get(sender, 0) + flow.receive.get(receiver, 0)
            share -= back.send.get(sender, 0) + back.receive.get(receiver, 0)
            if sender != receiver:
                _check_share(arc, sender, receiver, share)


def _check_paths(component: _Component, sender: str, receiver: str, paths: list[_Path]) -> None:
    """Each path must lead from the one to the other, and the weights must cover their shares."""
    if sender == receiver:
        return
    _require(bool(paths), f"{sender!r} cannot reach {receiver!r}")
    splits: Counter[int] = Counter()
    for path in paths:
        arcs = [component.arcs[number] for number in path.arcs if number < len(component.arcs)]
        _require(
            len(arcs) == len(path.arcs)
            and [sender, *(arc.target for arc in arcs)]
            == [*(arc.source for arc in arcs), receiver],
            f"a path does not lead from {sender!r} to {receiver!r}",
        )
        for number in path.arcs:
            splits[number] += path.split
    whole = sum(path.split for path in paths)
    for number, split in splits.items():
        arc = component.arcs[number]
        _check_share(arc, sender, receiver, -(-split * (arc.scale or component.scale) // whole))


def _check_share(arc: _Arc, sender: str, receiver: str, share: int) -> None:
    if share > arc.send.get(sender, 0) + arc.receive.get(receiver, 0):
        _require(
            False,
            f"the weights of {arc.source!r} to {arc.target!r} understate the "
            f"traffic from {sender!r} to {receiver!r}",
        )


def _check_ecmp(component: _Component, senders: list[str], receiver: str) -> None:
    """Follow each sender's traffic hop by hop. Shares are rounded up, so none is understated."""
    entering = defaultdict(list)
    for arc, split in zip(component.arcs, component.splits):
        entering[arc.target].append((arc, split))
    hops, queue = {receiver: 0}, [receiver]
    next_hops = defaultdict(list)
    for node in queue:
        for arc, split in entering[node]:
            if arc.source not in hops:
                hops[arc.source] = hops[node] + 1
                queue.append(arc.source)
            if hops[arc.source] == hops[node] + 1:
                next_hops[arc.source].append((arc, split))
    totals = {node: sum(split for _, split in choices) for node, choices in next_hops.items()}
    for sender in senders:
        _require(sender in hops, f"{sender!r} cannot reach {receiver!r}")
        reached = {sender: component.scale}
        for _ in range(hops[sender]):
            holding, reached = reached, {}
            for node, held in holding.items():
                for arc, split in next_hops[node]:
                    share = -(-held * split // totals[node])
                    _check_share(arc, sender, receiver, share)
                    reached[arc.target] = min(component.scale, reached.get(arc.target, 0) + share)
