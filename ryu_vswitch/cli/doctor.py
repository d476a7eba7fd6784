"""`ryu-vswitch doctor`: check a machine and a running fabric for the known traps."""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import TYPE_CHECKING, Any, Optional

from ryu_vswitch.cli.common import add_command, print_json, printable
from ryu_vswitch.cli.findings import Finding, some_of
from ryu_vswitch.cli.remote import add_remote_options, connect
from ryu_vswitch.errors import VSwitchError

if TYPE_CHECKING:
    from ryu_vswitch.api.documents import Topology

# The last eventlet with the `wsgi.ALREADY_HANDLED` that Ryu imports.
_EVENTLET_FOR_RYU = (0, 30, 2)


def register(commands: Any) -> None:
    summary = "check this machine and a running fabric, and say how to mend what is wrong"
    examples = ["doctor", "doctor --api 127.0.0.1:8080 --ovs-rundir /run/openvswitch"]
    parser = add_command(commands, "doctor", _doctor, summary, examples)
    parser.add_argument(
        "--ovs-rundir",
        metavar="DIR",
        default=os.environ.get("OVS_RUNDIR") or "/var/run/openvswitch",
        help="the folder of Open vSwitch's sockets (default: $OVS_RUNDIR, or the system's)",
    )
    add_remote_options(parser)


def _doctor(arguments: argparse.Namespace) -> int:
    from ryu_vswitch.cli.bridges import check_bridges

    versions = {name: _installed(name) for name in ("ryu", "os-ken", "eventlet")}
    findings = [
        *check_frameworks(sys.version_info[:2], versions),
        *_check_lab(),
        *check_bridges(arguments.ovs_rundir),
        *_check_controller(arguments),
    ]
    problems = sum(finding.status == "problem" for finding in findings)
    if arguments.json:
        print_json({"problems": problems, "findings": [each._asdict() for each in findings]})
    else:
        for check, status, detail, remedy in findings:
            print(f"{status:8} {check}: {printable(detail)}")
            if remedy:
                print(f"{'':8}   to mend: {printable(remedy)}")
        print(f"\n{problems or 'No'} problem{'' if problems == 1 else 's'} found.")
    return 1 if problems else 0


def _installed(package: str) -> Optional[str]:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _numbers(version: Optional[str]) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"[0-9]+", version or "")[:3]))


def check_frameworks(
    python: tuple[int, int], versions: Mapping[str, Optional[str]]
) -> Iterator[Finding]:
    ryu, os_ken, eventlet = versions["ryu"], versions["os-ken"], versions["eventlet"]
    ryu_can_run = python < (3, 12)
    if (3, 1) <= _numbers(os_ken) < (4,):
        yield Finding("os-ken", "ok", f"{os_ken} on Python {python[0]}.{python[1]}")
    else:
        yield Finding(
            "os-ken",
            "warning" if ryu and ryu_can_run else "problem",
            f"{os_ken or 'none'} is installed, and 3.1 or a later 3.x is needed",
            "pip install 'os-ken>=3.1,<4'",
        )
    if not ryu_can_run:
        detail = "it does not run on Python 3.12 or later; os-ken takes its place"
        yield Finding("Ryu", "warning" if ryu else "note", detail, ryu and "pip uninstall ryu")
    elif not ryu:
        remedy = "echo 'setuptools<66' > c.txt; PIP_CONSTRAINT=c.txt pip install ryu==4.34"
        yield Finding("Ryu", "note", "not installed; os-ken takes its place", remedy)
    elif _numbers(ryu) < (4, 34):
        yield Finding("Ryu", "warning", f"{ryu} is too old", "pip install ryu==4.34")
    elif _numbers(eventlet) > _EVENTLET_FOR_RYU:
        yield Finding(
            "Ryu",
            "note",
            f"{ryu}; the stock ryu-manager does not start with eventlet {eventlet}",
            "use `ryu-vswitch run`, or Python 3.9 with eventlet==0.30.2",
        )
    else:
        yield Finding("Ryu", "ok", f"{ryu} with eventlet {eventlet}")
    if eventlet and python >= (3, 10) and _numbers(eventlet) < (0, 33):
        detail = f"{eventlet} does not run on Python 3.10 or later"
        yield Finding("eventlet", "problem", detail, "pip install --upgrade eventlet")


def _check_lab() -> Iterator[Finding]:
    from ryu_vswitch.lab import unavailable

    if reason := unavailable():
        detail, _, remedy = reason.partition(": ")
        yield Finding("lab", "note", detail, remedy or None)
    else:
        yield Finding("lab", "ok", "Mininet, Open vSwitch and their tools are installed")


