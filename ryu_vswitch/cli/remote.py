"""How a command finds the running controller."""

from __future__ import annotations

import argparse
import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ryu_vswitch.client import Client


def add_remote_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the controller")
    group.add_argument(
        "--api",
        action="append",
        metavar="URL",
        help="its address, or several with commas (default: $RYU_VSWITCH_API, or 127.0.0.1:8080)",
    )
    group.add_argument(
        "--token-file",
        metavar="FILE",
        help="a file that holds the bearer token (default: the token in $RYU_VSWITCH_TOKEN)",
    )
    group.add_argument("--token", help="the token itself, which other users' `ps` can see")
    group.add_argument(
        "--ca-file", metavar="FILE", help="certificates to trust (default: $RYU_VSWITCH_CA_FILE)"
    )


def connect(arguments: argparse.Namespace) -> Client:
    from ryu_vswitch.api.tokens import read_tokens
    from ryu_vswitch.client import DEFAULT_URL, Client

    urls = ",".join(arguments.api or [os.environ.get("RYU_VSWITCH_API") or DEFAULT_URL])
    token = read_tokens(arguments.token_file)[0] if arguments.token_file else arguments.token
    return Client(
        urls,
        token or os.environ.get("RYU_VSWITCH_TOKEN", "").strip(),
        ca_file=arguments.ca_file or os.environ.get("RYU_VSWITCH_CA_FILE"),
    )
