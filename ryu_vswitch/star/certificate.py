"""The proof of a star, as a JSON document."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ryu_vswitch.network.model import Network
from ryu_vswitch.star.core import RECEIVE, SEND
from ryu_vswitch.star.piece import Piece

if TYPE_CHECKING:
    from ryu_vswitch.star.model import Figures

FORMAT = "ryu-vswitch star certificate"
VERSION = 1


def check_certificate(network: Network, document: Any) -> Figures:
    """The figures that a certificate proves for this network, by integer arithmetic alone.

    Raises Refused, naming the first fault, if it does not hold, and BadInput if it is malformed.
    """
    from ryu_vswitch.star.verify import verify  # It loads pydantic, which building does not need.

    return verify(network, document)


def write_certificate(pieces: Sequence[Piece]) -> dict[str, Any]:
    return {"format": FORMAT, "version": VERSION, "pieces": [_piece(piece) for piece in pieces]}


def _piece(piece: Piece) -> dict[str, Any]:
    core, weights = piece.core, piece.routing.weights
    arcs: list[dict[str, Any]] = [
        {"source": core.names[tail], "target": core.names[head], "send": {}, "receive": {}}
        for tail, head in zip(core.tails, core.heads)
    ]
    for arc, column, value in zip(*(array.tolist() for array in weights[:3])):
        node, side = divmod(column, 2)
        arcs[arc]["send" if side == SEND else "receive"][core.names[node]] = value
    ports = [
        {
            "port": port.name,
            "part": piece.problem.part_of[port.switch],
            "send_bps": piece.figures[2 * position + SEND],
            "receive_bps": piece.figures[2 * position + RECEIVE],
        }
        for position, port in enumerate(piece.problem.ports)
    ]
    return {
        "ports": ports,
        "merges": [[merge.kept, merge.absorbed] for merge in core.merges],
        "scale": weights.scale,
        **piece.routing.document(core),
        "arcs": arcs,
    }
