"""A Mininet network with its own Open vSwitch and controller."""

from __future__ import annotations

import contextlib
import json
import logging
import os
import socket
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Optional, Union

from ryu_vswitch.client import Client
from ryu_vswitch.errors import BadInput, NotFound
from ryu_vswitch.lab.controller import Controller, find_leader, wait_for_health
from ryu_vswitch.lab.errors import LabError, wait_for
from ryu_vswitch.lab.layout import Cable, Layout, from_network, from_topo
from ryu_vswitch.lab.machine import unavailable
from ryu_vswitch.lab.ovs import OpenVSwitch, choose_datapath
from ryu_vswitch.lab.ping import unanswered
from ryu_vswitch.lab.prompt import run_prompt
from ryu_vswitch.lab.sandbox import Sandbox, finish, network_of
from ryu_vswitch.lab.traffic import Flow, Measurement, Rate, Tcp, Traffic, Udp, as_bps
from ryu_vswitch.lab.wiring import Wiring
from ryu_vswitch.network import load_network, to_node_link
from ryu_vswitch.network.generators import DEFAULT_CAPACITY
from ryu_vswitch.network.model import Network

# Long enough for a meter's initial burst of 300 ms to be spent at twice its rate.
WARMUP = 0.5

log = logging.getLogger(__name__)


