"""The private namespaces that hold a lab, and their end.

Every process of a lab is born in one PID namespace. Its first process only waits for a pipe from
the lab's owner to close, so however the owner ends, the kernel ends all the rest.

The switches live in a network namespace whose 127.0.0.0/8 is routed, over a veth pair, to the
owner's loopback. A controller can thus stay beside its users and etcd, listen on loopback only,
and still be reached by the switches with no relay.
"""

from __future__ import annotations

import contextlib
import ctypes
import ipaddress
import os
import resource
import shlex
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Optional

from ryu_vswitch.lab.errors import LabError
from ryu_vswitch.lab.machine import search_path

UPLINK = "uplink"
# Socket options with which root may pass the machine-wide limits on buffers.
SO_SNDBUFFORCE, SO_RCVBUFFORCE = 32, 33

_CLONE_NEWPID, _CLONE_NEWNET = 0x20000000, 0x40000000
# As process 1, its `kill -1` reaches exactly the processes of the lab.
_KEEPER = f"""
[ $$ = 1 ] || exit
read -r _
kill -KILL -1
ip link delete {UPLINK}
rm -rf -- "$1" || {{ sleep 1; rm -rf -- "$1"; }}
"""
# With ARP off a frame goes to the sender's own address, so both ends share one.
_UPLINK_MAC = "02:76:73:00:00:01"
_FIRST_UPLINK_ADDRESS = ipaddress.IPv4Address("127.128.0.0")
_FAVOURED = -10


def libc_call(function: str, *arguments: int) -> int:
    """Call what the `os` module offers only from Python 3.12, or not at all."""
    result: int = getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments)
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


@contextlib.contextmanager
def _returning(kind: str) -> Iterator[None]:
    """Put this thread back in its present namespace afterwards."""
    with open(f"/proc/thread-self/ns/{kind}", "rb") as home:
        try:
            yield
        finally:
            libc_call("setns", home.fileno(), 0)


@contextlib.contextmanager
def _visiting(pid: int, kind: str) -> Iterator[None]:
    with _returning(kind):
        try:
            with open(f"/proc/{pid}/ns/{kind}", "rb") as namespace:
                libc_call("setns", namespace.fileno(), 0)
        except FileNotFoundError:
            raise LabError("the lab, or that node of it, has ended") from None
        yield


def network_of(pid: int) -> contextlib.AbstractContextManager[None]:
    """Sockets and processes that this thread makes meanwhile belong to that process's network."""
    return _visiting(pid, "net")


def set_sysctl(name: str, value: object) -> None:
    """Set a network setting in this thread's namespace, if the kernel has it."""
    with contextlib.suppress(FileNotFoundError):
        Path("/proc/sys/net", name).write_text(str(value))


def favour(process: subprocess.Popen[Any]) -> None:
    """Put a process that moves packets, in a session of its own, ahead of the machine's other work.

    Open vSwitch's own start-up script does the same. Where the kernel shares the CPU among
    sessions first, it is the session's figure that counts.
    """
    with contextlib.suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, process.pid, _FAVOURED)
        Path(f"/proc/{process.pid}/autogroup").write_text(str(_FAVOURED))


