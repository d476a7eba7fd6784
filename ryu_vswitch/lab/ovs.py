"""A lab's own Open vSwitch."""

from __future__ import annotations

import contextlib
import os
import socket
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path

from ryu_vswitch.errors import BadInput
from ryu_vswitch.lab.errors import LabError, wait_for
from ryu_vswitch.lab.layout import End, Node
from ryu_vswitch.lab.sandbox import SO_RCVBUFFORCE, SO_SNDBUFFORCE, Sandbox, favour, libc_call
from ryu_vswitch.ovsdb.messages import CONSENT

DATAPATHS = ("auto", "kernel", "user")

_SYS_PIDFD_OPEN, _SYS_PIDFD_GETFD = 434, 438
_SEND_BUFFER, _RECEIVE_BUFFER = 512 << 20, 4 << 20
# From nobody to nobody, with the EtherType set aside for experiments.
_IDLE_FRAME = "0276730000fe" + "0276730000ff" + "88b5" + "00" * 46


def choose_datapath(sandbox: Sandbox, wanted: str) -> str:
    if wanted not in DATAPATHS:
        raise BadInput(f"the datapath is one of {', '.join(DATAPATHS)}, not {wanted!r}")
    if wanted == "user":
        return wanted
    try:
        sandbox.run("ovs-dpctl", "add-dp", "system@trial")
    except LabError:
        if wanted == "kernel":
            raise LabError("this kernel has no Open vSwitch module") from None
        return "user"
    sandbox.run("ovs-dpctl", "del-dp", "system@trial")
    return "kernel"


