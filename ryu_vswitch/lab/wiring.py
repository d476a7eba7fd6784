"""Build a layout out of Mininet nodes, veth pairs and queues, and change it while it runs."""

from __future__ import annotations

import os
import subprocess
from collections.abc import Sequence
from typing import Any

from ryu_vswitch.lab.errors import LabError
from ryu_vswitch.lab.layout import Cable, End, Node
from ryu_vswitch.lab.machine import import_mininet
from ryu_vswitch.lab.ovs import OpenVSwitch
from ryu_vswitch.lab.sandbox import Sandbox, finish, network_of, set_sysctl
from ryu_vswitch.network.values import counted

_FRAME_BYTES = 1518
_BUCKET_SECONDS, _QUEUE_SECONDS = 0.01, 0.1
# What a veth claims to carry; a faster link is not worth a queue.
_UNSHAPED_FROM = 10**10


class Wiring:
    """Keeps `net`, an ordinary Mininet object, true to what is built.

    Mininet makes the nodes. Links are made here, in batches: Mininet starts several processes
    for each, and names namespaces by process ids that mean nothing inside the sandbox.
    """

    def __init__(
        self, sandbox: Sandbox, ovs: OpenVSwitch, shape: bool, queues: bool = False
    ) -> None:
        import_mininet()
        from mininet.net import Mininet

        self._sandbox, self._ovs, self._shape = sandbox, ovs, shape
        self._has_netem, self._lends = True, queues
        self._filtered: set[End] = set()
        # Mininet's own initialisation would change machine-wide limits for good.
        inited, Mininet.inited = Mininet.inited, True
        self.net = Mininet(controller=None, build=False)
        Mininet.inited = inited
        self.net.built = True

    def close(self) -> None:
        """Release the nodes' terminals, once the sandbox has ended their shells."""
        for node in self.net.hosts + self.net.switches:
            node.cleanup()

    def add(self, nodes: Sequence[Node] = (), cables: Sequence[Cable] = ()) -> None:
        for node in nodes:
            self._add_node(node)
        ends = [end for cable in cables for end in cable.ends]
        ports = [end for end in ends if end.node.is_switch]
        lent = self._lend(ports)
        self._sandbox.batch(
            "ip",
            [
                f"link add {self._device(near)} type veth peer {self._device(far)}"
                for near, far in (cable.ends for cable in cables)
            ]
            + [f"link set dev {port.interface} up" for port in ports]
            # Each of Open vSwitch's queues holds this many packets.
            + [f"link set dev {p.interface} txqueuelen {_limit(p) // _FRAME_BYTES}" for p in lent],
        )
        for cable in cables:
            self._register(cable)
        self._ovs.add([node for node in nodes if node.is_switch], ports)
        for end in ends:
            if not end.node.is_switch:
                self._prepare_host_interface(end)
        for node in nodes:
            if not node.is_switch:
                self._configure_host(node)
        self.apply_queues(cables, new=True)

    def set_power(self, switch: Node, cables: Sequence[Cable], up: bool) -> None:
        if switch.up == up:
            return
        switch.up = up
        if up:
            self._ovs.add([switch], [e for cable in cables for e in cable.ends if e.node is switch])
        self.apply_state(cables)
        if not up:
            self._ovs.vsctl("del-br", switch.name)

    def replug(self, cable: Cable, old: End, new: End) -> None:
        """Move a cable's switch end. The host keeps its interface, and sees the carrier blink."""
        self._ovs.vsctl("del-port", old.interface)
        steps = [f"{old.interface} down", f"{old.interface} name {new.interface}"]
        self._sandbox.batch("ip", [f"link set dev {s}" for s in [*steps, f"{new.interface} up"]])
        interface = self.net[old.node.name].intf(old.interface)
        interface.node.delIntf(interface)
        interface.name, interface.node = new.interface, self.net[new.node.name]
        interface.node.addIntf(interface, port=new.number)
        cable.ends = (new, cable.ends[1]) if cable.ends[0] is old else (cable.ends[0], new)
        if old in self._ovs.lent:
            self._ovs.lent.add(new)
        self._ovs.add(ports=[new])

    def apply_state(self, cables: Sequence[Cable]) -> None:
        """Set cables up or down. A host's own end stays up, to keep its addresses and routes."""
        self._batch(
            "ip",
            [
                (end, f"link set dev {end.interface} {'up' if cable.has_carrier else 'down'}")
                for cable in cables
                for end in [end for end in cable.ends if end.node.is_switch] or cable.ends
            ],
        )

    def apply_queues(self, cables: Sequence[Cable], new: bool = False) -> None:
        lines = []
        for cable in cables:
            for end in cable.ends:
                if end in self._ovs.lent:
                    lines += [(end, line) for line in self._silence_lent(end, cable.silent)]
                    continue
                queues = self._queues(cable, end) or ([] if new else ["root handle 4: pfifo"])
                lines += [(end, f"qdisc replace dev {end.interface} {queue}") for queue in queues]
        try:
            self._batch("tc", lines)
        except LabError as error:
            if "kind is unknown" not in str(error) or not any("netem" in x for _, x in lines):
                raise
            self._has_netem = False
            self.apply_queues(cables, new)

    def left_out(self, cables: Sequence[Cable]) -> list[str]:
        """What these cables ask for and the kernel cannot do."""
        if self._has_netem:
            return []
        parts = [
            f"the {name} of {counted(count, 'link')}"
            for name in ("delay", "jitter", "loss")
            if (count := sum(any(name in end.queue for end in cable.ends) for cable in cables))
        ]
        return [f"the kernel lacks netem (sch_netem), so the lab left out {' and '.join(parts)}"]

    def _lend(self, ports: Sequence[End]) -> list[End]:
        """Leave to Open vSwitch the ports that need only a rate. A port has just one root qdisc."""
        lent = [
            port
            for port in (ports if self._lends and self._shape else ())
            if 0 < port.capacity < _UNSHAPED_FROM and not port.queue.keys() & {"delay", "loss"}
        ]
        self._ovs.lent.update(lent)
        return lent

    def _silence_lent(self, end: End, silent: bool) -> list[str]:
        """Its root qdisc is not the lab's to replace, so a filter in front of that drops all."""
        if silent == (end in self._filtered):
            return []
        self._filtered ^= {end}
        if not silent:
            return [f"qdisc delete dev {end.interface} clsact"]
        return [
            f"qdisc add dev {end.interface} clsact",
            f"filter add dev {end.interface} egress matchall action drop",
        ]

    def _queues(self, cable: Cable, end: End) -> list[str]:
        if cable.silent:
            return ["root handle 3: blackhole"]
        queues = []
        if self._shape and 0 < end.capacity < _UNSHAPED_FROM:
            bucket = max(int(end.capacity / 8 * _BUCKET_SECONDS), 2 * _FRAME_BYTES)
            limit = _limit(end)
            queues.append(f"root handle 1: tbf rate {end.capacity}bit burst {bucket} limit {limit}")
        delay, jitter, loss = (end.queue.get(key) for key in ("delay", "jitter", "loss"))
        if self._has_netem and (delay or loss):
            queues.append(
                f"{'parent 1:1' if queues else 'root'} handle 2: netem"
                f" delay {delay or 0} {jitter or ''} loss {loss or 0}%"
            )
        return queues

    def _batch(self, tool: str, lines: Sequence[tuple[End, str]]) -> None:
        """Run each line in the namespace of its end."""
        self._sandbox.batch(tool, [line for end, line in lines if end.node.is_switch])
        for end, line in lines:
            if not end.node.is_switch:
                self._on_host(end.node, tool, *line.split())

    def _on_host(self, host: Node, *command: str) -> None:
        process = self.net[host.name].popen(list(command), text=True)
        finish(process, f"{host.name}: {' '.join(command)}")

    def _device(self, end: End) -> str:
        if end.node.is_switch:
            return f"name {end.interface}"
        return f"name {end.interface} netns /proc/{self.net[end.node.name].pid}/ns/net"

    def _add_node(self, node: Node) -> None:
        from mininet.node import Host, OVSSwitch

        if node.is_switch:
            cls = self._in_sandbox(OVSSwitch, dpctl=_dpctl, isOldOVS=lambda _: False)
            self.net.addSwitch(node.name, cls, dpid=f"{node.dpid:x}", datapath=self._ovs.datapath)
            return
        options = {**node.options, "ip": f"{node.ip}/{node.prefix_length}", "mac": node.mac}
        cls = self._in_sandbox(options.pop("cls", None) or Host)
        host = self.net.addHost(node.name, cls, **options)
        host.cmd("mount -t proc proc /proc")  # So that `ps` and `kill` agree on process ids.
        with network_of(host.pid):
            # Addresses work at once, and hosts say nothing unasked for long.
            set_sysctl("ipv6/conf/default/disable_ipv6", 0)
            set_sysctl("ipv6/conf/default/accept_dad", 0)
            set_sysctl("ipv6/conf/default/router_solicitations", 0)

    def _in_sandbox(self, base: type, **members: Any) -> type:
        def popen(_: Any, command: Sequence[str], **options: Any) -> subprocess.Popen[Any]:
            # Mininet lets a shell inherit all that is inheritable, such as pytest's pipes.
            return self._sandbox.popen(command, **{**options, "close_fds": True})

        # A switch class's own set-up would look for the machine's Open vSwitch.
        return type(base.__name__, (base,), {"_popen": popen, "isSetup": True, **members})

    def _register(self, cable: Cable) -> None:
        from mininet.link import Link

        made = type("Link", (Link,), {"makeIntfPair": staticmethod(lambda *_, **__: None)})
        sides: dict[str, Any] = {}
        for side, end in enumerate(cable.ends, 1):
            address = (cable.options.get(f"params{side}") or {}).get("ip")
            sides[f"node{side}"] = self.net[end.node.name]
            sides[f"port{side}"], sides[f"intfName{side}"] = end.number, end.interface
            sides[f"params{side}"] = {"up": None, "ip": address}
        self.net.links.append(made(**sides))

    def _prepare_host_interface(self, end: End) -> None:
        # The userspace datapath neither completes checksums nor segments, so TCP needs these off.
        offloads = ("tx", "off", "tso", "off", "gso", "off", "gro", "off")
        self._on_host(end.node, "ethtool", "-K", end.interface, *offloads)
        if self.net[end.node.name].defaultIntf().name != end.interface:
            self._on_host(end.node, "ip", "link", "set", "dev", end.interface, "up")

    def _configure_host(self, node: Node) -> None:
        host = self.net[node.name]
        if not host.intfs:
            host.configDefault(ip=None, mac=None)
            return
        interface = host.defaultIntf()
        # Set while the link is down, so that no frame ever carries the veth's random address.
        self._on_host(node, "ip", "link", "set", "dev", interface.name, "address", node.mac)
        interface.mac = node.mac
        host.configDefault(mac=None)
        if os.path.exists("/proc/sys/net/ipv6"):
            self._on_host(node, "ip", "address", "add", f"{node.ipv6}/64", "dev", interface.name)


def _limit(end: End) -> int:
    """The bytes that may wait at a shaped end."""
    stated = int(end.queue.get("max_queue_size", 0)) * _FRAME_BYTES
    return stated or max(int(end.capacity / 8 * _QUEUE_SECONDS), 20 * _FRAME_BYTES)


def _dpctl(switch: Any, command: str, *arguments: str) -> str:
    output: str = switch.cmd("ovs-ofctl -O OpenFlow13", command, switch, *arguments)
    return output
