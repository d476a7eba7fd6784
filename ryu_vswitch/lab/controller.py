"""A controller process of a lab."""

from __future__ import annotations

import contextlib
import os
import random
import re
import signal
import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Optional

from ryu_vswitch.client import Client
from ryu_vswitch.errors import VSwitchError
from ryu_vswitch.lab.errors import LabError, wait_for
from ryu_vswitch.lab.sandbox import Sandbox

_ESTABLISHED, _LISTENING = "01", "0A"


def free_port() -> int:
    """A free loopback port, below those the kernel hands out so that it stays free."""
    while True:
        port = random.SystemRandom().randrange(15000, 32000)
        with socket.socket() as trial, contextlib.suppress(OSError):
            trial.bind(("127.0.0.1", port))
            return port


class Controller:
    """`ryu-vswitch run` with more `arguments` (options and apps) and `settings`, or any `command`.

    It listens on the user's loopback. In `arguments` and `command` these are filled in:
    {openflow} and {api} (HOST:PORT), {openflow_port}, {api_port}, {state}, {topology}, and
    {config}, a Ryu config file that holds them all and the settings. A command that uses {api}
    or {config} is taken to serve this project's API.
    """

    def __init__(
        self,
        *arguments: object,
        settings: Optional[Mapping[str, object]] = None,
        command: Optional[Sequence[object]] = None,
        env: Optional[Mapping[str, str]] = None,
        openflow_port: Optional[int] = None,
        api_port: Optional[int] = None,
    ) -> None:
        self.arguments = list(arguments)
        self.settings = dict(settings or {})
        self.command = command
        self.env = dict(env or {})
        self.openflow_port = openflow_port or free_port()
        self.api_port = api_port or free_port()
        self.url = f"http://127.0.0.1:{self.api_port}"
        self.client = Client(self.url)
        self.target = f"tcp:127.0.0.1:{self.openflow_port}"
        self.process: Optional[subprocess.Popen[Any]] = None
        self.frozen = False
        self._sandbox: Optional[Sandbox] = None
        self._of_the_lab: dict[str, object] = {}

    @property
    def folder(self) -> Path:
        if not self._sandbox:
            raise LabError("this controller belongs to no lab; pass it to Lab or Lab.connect")
        return self._sandbox.folder / f"controller-{self.openflow_port}"

    @property
    def state(self) -> Path:
        """Its state folder, which outlives a restart but not the lab."""
        return self.folder / "state"

    @property
    def log_file(self) -> Path:
        return self.folder / "log"

    @property
    def running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    @property
    def has_api(self) -> bool:
        return any("{api}" in word or "{config}" in word for word in self._template())

    def log(self) -> str:
        """All that it has printed, over all its starts."""
        return self.log_file.read_text(errors="replace")

    def connections(self) -> int:
        """How many switches are connected to it."""
        return _count_sockets(self.openflow_port, _ESTABLISHED)

    def attach(self, sandbox: Sandbox, queues: bool = False) -> None:
        self._sandbox = sandbox
        self._of_the_lab = {"ovsdb": f"unix:{sandbox.folder}/db.sock"} if queues else {}
        self.folder.mkdir(exist_ok=True)

    def start(self, wait: bool = True) -> None:
        """Start it and wait until it listens. The switches connect at their next attempt."""
        if self.running:
            raise LabError("the controller is already running")
        for port in self._ports():
            if _count_sockets(port, _LISTENING):
                raise LabError(f"port {port} is in use by another program")
        values = self._placeholders()
        command = [
            re.sub(r"\{(\w+)\}", lambda found: values.get(found[1], found[0]), word)
            for word in self._template()
        ]
        assert self._sandbox
        with self.log_file.open("ab") as log:
            self.process = self._sandbox.popen_outside(
                command,
                {"PYTHONUNBUFFERED": "1", **self.env},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self.frozen = False
        if wait:
            self.wait_listening()

    def wait_listening(self, timeout: float = 60) -> None:
        def listening() -> bool:
            if not self.running:
                raise self.failure()
            return all(_count_sockets(port, _LISTENING) for port in self._ports())

        wait_for(listening, "the controller to listen", timeout)

    def failure(self) -> LabError:
        ending = "\n".join(self.log().splitlines()[-20:])
        return LabError(f"the controller is not running; its log ends:\n{ending}")

    def stop(self, timeout: float = 10) -> None:
        """Ask it to end, with SIGTERM."""
        if self.process and self.running:
            self.resume()
            self.process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(timeout)
        self.kill()

    def kill(self) -> None:
        """kill -9, for it and its workers."""
        if self.process:
            self._signal(signal.SIGKILL)
            self.process.wait()
            self.process = None
            # A worker that is still dying may hold the listening sockets.
            wait_for(
                lambda: not any(_count_sockets(port, _LISTENING) for port in self._ports()),
                "the controller's ports to close",
            )

    def restart(self) -> None:
        """kill -9, then start again on the same ports and state."""
        self.kill()
        self.start()

    def freeze(self) -> None:
        """Stop it where it is, with its connections open, until `resume`."""
        self._signal(signal.SIGSTOP)
        self.frozen = True

    def resume(self) -> None:
        self._signal(signal.SIGCONT)
        self.frozen = False

    def _signal(self, number: int) -> None:
        if self.process:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, number)

    def _ports(self) -> list[int]:
        serves = self.has_api or any("{api_port}" in word for word in self._template())
        return [self.openflow_port, self.api_port] if serves else [self.openflow_port]

    def _all_settings(self) -> dict[str, object]:
        return {**self._of_the_lab, **self.settings}

    def _template(self) -> list[str]:
        if self.command is not None:
            return [str(word) for word in (*self.command, *self.arguments)]
        return [
            *(sys.executable, "-m", "ryu_vswitch", "run"),
            *("--openflow", "{openflow}", "--api", "{api}"),
            *("--state", "{state}", "--topology", "{topology}"),
            *(f"--set={name}={_text(value)}" for name, value in self._all_settings().items()),
            *map(str, self.arguments),
        ]

    def _placeholders(self) -> dict[str, str]:
        values = {
            "openflow": f"127.0.0.1:{self.openflow_port}",
            "openflow_port": str(self.openflow_port),
            "api": f"127.0.0.1:{self.api_port}",
            "api_port": str(self.api_port),
            "state": str(self.state),
            "topology": str(self.folder.parent / "topology.json"),
            "config": str(self.folder / "ryu.conf"),
        }
        section = {key: values[key] for key in ("api", "state", "topology")} | self._all_settings()
        Path(values["config"]).write_text(
            f"[DEFAULT]\nofp_listen_host = 127.0.0.1\nofp_tcp_listen_port = {self.openflow_port}\n"
            + "[vswitch]\n"
            + "".join(f"{name} = {_text(value)}\n" for name, value in section.items())
        )
        return values