class Sandbox:
    """Namespaces and a temporary folder, which go when `close` is called or this process dies."""

    def __init__(self) -> None:
        _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
        self.folder = Path(tempfile.mkdtemp(prefix="vslab-"))
        self.variables = dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR"), str(self.folder))
        self.variables["PATH"] = search_path()
        self._children: list[subprocess.Popen[Any]] = []
        try:
            self._keeper = self._start_keeper()
        except OSError as error:
            self.folder.rmdir()
            raise LabError(
                f"cannot make namespaces ({error.strerror}); a container must be privileged"
            ) from None
        self.pid = self._keeper.pid
        try:
            self._join_loopback()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        assert self._keeper.stdin
        self._keeper.stdin.close()
        # The namespace ends only once we have collected those of its processes that are ours.
        for child in self._children:
            child.wait()
        self._children.clear()
        self._keeper.wait()

    def popen(
        self, command: Sequence[str], env: Optional[Mapping[str, str]] = None, **options: Any
    ) -> subprocess.Popen[Any]:
        """Start a process beside the switches."""
        with network_of(self.pid):
            return self._start(command, env, **options)

    def popen_outside(
        self, command: Sequence[str], env: Optional[Mapping[str, str]] = None, **options: Any
    ) -> subprocess.Popen[Any]:
        """Start a process on the owner's network that still ends with the lab."""
        # A fresh /proc, so that the process finds itself there under the id it knows.
        command = ["unshare", "--mount-proc", "--propagation", "slave", "--", *command]
        return self._start(command, env, start_new_session=True, **options)

    def run(self, *command: str, stdin: str = "", check: bool = True, timeout: float = 120) -> str:
        """Run a command beside the switches and return its output."""
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        process = self.popen(command, None, text=True, errors="replace", **pipes)
        return finish(process, shlex.join(command), stdin, check, timeout)

    def batch(self, tool: str, lines: Sequence[str]) -> None:
        """Run many `ip` or `tc` commands in one process."""
        if lines:
            self.run(tool, "-batch", "-", stdin="".join(f"{line}\n" for line in lines))

    def _start(
        self, command: Sequence[str], env: Optional[Mapping[str, str]], **options: Any
    ) -> subprocess.Popen[Any]:
        if self._keeper.returncode is not None:
            raise LabError("the lab has ended")
        environment = {**os.environ, **self.variables, **(env or {})}
        with _visiting(self.pid, "pid_for_children"):
            try:
                child = subprocess.Popen(command, env=environment, **options)
            except OSError as error:
                raise LabError(f"cannot run {command[0]}: {error.strerror}") from None
            self._children.append(child)
        for ended in [other for other in self._children if other.returncode is not None]:
            with contextlib.suppress(ValueError):  # Another thread may have been first.
                self._children.remove(ended)
        return child

    def _start_keeper(self) -> subprocess.Popen[bytes]:
        with _returning("net"), _returning("pid_for_children"):
            libc_call("unshare", _CLONE_NEWNET | _CLONE_NEWPID)
            return subprocess.Popen(
                ["bash", "-c", _KEEPER, "ryu-vswitch-lab", str(self.folder)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=self.variables,
                start_new_session=True,
            )

    def _join_loopback(self) -> None:
        outer, address = f"vslab{self.pid}", _FIRST_UPLINK_ADDRESS + self.pid
        with network_of(self.pid):
            # The kernel must neither speak on the switches' ports nor route what it hears there.
            set_sysctl("ipv6/conf/all/disable_ipv6", 1)
            set_sysctl("ipv4/ip_forward", 0)
        self.batch(
            "ip",
            [
                "link set lo up",
                "address flush dev lo",
                f"link add {UPLINK} address {_UPLINK_MAC} type veth peer name {outer}"
                f" address {_UPLINK_MAC} netns /proc/{os.getpid()}/ns/net",
                f"link set {UPLINK} arp off up",
                f"address add {address}/32 dev {UPLINK} scope link",
                f"route add 127.0.0.0/8 dev {UPLINK} src {address}",
            ],
        )
        with network_of(self.pid):
            set_sysctl(f"ipv4/conf/{UPLINK}/route_localnet", 1)
        # All that is set outside belongs to the veth, and goes with it.
        set_sysctl(f"ipv4/conf/{outer}/route_localnet", 1)
        set_sysctl(f"ipv6/conf/{outer}/disable_ipv6", 1)
        for words in (
            f"link set {outer} arp off up",
            f"route add {address}/32 dev {outer} table local",
        ):
            process = self._start(["ip", *words.split()], None, stderr=subprocess.PIPE, text=True)
            finish(process, f"ip {words}")


def finish(
    process: subprocess.Popen[str],
    description: str,
    stdin: Optional[str] = None,
    check: bool = True,
    timeout: float = 120,
) -> str:
    """Wait for a process and return its output; with `check`, its failure is a LabError."""
    try:
        output, errors = process.communicate(stdin, timeout)
    except subprocess.TimeoutExpired:
        process.kill()
        raise LabError(f"`{description[:200]}` did not end within {timeout:g} s") from None
    if check and process.returncode:
        raise LabError(f"`{description[:200]}` failed: {(errors or output or '').strip()}")
    return output