class OpenVSwitch:
    """An ovsdb-server and an ovs-vswitchd whose files and devices are all in one sandbox."""

    def __init__(self, sandbox: Sandbox, datapath: str = "auto") -> None:
        self._sandbox = sandbox
        self.datapath = choose_datapath(sandbox, datapath)
        # The ports that Open vSwitch itself shapes, by a QoS that a controller may replace.
        self.lent: set[End] = set()
        sandbox.run("ovsdb-tool", "create", str(sandbox.folder / "conf.db"))
        self.start_database()
        self.vsctl("--no-wait", "--retry", "init")
        self._control = sandbox.folder / "ovs-vswitchd.ctl"
        self.start_vswitchd()

    def start_database(self) -> None:
        """Start ovsdb-server, or start it again after its `database` process has ended."""
        file, address = self._sandbox.folder / "conf.db", self._sandbox.folder / "db.sock"
        address.unlink(missing_ok=True)
        self.database = self._daemon(
            "ovsdb-server", address, str(file), f"--remote=punix:{address}"
        )

    def start_vswitchd(self) -> None:
        """Start ovs-vswitchd, or start it again after its `process` has ended."""
        only_user = ["--disable-system"] if self.datapath == "user" else []
        self._control.unlink(missing_ok=True)
        self.process = self._daemon("ovs-vswitchd", self._control, *only_user)
        favour(self.process)
        # This also waits for ovs-vswitchd, whose control socket opens before it has its commands.
        self._noop_qos = self.vsctl("create", "qos", "type=linux-noop").strip()
        if self.datapath == "user":
            # Of two cached flows that overlap, as when a narrow intent gives way to a wide one,
            # Open vSwitch 3.1.0 may update the wrong one. Exact flows cannot overlap.
            self.appctl("upcall/disable-megaflows")
        self._has_sent = False

    def vsctl(self, *arguments: str) -> str:
        return self._sandbox.run("ovs-vsctl", "--timeout=100", *arguments)

    def ofctl(self, *arguments: str, stdin: str = "") -> str:
        return self._sandbox.run("ovs-ofctl", "-O", "OpenFlow13", *arguments, stdin=stdin)

    def appctl(self, *arguments: str) -> str:
        return self._sandbox.run("ovs-appctl", "--target", str(self._control), *arguments)

    def add(self, switches: Sequence[Node] = (), ports: Sequence[End] = ()) -> None:
        """Make bridges and give them ports, in one transaction."""
        commands = []
        for switch in switches:
            commands += [
                f"add-br {switch.name}",
                f"set bridge {switch.name} fail_mode=secure"
                f" protocols={switch.options.get('protocols') or 'OpenFlow13'}"
                f" datapath_type={'system' if self.datapath == 'kernel' else 'netdev'}"
                f" other_config:datapath-id={switch.dpid:016x} other_config:dp-desc={switch.name}"
                " other_config:disable-in-band=true",
            ]
        for port in ports:
            # Without this QoS, Open vSwitch may remove the qdisc that shapes the port.
            qos = self._noop_qos
            if port in self.lent:
                qos = f"@q{port.node.dpid}_{port.number}"
                commands.append(
                    f"--id={qos} create qos type=linux-htb other_config:max-rate={port.capacity}"
                )
                qos += f" external_ids:{CONSENT}=true"
            commands += [
                f"add-port {port.node.name} {port.interface} qos={qos}",
                f"set interface {port.interface} ofport_request={port.number}",
            ]
        self._transact(commands)
        failures = self.vsctl("--bare", "--columns=error", "find", "interface", "error!=[]")
        if failures.strip():
            raise LabError(f"Open vSwitch: {failures.strip().splitlines()[0]}")
        if ports and self.datapath == "user":
            self._enlarge_buffers(ports[0])

    def set_controllers(self, switches: Iterable[Node], targets: Sequence[str]) -> None:
        commands = []
        for switch in switches:
            rows = [f"@c{switch.dpid}_{index}" for index in range(len(targets))]
            commands += [
                # The shortest wait between attempts that can be asked for, though 3.1 ignores it.
                f'--id={row} create controller target="{target}" max_backoff=1000'
                " connection_mode=out-of-band"
                for row, target in zip(rows, targets)
            ]
            commands.append(f"set bridge {switch.name} controller=[{','.join(rows)}]")
        self._transact(commands)

    def _transact(self, commands: Sequence[str]) -> None:
        if commands:
            self.vsctl(*(word for command in commands for word in ("--", *command.split())))

    def _daemon(self, program: str, ready: Path, *arguments: str) -> subprocess.Popen[bytes]:
        log = self._sandbox.folder / f"{program}.log"
        with log.open("ab") as output:
            process = self._sandbox.popen(
                [
                    *(program, *arguments, "--pidfile", "-vsyslog:off", "-vconsole:info"),
                    f"--unixctl={log.with_suffix('.ctl')}",
                ],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        wait_for(lambda: ready.exists() or process.poll() is not None, program, interval=0.005)
        if process.returncode is not None:
            raise LabError(f"{program} did not start: {log.read_text().strip()}")
        return process

    def _enlarge_buffers(self, any_port: End) -> None:
        """Keep the userspace datapath's ports independent of each other and of the scheduler.

        It sends on all ports through one packet socket, and frames that wait in a shaped port's
        queue count against that socket's buffer: at the default size, ninety of them stop every
        port. Each port's receive buffer is as small, and overflows when the process is kept off
        the CPU for 10 ms. The default is machine-wide, so resize these very sockets instead.
        """
        if not self._has_sent:  # The sending socket is opened on first use.
            action = f"in_port=controller packet={_IDLE_FRAME} actions=output:{any_port.number}"
            bridge = any_port.node.name
            self._sandbox.run(
                "ovs-ofctl", "-O", "OpenFlow10,OpenFlow13", "packet-out", bridge, action
            )
            self._has_sent = True
        # Linux has pidfd_getfd from 5.6; before that the lab runs with the default buffers.
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            process = libc_call("syscall", _SYS_PIDFD_OPEN, self.process.pid, 0)
            stack.callback(os.close, process)
            for number in self._packet_sockets():
                copy = libc_call("syscall", _SYS_PIDFD_GETFD, process, number, 0)
                with socket.socket(fileno=copy) as shared:
                    shared.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, _SEND_BUFFER)
                    shared.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, _RECEIVE_BUFFER)

    def _packet_sockets(self) -> Iterable[int]:
        process = Path(f"/proc/{self.process.pid}")
        rows = (process / "net/packet").read_text().splitlines()[1:]
        wanted = {f"socket:[{row.split()[-1]}]" for row in rows}
        for descriptor in (process / "fd").iterdir():
            with contextlib.suppress(FileNotFoundError):
                if os.readlink(descriptor) in wanted:
                    yield int(descriptor.name)