def find_leader(
    controllers: Sequence[Controller],
) -> tuple[Optional[Controller], Mapping[str, object]]:
    """The controller that leads, and its health; or None and nothing."""
    for controller in controllers:
        if controller.has_api and controller.running and not controller.frozen:
            with contextlib.suppress(VSwitchError), Client(controller.url, patience=0) as client:
                health = client.health()
                if health["role"] == "leader":
                    return controller, health
    return None, {}


def wait_for_health(
    controllers: Sequence[Controller], wanted: Mapping[str, object], timeout: float
) -> None:
    seen: dict[str, object] = {}

    def reached() -> bool:
        health = find_leader(controllers)[1]
        seen.update({key: health.get(key) for key in wanted})
        return seen == wanted or not any(controller.running for controller in controllers)

    try:
        wait_for(reached, f"a leading controller to report {wanted}", timeout)
    except LabError as error:
        hint = ""
        if not any(controller.connections() for controller in controllers):
            hint = "; no switch is connected, so check that no firewall blocks input from vslab+"
        raise LabError(f"{error}, but it reports {seen}{hint}") from None
    if seen != wanted:
        raise controllers[0].failure() if controllers else LabError("this lab has no controller")


def _text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _count_sockets(port: int, state: str) -> int:
    """Read the kernel's table, since a trial connection would look like a broken switch."""
    rows = (line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:])
    return sum(row[1].endswith(f":{port:04X}") and row[3] == state for row in rows)
