"""A throwaway etcd cluster on loopback, for trying out and testing standby controllers."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Optional

from ryu_vswitch.errors import BadInput, NotReady
from ryu_vswitch.intents.store import EtcdAccess
from ryu_vswitch.intents.store.gateway import NEEDED_VERSION, Gateway


def etcd_unavailable() -> Optional[str]:
    """Why this machine cannot run a `LocalEtcd`, or None if it can."""
    if not shutil.which("etcd"):
        return "etcd is not installed: apt-get install etcd-server"
    said = subprocess.run(["etcd", "--version"], capture_output=True, text=True).stdout
    version = re.search(r"etcd Version: (\d+)\.(\d+)", said)
    if version and (int(version[1]), int(version[2])) < (3, 4):
        return (
            f"this machine has etcd {version[1]}.{version[2]}, and standby controllers need "
            f"{NEEDED_VERSION}: put a newer one on PATH"
        )
    return None


class LocalEtcd:
    """Real etcd members, numbered from 0, that run for the length of a `with` block.

    `options` go to each member. With `tls`, clients connect by https using its files.
    """

    def __init__(
        self, members: int = 3, options: Sequence[str] = (), tls: Optional[EtcdAccess] = None
    ) -> None:
        if reason := etcd_unavailable():
            raise BadInput(reason)
        ports = _free_ports(2 * members)
        scheme = "https" if tls else "http"
        self.urls = [f"{scheme}://127.0.0.1:{port}" for port in ports[:members]]
        self.access = replace(tls or EtcdAccess(""), urls=",".join(self.urls))
        self._peers = [f"http://127.0.0.1:{port}" for port in ports[members:]]
        self._options = options
        self._processes: dict[int, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> LocalEtcd:
        self._folder = Path(tempfile.mkdtemp(prefix="etcd-"))
        try:
            self.heal()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.kill(*self._processes)
        shutil.rmtree(self._folder)

    def leading_member(self) -> int:
        """The member that leads etcd itself, whose loss costs an election."""
        for member in self._processes:
            with contextlib.closing(Gateway(replace(self.access, urls=self.urls[member]))) as etcd:
                status = etcd.call("maintenance/status", {})
            if status.get("leader") == status["header"]["member_id"]:
                return member
        raise NotReady("etcd has no leader")

    def kill(self, *members: int) -> None:
        for process in [self._processes.pop(member) for member in members]:
            process.kill()
            process.wait()

    def freeze(self, *members: int) -> None:
        for member in members:
            self._processes[member].send_signal(signal.SIGSTOP)

    def heal(self) -> None:
        """Start or resume every member, and wait until each one serves."""
        for member in range(len(self.urls)):
            if member not in self._processes:
                self._processes[member] = self._start(member)
            self._processes[member].send_signal(signal.SIGCONT)
        for member in range(len(self.urls)):
            self._await(member)

    def _start(self, member: int) -> subprocess.Popen[bytes]:
        cluster = ",".join(f"m{number}={peer}" for number, peer in enumerate(self._peers))
        command = [
            "etcd",
            f"--name=m{member}",
            f"--data-dir={self._folder / str(member)}",
            f"--listen-client-urls={self.urls[member]}",
            f"--advertise-client-urls={self.urls[member]}",
            f"--listen-peer-urls={self._peers[member]}",
            f"--initial-advertise-peer-urls={self._peers[member]}",
            f"--initial-cluster={cluster}",
            # Without it, a member that comes back can unseat a healthy leader.
            "--pre-vote",
            *self._options,
        ]
        settings = {name: text for name, text in os.environ.items() if not name.startswith("ETCD")}
        with open(self._folder / f"{member}.log", "ab") as log:
            return subprocess.Popen(command, stdout=log, stderr=log, env=settings)

    def _await(self, member: int) -> None:
        deadline = time.monotonic() + 30
        with contextlib.closing(Gateway(replace(self.access, urls=self.urls[member]))) as probe:
            while time.monotonic() < deadline and self._processes[member].poll() is None:
                with contextlib.suppress(NotReady):
                    probe.read("probe")
                    return
                time.sleep(0.05)
        log = (self._folder / f"{member}.log").read_text(errors="replace")
        raise NotReady(f"etcd member {member} did not start:\n{log[-2000:]}")


def _free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        listeners = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [listener.getsockname()[1] for listener in listeners]
