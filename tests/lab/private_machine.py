"""A machine of its own for the real `mn` and an ordinary user: network, processes, /tmp and OVS."""

import json
import os
import shlex
import stat
import subprocess
import sys
from pathlib import Path

from ryu_vswitch.client import Client
from ryu_vswitch.lab import wait_for
from ryu_vswitch.lab.ovs import OpenVSwitch
from ryu_vswitch.lab.sandbox import Sandbox, network_of

ROOT = Path(__file__).parents[2]
NOBODY = 65534
AS_USER = f"setpriv --reuid={NOBODY} --regid={NOBODY} --clear-groups"

# Without the kernel's module, bridges go on the userspace datapath, where TCP needs offloads off.
USERSPACE_TOOLS = {
    "ovs-vsctl": """
        words=("$@")
        while [ $# -gt 0 ]; do
            [ "$1" != add-br ] || words+=(-- set bridge "$2" datapath_type=netdev)
            shift
        done
        PATH=${PATH#*:} exec ovs-vsctl "${words[@]}"
    """,
    "ethtool": 'PATH=${PATH#*:} exec ethtool "${@/#on/off}"',
}


class Isolated(Sandbox):
    def _join_loopback(self):
        """Its loopback is its own, so the default addresses are free and reach nothing else."""
        self.run("ip", "link", "set", "lo", "up")


class Terminal:
    def __init__(self, machine, command, log):
        self._log = log
        with log.open("w") as output:
            self.process = machine.popen(command, stdin=subprocess.PIPE, stdout=output)

    def output(self):
        return self._log.read_text()

    def wait_for(self, text, since=0):
        wait_for(lambda: text in self.output()[since:] or self.process.poll() is not None, text, 60)
        assert text in self.output()[since:], self.output()
        return self.output()[since:]

    def type(self, command):
        seen = len(self.output())
        print(command, file=self.process.stdin, flush=True)
        return self.wait_for("completed in" if command == "exit" else "mininet>", seen)

    def stop(self):
        self.process.terminate()
        self.process.wait(30)


class PrivateMachine:
    """Commands run as an ordinary user, unless they start with `sudo`."""

    def __enter__(self):
        self.sandbox = sandbox = Isolated()
        try:
            self.ovs = OpenVSwitch(sandbox)
            sandbox.folder.chmod(0o755)
            self._home, self._tools = sandbox.folder / "home", sandbox.folder / "tools"
            self._home.mkdir()
            os.chown(self._home, NOBODY, NOBODY)
            self._tools.mkdir()
            for name, script in USERSPACE_TOOLS.items() if self.ovs.datapath == "user" else ():
                (self._tools / name).write_text(f"#!/bin/bash\n{script}\n")
                (self._tools / name).chmod(0o755)
        except BaseException:
            sandbox.close()
            raise
        self._terminals = 0
        return self

    def __exit__(self, *_):
        self.sandbox.close()

    def popen(self, command, **options):
        as_root = command.startswith("sudo ")
        command = command.removeprefix("sudo ") if as_root else f"{AS_USER} {command}"
        environment = {
            "PATH": f"{self._tools}:{Path(sys.executable).parent}:{self.sandbox.variables['PATH']}",
            "HOME": "/tmp" if as_root else str(self._home),
            "PYTHONPATH": "" if command.startswith("mn ") else str(ROOT),
            "PYTHONUNBUFFERED": "1",
            "XDG_STATE_HOME": "",
            "RYU_VSWITCH_API": "",
        }
        script = f"set -e\n{self._mounts()}\ncd /tmp\nexec {command}"
        return self.sandbox.popen(
            ["unshare", "--mount-proc", "--", "bash", "-c", script],
            environment,
            stderr=subprocess.STDOUT,
            text=True,
            **options,
        )

    def start(self, command, ready):
        self._terminals += 1
        terminal = Terminal(self, command, self.sandbox.folder / f"terminal-{self._terminals}")
        terminal.wait_for(ready)
        return terminal

    def run(self, command, status=0):
        process = self.popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE)
        output = process.communicate(timeout=60)[0]
        assert process.returncode == status, f"{command}\n{output}"
        return output

    def ask(self, method, *arguments, **fields):
        """Call the client of this machine's controller."""
        with network_of(self.sandbox.pid), Client("127.0.0.1:8080") as client:
            return getattr(client, method)(*arguments, **fields)

    def reading(self, as_root):
        """The interfaces by name, as the controller's reader first sees them."""
        command = f"{'sudo ' * as_root}{sys.executable} -m ryu_vswitch.local"
        return {fields[0]: fields for fields in json.loads(self.run(command))}

    def _mounts(self):
        """Mininet empties /tmp and raises machine-wide limits, so it gets neither of the real ones.

        A folder that is closed to the user gives way to one that holds only Python or the project.
        """
        needed = {ROOT, self.sandbox.folder, Path(sys.prefix), Path(sys.base_prefix)}
        needed = sorted(path.resolve() for path in needed)
        parents = {parent for path in needed for parent in path.parents}
        covered = {Path("/tmp"), *(p for p in parents if not p.stat().st_mode & stat.S_IXOTH)}
        kept = [
            (number, shlex.quote(str(path)))
            for number, path in enumerate(needed, 3)
            if not covered.isdisjoint(path.parents)
        ]
        return "\n".join(
            [
                "umask 022; mount --bind -o ro /proc/sys /proc/sys",
                *(f"exec {number}<{path}" for number, path in kept),
                *(
                    f"mkdir -p {path}; mount -t tmpfs tmpfs {path}"
                    for path in map(shlex.quote, sorted(map(str, covered)))
                ),
                *(
                    f"mkdir -p {path}; mount -c --bind /proc/self/fd/{n} {path}; exec {n}<&-"
                    for n, path in kept
                ),
            ]
        )
