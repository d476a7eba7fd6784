"""`ryu-vswitch queues`: what guarantees each port's bookings, and the removal of our queues."""

from __future__ import annotations

import argparse
import os
from typing import Any

from ryu_vswitch.cli.common import add_command, print_json, print_table
from ryu_vswitch.cli.remote import add_remote_options, connect
from ryu_vswitch.errors import BadInput


def register(commands: Any) -> None:
    summary = "list the ports that have queues, and remove our queues"
    parser = commands.add_parser("queues", help=summary, description=f"{summary.capitalize()}.")
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)

    summary = "say for each port whether queues or a meter guard its bookings, and why"
    add_remote_options(add_command(actions, "list", _list, summary, ["queues list"]))

    summary = "remove our queues from the switches, once the controller runs without `ovsdb`"
    examples = ["queues rm", "queues rm --ovsdb tcp:192.0.2.1:6640,tcp:192.0.2.2:6640"]
    option = add_command(actions, "rm", _remove, summary, examples).add_argument
    rundir = os.environ.get("OVS_RUNDIR") or "/var/run/openvswitch"
    option(
        "--ovsdb",
        metavar="ADDRESS,...",
        default=f"unix:{os.path.abspath(rundir)}/db.sock",
        help="the databases (default: db.sock in $OVS_RUNDIR, or the system's)",
    )
    for name, what in (("key", "private key"), ("cert", "certificate"), ("ca", "authority")):
        option(f"--ovsdb-{name}", metavar="FILE", help=f"the {what}, for ssl:")


def _list(arguments: argparse.Namespace) -> None:
    with connect(arguments) as client:
        edges = [edge for edge in client.topology()["edges"] if edge["guard"]]
    ports = [(edge["source_port"], edge["guard"], edge["guard_reason"]) for edge in edges]
    if arguments.json:
        print_json([dict(zip(("port", "guard", "guard_reason"), port)) for port in ports])
    else:
        print_table(["PORT", "GUARD", "WHY"], ([*port[:2], port[2] or ""] for port in ports))


def _remove(arguments: argparse.Namespace) -> None:
    from ryu_vswitch.ovsdb.database import Database
    from ryu_vswitch.ovsdb.messages import EACH_SWITCH, parse_addresses, tls_for

    addresses = parse_addresses(arguments.ovsdb)
    if EACH_SWITCH in arguments.ovsdb:
        raise BadInput(f"only a controller knows what {EACH_SWITCH} stands for; list the addresses")
    tls = tls_for(addresses, arguments.ovsdb_key, arguments.ovsdb_cert, arguments.ovsdb_ca)
    ports: list[str] = []
    for address in addresses:
        database = Database(address, tls)
        try:
            ports += database.remove_all()
        finally:
            database.close()
    if arguments.json:
        print_json({"removed": ports})
    else:
        print(f"removed the queues of {len(ports)} port{'' if len(ports) == 1 else 's'}")