class Lab:
    """Real switches and hosts, for the length of a `with` block.

        with Lab("fattree,4") as lab:
            lab.client.add("h1", "h16", "20Mbps")
            print(lab.udp("h1", "h16", "40Mbps").rate)

    `source` is a file, fixture or generator, a Network, or a Mininet Topo. `controller` is True
    for `ryu-vswitch run`, False for none, or one or more Controllers. With `shape`, links carry
    no more than their capacity. With `queues`, the default on the kernel datapath, controllers
    may put their queues on the ports. Entering returns once the fabric is discovered.
    """

    def __init__(
        self,
        source: Any,
        controller: Union[bool, Controller, Sequence[Controller], None] = True,
        *,
        shape: bool = True,
        default_capacity: Optional[Rate] = None,
        host_rate: Optional[Rate] = None,
        datapath: str = "auto",
        queues: Optional[bool] = None,
    ) -> None:
        self.layout = _read(source, default_capacity, host_rate)
        if controller is True:
            controller = Controller()
        self.controllers = (
            [controller] if isinstance(controller, Controller) else [*(controller or ())]
        )
        self._shape, self._datapath, self._queues = shape, datapath, queues
        self._targets: list[str] = []
        self._cleanup = contextlib.ExitStack()

    def start(self) -> Lab:
        if reason := unavailable():
            raise LabError(reason)
        with contextlib.ExitStack() as cleanup:
            # Terminals are released last: that waits for the shells, which the sandbox ends.
            afterwards = cleanup.enter_context(contextlib.ExitStack())
            self._sandbox = Sandbox()
            cleanup.callback(self._sandbox.close)
            self._write_topology()
            datapath = choose_datapath(self._sandbox, self._datapath)
            if self._queues is None:
                self._queues = datapath == "kernel" and self._shape
            self._launch(self.controllers)  # They load while the network is built.
            self._ovs = OpenVSwitch(self._sandbox, datapath)
            self._wiring = Wiring(self._sandbox, self._ovs, self._shape, self._queues)
            afterwards.callback(self._wiring.close)
            self._wiring.add(list(self.layout.nodes.values()), self.layout.cables)
            self.connect(*self.controllers)
            self._cleanup = cleanup.pop_all()
        for omission in self.left_out:
            log.warning("%s", omission)
        return self

    def stop(self) -> None:
        for controller in self.controllers:
            controller.client.close()
        self._cleanup.close()

    def __enter__(self) -> Lab:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    # What it is made of

    @property
    def hosts(self) -> list[str]:
        return [node.label for node in self.layout.hosts]

    @property
    def switches(self) -> list[str]:
        return [node.label for node in self.layout.switches]

    @property
    def network(self) -> Network:
        """The topology with the real ports' names, and each node's dpid or addresses."""
        return self.layout.network()

    @property
    def net(self) -> Any:
        """The Mininet object."""
        return self._wiring.net

    @property
    def folder(self) -> Path:
        """Logs, sockets and state; OVS_RUNDIR for the `ovs-*` tools. It goes with the lab."""
        return self._sandbox.folder

    @property
    def datapath(self) -> str:
        return self._ovs.datapath

    @property
    def queues(self) -> bool:
        """Whether the running lab lets controllers put their queues on its ports."""
        return bool(self._queues)

    @property
    def left_out(self) -> list[str]:
        """What the topology asks for and the running lab goes without, such as delay."""
        return self.layout.left_out + self._wiring.left_out(self.layout.cables)

    def ip(self, host: str, ipv6: bool = False) -> str:
        return self.layout.node(host).ipv6 if ipv6 else self.layout.node(host).ip

    def mac(self, host: str) -> str:
        return self.layout.node(host).mac

    def port(self, switch: str, peer: str) -> str:
        """The name of the switch's first port that leads to `peer`."""
        ends = self.layout.between(switch, peer)[0].ends
        return next(end.interface for end in ends if end.node is self.layout.node(switch))

    # Controllers

    @property
    def controller(self) -> Controller:
        if not self.controllers:
            raise LabError("this lab has no controller")
        return self.controllers[0]

    @property
    def leader(self) -> Optional[Controller]:
        """The running controller that says it leads, if any does."""
        return find_leader(self.controllers)[0]

    @property
    def client(self) -> Client:
        return self.controller.client

    @property
    def url(self) -> str:
        return self.controller.url

    def connect(self, *controllers: Union[Controller, str], wait: bool = True) -> None:
        """Give every switch these controllers, starting new ones and ending those left out.

        A string is the target of one that you run yourself, such as "tcp:127.0.0.1:6653".
        Open vSwitch empties its tables on going from no controller to some, and back.
        """
        ours = [each for each in controllers if isinstance(each, Controller)]
        for former in self.controllers:
            if former not in ours:
                former.kill()
        self.controllers = ours
        self._launch([each for each in ours if each.process is None])
        for controller in ours:
            controller.wait_listening()
        self._targets = [each if isinstance(each, str) else each.target for each in controllers]
        self._ovs.set_controllers([s for s in self.layout.switches if s.up], self._targets)
        if wait and ours:
            self.wait_discovered()

    def wait_discovered(self, timeout: float = 60) -> None:
        """Wait until the leader sees just the switches and links that work, and has settled."""
        switches = sum(switch.up for switch in self.layout.switches)
        if not any(controller.has_api for controller in self.controllers):
            wait_for(lambda: self.controller.connections() >= switches, "the switches", timeout)
            return
        links = sum(c.is_trunk and c.has_carrier and not c.silent for c in self.layout.cables)
        self._wait_health(timeout, ready=True, settled=True, switches=switches, links=links)

    def wait_settled(self, timeout: float = 60) -> None:
        """Wait until the leader has nothing left to do, and the datapath follows the tables."""
        self._wait_health(timeout, ready=True, settled=True)

    # Commands

    def run(self, node: str, *command: object, check: bool = True, timeout: float = 60) -> str:
        """Run a command on a node and return its output. A single string is a shell line."""
        process = self.popen(node, *command, stdin=subprocess.DEVNULL)
        return finish(process, f"{node}: {' '.join(map(str, command))}", None, check, timeout)

    def popen(self, node: str, *command: object, **options: Any) -> subprocess.Popen[Any]:
        """Start a command on a node, with text pipes for its output unless told otherwise."""
        words = ["bash", "-c", str(command[0])] if len(command) == 1 else list(map(str, command))
        process: subprocess.Popen[Any] = self._node(node).popen(words, **{"text": True, **options})
        return process

    def spawn(self, *command: object, **options: Any) -> subprocess.Popen[Any]:
        """Start a process on the user's own network, such as etcd, that ends with the lab."""
        return self._sandbox.popen_outside(list(map(str, command)), **options)

    def socket(
        self,
        node: str,
        family: int = socket.AF_INET,
        kind: int = socket.SOCK_STREAM,
        proto: int = 0,
    ) -> socket.socket:
        """A socket of that node, for use in this process."""
        with network_of(self._node(node).pid):
            return socket.socket(family, kind, proto)

    def ofctl(self, command: str, switch: str, *arguments: str, stdin: str = "") -> str:
        """Run ovs-ofctl with OpenFlow 1.3: `lab.ofctl("dump-flows", "s1")`."""
        return self._ovs.ofctl(command, self.layout.node(switch).name, *arguments, stdin=stdin)

    def vsctl(self, *arguments: str) -> str:
        return self._ovs.vsctl(*arguments)

    def appctl(self, *arguments: str) -> str:
        return self._ovs.appctl(*arguments)

    def prompt(self) -> None:
        """Give the user Mininet's prompt, until they leave it."""
        run_prompt(self, self._sandbox)

    # Faults and changes. Two nodes name all links between them; one port or node names its own.

    def link_down(self, first: str, second: Optional[str] = None) -> None:
        cables = self.layout.between(first, second)
        for cable in cables:
            cable.up = False
        self._wiring.apply_state(cables)

    def silence(self, first: str, second: Optional[str] = None) -> None:
        """Lose every frame on a link, in both directions, while its ports stay up."""
        cables = self.layout.between(first, second)
        for cable in cables:
            cable.silent = True
        self._wiring.apply_queues(cables)

    def link_up(self, first: str, second: Optional[str] = None) -> None:
        """Undo `link_down` and `silence`."""
        cables = self.layout.between(first, second)
        silent = [cable for cable in cables if cable.silent]
        for cable in cables:
            cable.up, cable.silent = True, False
        self._wiring.apply_queues(silent)
        self._wiring.apply_state(cables)

    def switch_down(self, name: str) -> None:
        """Cut a switch's power: its tables, connections and links all go."""
        self._wiring.set_power(self.layout.node(name), self.layout.between(name), False)

    def switch_up(self, name: str) -> None:
        switch = self.layout.node(name)
        self._wiring.set_power(switch, self.layout.between(name), True)
        self._ovs.set_controllers([switch], self._targets)

    def add_switch(self, name: str, dpid: Optional[int] = None) -> None:
        nodes = self.layout.add_nodes([(name, True, {"dpid": dpid})])
        self._wiring.add(nodes)
        self._ovs.set_controllers(nodes, self._targets)
        self._write_topology()

    def add_host(self, name: str, switch: str, capacity: Rate = DEFAULT_CAPACITY) -> None:
        """A running controller knows the new host by its addresses, not yet by its name."""
        self.layout.node(switch)
        nodes = self.layout.add_nodes([(name, False, {})])
        cable = self._new_cable(name, switch, capacity)
        self._wiring.add(nodes, [cable])
        self._announce(cable)

    def add_link(self, first: str, second: str, capacity: Rate = DEFAULT_CAPACITY) -> None:
        cable = self._new_cable(first, second, capacity)
        self._wiring.add(cables=[cable])
        self._announce(cable)

    def move_host(self, host: str, switch: str) -> None:
        """Plug a host into a new port of `switch`. It says nothing until it has cause to."""
        cable = self.layout.between(host)[0]
        old = next(end for end in cable.ends if end.node is not self.layout.node(host))
        self._wiring.replug(cable, old, self.layout.new_end(self.layout.node(switch), old.capacity))
        self._announce(cable)

    # Traffic

    def ping(self, src: str, dst: str, ipv6: bool = False, timeout: int = 2) -> bool:
        return not unanswered(self.popen, [src], {self.ip(dst, ipv6): dst}, timeout)

    def pingall(self, ipv6: bool = False, timeout: int = 2) -> list[tuple[str, str]]:
        """Ping once between all hosts, and return the pairs that got no answer."""
        targets = {self.ip(host, ipv6): host for host in self.hosts}
        return unanswered(self.popen, self.hosts, targets, timeout)

    def traffic(self, *flows: Flow, seconds: float = 600, warmup: float = WARMUP) -> Traffic:
        """Start flows, and return once the warm-up is over."""
        return Traffic(self._sandbox, self.layout, self.socket, flows, seconds, warmup)

    def measure(
        self, *flows: Flow, seconds: float = 2, warmup: float = WARMUP
    ) -> list[Measurement]:
        """Run flows side by side, and return a measurement for each."""
        return self.traffic(*flows, seconds=seconds, warmup=warmup).wait()

    def udp(
        self,
        src: str,
        dst: str,
        rate: Rate,
        seconds: float = 2,
        warmup: float = WARMUP,
        **more: Any,
    ) -> Measurement:
        return self.measure(Udp(src, dst, rate, **more), seconds=seconds, warmup=warmup)[0]

    def tcp(
        self, src: str, dst: str, seconds: float = 3, warmup: float = WARMUP, **more: Any
    ) -> Measurement:
        return self.measure(Tcp(src, dst, **more), seconds=seconds, warmup=warmup)[0]

    def _node(self, name: str) -> Any:
        return self.net[self.layout.node(name).name]

    def _launch(self, controllers: Sequence[Controller]) -> None:
        for controller in controllers:
            controller.attach(self._sandbox, bool(self._queues))
            controller.start(wait=False)

    def _write_topology(self) -> None:
        (self.folder / "topology.json").write_text(json.dumps(to_node_link(self.network)))

    def _new_cable(self, first: str, second: str, capacity: Rate) -> Cable:
        nodes = self.layout.node(first), self.layout.node(second)
        return self.layout.add_cable(*(self.layout.new_end(n, as_bps(capacity)) for n in nodes))

    def _announce(self, cable: Cable) -> None:
        """Tell the controller a new cable's capacity: it read the topology when it started."""
        self._write_topology()
        leader = self.leader

        def told() -> bool:
            try:
                for end in cable.ends:
                    if leader and end.node.is_switch:
                        leader.client.set_capacity(end.interface, end.capacity)
            except NotFound:
                return False
            return True

        wait_for(told, "the controller to see the new ports")

    def _wait_health(self, timeout: float, **wanted: object) -> None:
        wait_for_health(self.controllers, wanted, timeout)
        if self.layout.switches:
            # A barrier's reply comes before cached datapath flows follow the new rules.
            self.appctl("revalidator/wait")


def _read(source: Any, default_capacity: Optional[Rate], host_rate: Optional[Rate]) -> Layout:
    rates = [None if rate is None else as_bps(rate) for rate in (default_capacity, host_rate)]
    if isinstance(source, (str, os.PathLike)):
        source = load_network(os.fspath(source), rates[0], rates[1])
    if isinstance(source, Network):
        return from_network(source)
    if hasattr(source, "isSwitch") and not isinstance(source, type):
        return from_topo(source, *rates)
    raise BadInput(f"a lab is built from a name, a Network or a Topo instance, not {source!r}")
