"""`ryu-vswitch lab`: Mininet's prompt on a topology, with the controller running."""

from __future__ import annotations

import argparse
import logging
import socket
import sys
from typing import TYPE_CHECKING, Any, Optional

from ryu_vswitch.cli.common import add_command, argument_type, print_table, printable
from ryu_vswitch.cli.progress import working
from ryu_vswitch.cli.sources import add_source_options, load_source
from ryu_vswitch.errors import BadInput

if TYPE_CHECKING:
    from ryu_vswitch.lab import Lab

_USUAL_API_PORT = 8080


def register(commands: Any) -> None:
    summary = "open Mininet's prompt on a topology, with the controller running (needs root)"
    examples = [
        "lab fattree,4",
        "lab two-paths --set isolation=false",
        "lab sndlib/abilene --default-capacity 20Mbps",
        "lab --custom campus.py --topo campus,4",
        "lab ring,4 my_app.py",
    ]
    parser = add_command(commands, "lab", _lab, summary, examples, with_json=False)
    add_source_options(parser)
    parser.set_defaults(headroom=None)
    option = parser.add_argument
    option("apps", nargs="*", metavar="APP", help="other Ryu apps to run beside the controller")
    option(
        "--api-port",
        metavar="PORT",
        type=argument_type(_port),
        help=f"on loopback (default: {_USUAL_API_PORT} if it is free, else any)",
    )
    option("--set", action="append", default=[], metavar="NAME=VALUE", help="a controller setting")
    option("--no-shape", action="store_true", help="let links carry more than their capacity")
    option("--datapath", choices=("auto", "kernel", "user"), default="auto", help="Open vSwitch's")
    parser.epilog = f"The controller keeps 5% headroom unless told otherwise.\n\n{parser.epilog}"


def _port(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) < 65536:
        raise BadInput(f"{text!r} is not a port number")
    return int(text)


def _lab(arguments: argparse.Namespace) -> None:
    from ryu_vswitch.lab import Controller, Lab

    options = [f"--set={setting}" for setting in arguments.set]
    if arguments.headroom is not None:
        options.append(f"--headroom={float(arguments.headroom):.9f}")
    # Links are built at their full capacity; the headroom is the controller's to take off.
    network = load_source(argparse.Namespace(**{**vars(arguments), "headroom": None}))
    api_port = arguments.api_port or _if_free(_USUAL_API_PORT)
    controller = Controller(*options, *arguments.apps, api_port=api_port)
    lab = Lab(network, controller, shape=not arguments.no_shape, datapath=arguments.datapath)
    # Its warnings would land in the line of progress. The welcome repeats them.
    logging.getLogger(Lab.__module__).setLevel(logging.ERROR)
    with working("starting the lab"):
        lab.start()
    try:
        _welcome(lab)
        lab.prompt()
    finally:
        with working("taking the lab down"):
            lab.stop()


def _if_free(port: int) -> Optional[int]:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return None
    return port


def _welcome(lab: Lab) -> None:
    for omission in lab.left_out:
        print(f"note: {printable(omission)}", file=sys.stderr)
    renamed = [[node.label, node.name] for node in lab.layout.nodes.values()]
    if renamed := [pair for pair in renamed if pair[0] != pair[1]]:
        print_table(["IN THE CONTROLLER", "AT THIS PROMPT"], renamed)
    print(f"{len(lab.switches)} switches and {len(lab.hosts)} hosts ({lab.datapath} datapath).")
    print(f"Page and API:   {lab.url}/")
    if lab.controller.api_port != _USUAL_API_PORT:
        print(f"In your shell:  export RYU_VSWITCH_API={lab.url}")
    print(f"Controller log: {lab.controller.log_file}")
    print("Try:  pingall\n      sh ryu-vswitch view")
    if len(lab.hosts) > 1:
        ends = " ".join(lab.ip(host) for host in (lab.hosts[0], lab.hosts[-1]))
        print(f"      sh ryu-vswitch intent add {ends} 1Mbps")
    print("Leave with `exit` or Ctrl-D.", flush=True)
