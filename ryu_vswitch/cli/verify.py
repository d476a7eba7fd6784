"""`ryu-vswitch verify`: check a view, or a star's certificate, against a topology."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Mapping
from typing import Any

from ryu_vswitch.cli.common import add_command, print_json, printable
from ryu_vswitch.cli.progress import working
from ryu_vswitch.cli.sources import add_source_options, load_source
from ryu_vswitch.errors import BadInput, Refused, VSwitchError
from ryu_vswitch.network import Network, format_rate, read_document
from ryu_vswitch.network.text import naming
from ryu_vswitch.reduction import Verdict, verify
from ryu_vswitch.reduction.checking.claims import is_star, read_claim

_SOLVER_SECONDS = 60.0
_MOST_LINES = 20


def register(commands: Any) -> None:
    parser = add_command(
        commands,
        "verify",
        _verify,
        "confirm a view, or show an allocation that it accepts and the network cannot carry",
        [
            "view five-edges --kind routing --rules published --json > view.json",
            "verify five-edges view.json",
            "view ring,6 --certificate proof.json",
            "verify ring,6 proof.json",
        ],
    )
    add_source_options(parser)
    parser.add_argument(
        "view",
        metavar="VIEW",
        help="a routing, bandwidth or star view, or a star's certificate, as JSON or YAML; "
        "- for standard input. The exit status is 0 only if it is confirmed",
    )


def _verify(arguments: argparse.Namespace) -> int:
    if arguments.file == arguments.view == "-":
        raise BadInput("only one of FILE and VIEW can be standard input")
    network = load_source(arguments)
    document = read_document(arguments.view)
    with naming(arguments.view), working("verifying") as show:
        if not isinstance(document, Mapping):
            raise BadInput("this is neither a view nor a certificate; `view --json` writes one")
        if "format" in document or "pieces" in document:
            verdict = _of_certificate(network, document)
        elif is_star(document) and _is_certified(network, document, time_limit=0):
            verdict = _CERTIFIED_STAR
        else:
            verdict = verify(network, document, lambda *done: show("searching {}/{}".format(*done)))
            if verdict.outcome == "undecided" and is_star(document):
                show("solving for the star")
                if _is_certified(network, document, _SOLVER_SECONDS):
                    verdict = _CERTIFIED_STAR
    if arguments.json:
        print_json(verdict.document())
    else:
        print(f"{verdict.outcome}: {printable(verdict.reason)}")
        print_counterexample(verdict)
    return 0 if verdict.outcome == "confirmed" else 1


_CERTIFIED_STAR = Verdict("confirmed", "a certified star has at least its figures", Network())


def _of_certificate(network: Network, document: Mapping[str, Any]) -> Verdict:
    from ryu_vswitch.star import check_certificate

    try:
        figures = check_certificate(network, document)
    except Refused as fault:
        return Verdict("refuted", str(fault), Network())
    rates = [*figures.send.values(), *figures.receive.values()] or [0]
    least, most = format_rate(min(rates)), format_rate(max(rates))
    span = least if least == most else f"{least} to {most}"
    reason = f"the certificate proves {span} on each of {len(figures.send)} ports"
    return Verdict("confirmed", reason, Network())


def _is_certified(network: Network, document: Mapping[str, Any], time_limit: float) -> bool:
    """Whether a star that we can certify, the fairest or one with these figures, covers this."""
    from ryu_vswitch.star import best_star, check_certificate

    read_claim(network, document)  # Raises BadInput if the star is malformed.
    wanted = {
        port["port"]: (
            port["guaranteed_send_bps"],
            port["guaranteed_receive_bps"],
            port.get("part"),
        )
        for port in document["ports"]
    }
    as_stated = {port.name: int(max(wanted.get(port.name, (0, 0))[:2])) for port in network.ports()}
    for fixed in (None, as_stated):
        with contextlib.suppress(VSwitchError):
            star = best_star(network, fixed=fixed, time_limit=time_limit)
            send, receive = check_certificate(network, star.certificate())
            parts: dict[object, int] = {}
            if all(
                sends <= send.get(name, 0)
                and receives <= receive.get(name, 0)
                and parts.setdefault(part or 0, star.part_of[name]) == star.part_of[name]
                for name, (sends, receives, part) in wanted.items()
            ):
                return True
    return False


def print_counterexample(verdict: Verdict) -> None:
    if not verdict.counterexample:
        return
    allocation, weights, needed, capacity = verdict.counterexample
    for path, rate in allocation[:_MOST_LINES]:
        print(f"  {format_rate(rate)}  {printable(' -> '.join(verdict.view.nodes_along(path)))}")
    if len(allocation) > _MOST_LINES:
        print(f"  and {len(allocation) - _MOST_LINES} more paths, which --json lists")
    if not weights:
        print("The network has no path for this.")
        return
    links = [name if times == 1 else f"{name} (x{times})" for name, times in weights.items()]
    more = f" and {len(links) - _MOST_LINES} more" if len(links) > _MOST_LINES else ""
    # Rounded figures could look equal.
    shown = format_rate if format_rate(needed) != format_rate(capacity) else "{} bit/s".format
    print(
        f"Any routing needs {shown(needed)} where there is {shown(capacity)}: "
        f"on {printable(', '.join(links[:_MOST_LINES]))}{more}."
    )
