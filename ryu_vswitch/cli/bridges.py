"""`doctor`'s checks of an Open vSwitch on this machine. They only read."""

from __future__ import annotations

import json
import os
import re
import shlex
import socket
import struct
import subprocess
from collections.abc import Iterator
from typing import Any

from ryu_vswitch.cli.findings import Finding, some_of
from ryu_vswitch.errors import VSwitchError
from ryu_vswitch.lab.machine import search_path

_OFFLOADS = ("tx-checksumming", "tcp-segmentation-offload")
_RACY_VERSIONS = ("3.3.5", "3.4.3", "3.5.1")


def check_bridges(rundir: str) -> Iterator[Finding]:
    database = os.path.join(rundir, "db.sock")
    if not os.path.exists(database):
        remedy = "for one elsewhere, such as a lab's, give its folder with --ovs-rundir"
        yield Finding("Open vSwitch", "note", f"none runs in {rundir}", remedy)
        return
    try:
        owner = _owner(database)
        columns = "name,fail_mode,protocols,datapath_type,controller,other_config"
        bridges = _table(database, "Bridge", columns)
        yield Finding("Open vSwitch", "ok", f"{len(bridges)} bridges in {rundir}")
        yield from _check_version(database)
        if controlled := [bridge for bridge in bridges if bridge["controller"]]:
            yield from _check_settings(controlled)
            yield _check_in_band(database, controlled)
        if idle := sorted(bridge["name"] for bridge in bridges if not bridge["controller"]):
            name = shlex.quote(idle[0])
            remedy = (
                f"ovs-vsctl set bridge {name} fail_mode=secure other_config:disable-in-band=true"
                f" -- set-controller {name} tcp:127.0.0.1:6653"
            )
            yield Finding("bridges", "note", f"no controller is set on {some_of(idle)}", remedy)
        userspace = [bridge["name"] for bridge in bridges if bridge["datapath_type"] == "netdev"]
        if userspace:
            ports = {p for name in userspace for p in _vsctl(database, "list-ifaces", name).split()}
            yield _check_offloads(owner, ports)
            yield Finding(
                "flow cache",
                "note",
                "the userspace datapath of Open vSwitch 3.1.0 can keep a stale flow, and so lose "
                "traffic, when a narrow intent gives way to a wider one",
                "ovs-appctl upcall/disable-megaflows, after each start; labs do this themselves",
            )
    except VSwitchError as error:
        advice = None if os.geteuid() == 0 else "run this command with sudo"
        yield Finding("Open vSwitch", "warning", f"not fully checked: {error}", advice)


def _check_settings(bridges: list[dict[str, Any]]) -> Iterator[Finding]:
    if names := sorted(each["name"] for each in bridges if each["fail_mode"] != "secure"):
        yield Finding(
            "fail mode",
            "problem",
            f"without a controller, {some_of(names)} would flush every reservation and flood",
            "ovs-vsctl" + "".join(f" -- set-fail-mode {shlex.quote(n)} secure" for n in names),
        )
    else:
        yield Finding("fail mode", "ok", "every controlled bridge is secure")
    # An empty list allows every version.
    if names := sorted(
        b["name"] for b in bridges if "OpenFlow13" not in (b["protocols"] or ["OpenFlow13"])
    ):
        commands = (f" -- add bridge {shlex.quote(name)} protocols OpenFlow13" for name in names)
        detail = f"OpenFlow 1.3 is off on {some_of(names)}"
        yield Finding("OpenFlow version", "problem", detail, "ovs-vsctl" + "".join(commands))
    else:
        yield Finding("OpenFlow version", "ok", "every controlled bridge speaks 1.3")


def _check_version(database: str) -> Iterator[Finding]:
    # The start-up script records the daemon's version. Without that, the tools' is the best guess.
    rows = _table(database, "Open_vSwitch", "ovs_version")
    said = (rows and rows[0]["ovs_version"]) or _run("ovs-vsctl", "--version")
    version = re.search(r"\d+\.\d+\.\d+", str(said))
    if version and version[0] in _RACY_VERSIONS:
        yield Finding(
            "select groups",
            "warning",
            f"Open vSwitch {version[0]} has a race when a select group is modified, which "
            "happens when a split intent is resized or moved",
            "install a later Open vSwitch, or give intents `split: never`",
        )