def _check_controller(arguments: argparse.Namespace) -> Iterator[Finding]:
    from ryu_vswitch.client import Unreachable

    with connect(arguments) as client:
        try:
            health = client.health()
            state = "ready" if health["ready"] else "not ready"
            detail = f"{health['version']} on {health['framework']}, {health['role']}, {state}"
            fine = health["ready"] or health["role"] == "standby"
            yield Finding("controller", "ok" if fine else "warning", detail)
            yield from check_fabric(client.topology())
        except VSwitchError as error:
            expected = arguments.api or os.environ.get("RYU_VSWITCH_API")
            absent = isinstance(error, Unreachable) and not expected
            yield Finding("controller", "note" if absent else "problem", str(error))


def check_fabric(topology: Topology) -> Iterator[Finding]:
    from ryu_vswitch.topology.segments import UNMANAGED
    from ryu_vswitch.topology.warnings import GUESS, MISMATCH, VETH, VETH_REMEDY

    warnings = topology["graph"]["warnings"]
    for warning in (each for each in warnings if each.startswith((GUESS, UNMANAGED))):
        fault, _, remedy = warning.rpartition("; ")
        yield Finding("links", "warning", fault, remedy)
    warnings = [each for each in warnings if not each.startswith((GUESS, UNMANAGED))]
    veths = [warning for warning in warnings if warning.startswith(VETH)]
    mismatches = [warning for warning in warnings if warning.startswith(MISMATCH)]
    for warning in mismatches:
        remedy = "correct the file or the network; a local Mininet needs no --topology"
        yield Finding("topology file", "warning", warning, remedy)
    clashes = [warning for warning in warnings if warning.startswith(("another app's", "in-band"))]
    for warning in clashes:
        fault, _, remedy = warning.rpartition(": ")
        check = "hidden rules" if warning.startswith("in-band") else "other apps"
        yield Finding(check, "warning", fault, remedy)
    lacks = [warning for warning in warnings if re.match(r"switch \S+ lacks ", warning)]
    for warning in lacks:
        remedy = "intents that need it are refused, or placed round that switch"
        yield Finding("switch limits", "warning", warning, remedy)
    for warning in (each for each in warnings if each not in veths + mismatches + clashes + lacks):
        remedy = (
            "on that switch: ovs-vsctl add bridge BRIDGE protocols OpenFlow13"
            if "OpenFlow 1.3" in warning
            else "see the controller's log; if a table is full, raise its limit or remove intents"
        )
        yield Finding("fabric", "warning", warning, remedy)
    switches = [node for node in topology["nodes"] if node["kind"] == "switch"]
    reconnect = "ovs-vsctl set-controller BRIDGE tcp:HOST:PORT, with the --openflow address"
    if not switches:
        yield Finding("switches", "problem", "none has connected", reconnect)
        return
    if names := [switch["id"] for switch in switches if not switch["connected"]]:
        yield Finding("switches", "problem", f"not connected: {some_of(names)}", reconnect)
    else:
        yield Finding("switches", "ok", f"{len(switches)} connected")

    if names := [each["id"] for each in switches if each["connected"] and not each["meters"]]:
        yield Finding(
            "meters",
            "problem",
            f"no rate can be enforced on {some_of(names)}",
            "if ovs-vswitchd's log says `broken meter implementation`, one that was killed left "
            "its meters in the kernel: run `ovs-appctl exit --cleanup` and start it again. "
            "Otherwise use Open vSwitch 2.10 or later on Linux 4.18 or later, or "
            "datapath_type=netdev",
        )
    else:
        yield Finding("meters", "ok", "every connected switch has them")

    yield from _check_queues(topology)

    if veths:
        yield Finding("capacity", "warning", veths[0].removesuffix(f"; {VETH_REMEDY}"), VETH_REMEDY)
    else:
        yield Finding("capacity", "ok", "no link is left at a veth's 10 Gbit/s")


def _check_queues(topology: Topology) -> Iterator[Finding]:
    from ryu_vswitch.topology.warnings import NO_OVSDB

    if lending := sum(edge.get("guard") == "queues" for edge in topology["edges"]):
        yield Finding("queues", "ok", f"{lending} ports have them, and lend what is idle")
    by_reason: dict[str, list[str]] = {}
    for edge in topology["edges"]:
        if reason := edge.get("guard_reason"):
            by_reason.setdefault(reason, []).append(edge["source_port"])
    for reason, ports in by_reason.items():
        detail = f"meters, which lend nothing, guard {some_of(ports)}: {reason}"
        if reason == NO_OVSDB:
            remedy = "on the kernel datapath: run --set ovsdb=unix:/run/openvswitch/db.sock"
            yield Finding("queues", "note", detail, remedy)
        elif "database" in reason:
            remedy = "check that ovsdb-server runs, and that the controller may connect to it"
            yield Finding("queues", "warning", detail, remedy)
        else:
            yield Finding("queues", "note", detail)