def _check_in_band(database: str, bridges: list[dict[str, Any]]) -> Finding:
    in_band = {
        row["_uuid"]
        for row in _table(database, "Controller", "_uuid,target,connection_mode")
        if row["connection_mode"] != "out-of-band" and row["target"].startswith(("tcp:", "ssl:"))
    }

    def is_in_band(bridge: dict[str, Any]) -> bool:
        given = bridge["controller"]
        controllers = [given] if isinstance(given, str) else [uuid for _, uuid in given]
        disabled = dict(bridge["other_config"]).get("disable-in-band", "").lower() == "true"
        return not disabled and not in_band.isdisjoint(controllers)

    names = sorted(bridge["name"] for bridge in bridges if is_in_band(bridge))
    if not names:
        return Finding("in-band control", "ok", "off on every controlled bridge")
    commands = (f" -- set bridge {shlex.quote(n)} other_config:disable-in-band=true" for n in names)
    return Finding(
        "in-band control",
        "problem",
        f"on at {some_of(names)}: its hidden rules outrank ours, and flood some frames unmetered "
        "and round loops. The controller must be reached by a network of its own",
        "ovs-vsctl" + "".join(commands),
    )


def _check_offloads(switch_pid: int, ports: set[str]) -> Finding:
    """Look at the far end of each veth that leads from a port into another namespace."""
    listing = _in_network(switch_pid, "lsns", "--type=net", "--json", "--output=NETNSID,PID")
    pids = {str(row["netnsid"]): row["pid"] for row in json.loads(listing)["namespaces"]}
    checked, offloading = 0, []
    for port in _veths(switch_pid):
        pid = pids.get(str(port.get("link_netnsid", "")))
        if port["ifname"] not in ports or not pid:
            continue
        for peer in _veths(pid):
            if peer["ifindex"] == port["link_index"]:
                checked += 1
                features = _in_network(pid, "ethtool", "--show-features", peer["ifname"])
                if any(f"{name}: on" in features for name in _OFFLOADS):
                    offloading.append(peer["ifname"])
    if not offloading:
        return Finding("offloads", "ok", f"off on the {checked} host interfaces found")
    return Finding(
        "offloads",
        "problem",
        f"on at {some_of(offloading)}: TCP cannot connect through the userspace datapath",
        f"on each such host: ethtool -K {shlex.quote(offloading[0])} tx off tso off gso off",
    )


def _veths(pid: int) -> list[dict[str, Any]]:
    links = json.loads(_in_network(pid, "ip", "-json", "link", "show", "type", "veth") or "[]")
    return [link for link in links if link]


def _owner(database: str) -> int:
    """The server's process id as we see it; its pidfile may count in another namespace."""
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(5)
            connection.connect(database)
            credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    except OSError as error:
        raise VSwitchError(f"{database}: {error.strerror or error}") from None
    pid: int = struct.unpack("3i", credentials)[0]
    # A daemon's socket may have been opened by a parent that has since gone.
    return pid if os.path.exists(f"/proc/{pid}") else os.getpid()


def _table(database: str, name: str, columns: str) -> list[dict[str, Any]]:
    table = json.loads(_vsctl(database, "--format=json", f"--columns={columns}", "list", name))
    # OVSDB writes a set as ["set", members], unless it has exactly one.
    rows = ([cell[1] if isinstance(cell, list) else cell for cell in row] for row in table["data"])
    return [dict(zip(table["headings"], row)) for row in rows]


def _vsctl(database: str, *arguments: str) -> str:
    return _run("ovs-vsctl", f"--db=unix:{database}", "--timeout=5", *arguments)


def _in_network(pid: int, *command: str) -> str:
    return _run("nsenter", f"--target={pid}", "--net", "--", *command)


def _run(*command: str) -> str:
    environment = {**os.environ, "PATH": search_path(), "LC_ALL": "C"}
    try:
        done = subprocess.run(
            command, env=environment, capture_output=True, text=True, errors="replace", timeout=20
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise VSwitchError(f"cannot run {command[0]}: {error}") from None
    if done.returncode:
        raise VSwitchError(done.stderr.strip() or f"{command[0]} failed")
    return done.stdout
