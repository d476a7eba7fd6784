"""The star: a send and a receive figure for each edge port, and the routing that proves them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, Optional

import numpy as np

from ryu_vswitch.network.model import Network, Path, Port
from ryu_vswitch.star.certificate import write_certificate
from ryu_vswitch.star.core import RECEIVE, SEND
from ryu_vswitch.star.lifting import lift
from ryu_vswitch.star.piece import Piece
from ryu_vswitch.star.problem import integers, port_link

# From the simplest to the costliest. A star is named after the last that any piece needed.
_METHODS = ("contraction", "ecmp", "central hubs", "two-phase", "two-phase approximation")


class Figures(NamedTuple):
    """Bit/s by port name."""

    send: dict[str, int]
    receive: dict[str, int]


class Residual(NamedTuple):
    """A piece solved again on what was left, and its ports' bookings at that time."""

    piece: Piece
    booked: np.ndarray


class Star:
    """Every traffic matrix within `send` and `receive`, inside one part, can be routed.

    `final` says that running a solver would not raise the figures. `pieces`, `residuals`,
    `bookings` and `available_in` are for this package's own use.
    """

    def __init__(
        self,
        network: Network,
        pieces: Sequence[Piece],
        residuals: Optional[Mapping[int, Residual]] = None,
    ) -> None:
        self.pieces = list(pieces)
        self.residuals = dict(residuals or {})
        self._ports = network.ports()
        self._edge_links = [
            [
                port_link(port, side) or ""
                for port in piece.problem.ports
                for side in (SEND, RECEIVE)
            ]
            for piece in pieces
        ]
        self._line_rates = [
            integers([network.links[link].capacity if link else 0 for link in links])
            for links in self._edge_links
        ]
        self._places: dict[str, list[tuple[int, int]]] = {}
        self.part_of: dict[str, int] = {}
        for number, piece in enumerate(pieces):
            for position, port in enumerate(piece.problem.ports):
                self._places.setdefault(port.terminal, []).append((number, position))
                self.part_of[port.name] = piece.problem.part_of[port.switch]
        self.send, self.receive = self._by_name([piece.figures for piece in pieces])
        self.final = all(piece.final or piece.is_full() for piece in pieces)
        self.method = max((p.method for p in pieces), key=_METHODS.index, default=_METHODS[0])

    def available(self, free: Mapping[str, int]) -> Figures:
        """Figures that are true of the unbooked capacity `free`, found by arithmetic alone.

        Each starts at its guaranteed figure less the port's bookings, and falls further only if
        it loads a link that is short. A link missing from `free` counts as down.
        """
        return self._by_name([self.available_in(n, free) for n in range(len(self.pieces))])

    def template(self, source: str, target: str) -> list[tuple[Path, Fraction]]:
        """Simple paths between two terminals, the largest share first; none across parts.

        A terminal with several ports uses them in proportion to their figures.
        """
        pairs = []
        for number, first in self._places.get(source, ()) if source != target else ():
            piece = self.pieces[number]
            for other, second in self._places.get(target, ()):
                if other != number:
                    continue
                near, far = piece.problem.ports[first], piece.problem.ports[second]
                ends = [2 * first + SEND, 2 * second + RECEIVE]
                if self.part_of[near.name] == self.part_of[far.name] and _serves(piece, ends):
                    residual = self.residuals.get(number)
                    chosen = residual.piece if residual and _serves(residual.piece, ends) else piece
                    pairs.append((chosen, near, far, math.prod(piece.figures[ends])))
        pairs = [pair for pair in pairs if pair[3]] or [(*pair[:3], 1) for pair in pairs]
        total = sum(pair[3] for pair in pairs)
        paths = [
            (path, share * Fraction(size, total))
            for piece, near, far, size in pairs
            for path, share in _port_paths(piece, near, far)
        ]
        return sorted(paths, key=lambda item: (-item[1], len(item[0])))

    def document(
        self, available: Optional[Figures] = None, hosts: Optional[Mapping[str, list[str]]] = None
    ) -> dict[str, Any]:
        """The star view. The caller adds its `version`."""
        available = available or Figures(self.send, self.receive)
        line = self._by_name(self._line_rates)
        ports = [
            {
                "port": port.name,
                "hosts": list((hosts or {}).get(port.name, [port.terminal])),
                "part": self.part_of[port.name],
                "line_rate_bps": max(line.send[port.name], line.receive[port.name]),
                "guaranteed_send_bps": self.send[port.name],
                "guaranteed_receive_bps": self.receive[port.name],
                "available_send_bps": available.send[port.name],
                "available_receive_bps": available.receive[port.name],
            }
            for port in self._ports
        ]
        return {
            "kind": "star",
            "method": self.method,
            "final": self.final,
            "parts": len(set(self.part_of.values())),
            "limiting_links": [link for piece in self.pieces for link in _limiting_links(piece)],
            **_distance_from_bound(self.pieces),
            "ports": ports,
        }

    def certificate(self) -> dict[str, Any]:
        """A proof of the guaranteed figures, for `check_certificate`."""
        return write_certificate(self.pieces)

    def bookings(self, number: int, free: Mapping[str, int]) -> np.ndarray:
        """What is booked against each figure of one piece."""
        left = integers([free.get(link, 0) for link in self._edge_links[number]])
        return np.maximum(self._line_rates[number] - left, 0)

    def available_in(self, number: int, free: Mapping[str, int]) -> np.ndarray:
        """The available figures of one piece."""
        piece, booked = self.pieces[number], self.bookings(number, free)
        most = np.maximum(piece.figures - booked, 0)
        figures = piece.loads.fit(most, most, free)
        if number in self.residuals and (figures < most).any():
            again, booked_then = self.residuals[number]
            # That template has no routes for a port that had nothing left.
            most = most * (again.problem.ceiling > 0)
            start = np.clip(again.figures + booked_then - booked, 0, most)
            return max(again.loads.fit(start, most, free), figures, key=np.sum)
        return figures

    def _by_name(self, by_piece: Sequence[np.ndarray]) -> Figures:
        named = Figures({}, {})
        for piece, figures in zip(self.pieces, by_piece):
            names = [port.name for port in piece.problem.ports]
            for side in (SEND, RECEIVE):
                named[side].update(zip(names, figures[side::2].tolist()))
        return named


def _serves(piece: Piece, figures: list[int]) -> bool:
    return all(piece.problem.ceiling[figures])


def _port_paths(piece: Piece, near: Port, far: Port) -> list[tuple[Path, Fraction]]:
    assert near.ingress and far.egress
    source, target = piece.core.node_of[near.switch], piece.core.node_of[far.switch]
    routes = (
        [((), Fraction(1))]
        if source == target
        else piece.routing.routes(piece.core, source, target)
    )
    ends = near.switch, far.switch
    paths = lift(piece.core, [(ends, arcs, share) for arcs, share in routes])
    return [((near.ingress, *path, far.egress), share) for _, path, share in paths]


def _limiting_links(piece: Piece) -> list[str]:
    """The links that the worst traffic fills, if any port is short of its ceiling."""
    if piece.is_full():
        return []
    capacity = piece.problem.capacities()
    needed = piece.loads.needed(piece.figures)
    return [link for link, load in needed.items() if load >= 0.9999 * capacity[link] - 1]


def _distance_from_bound(pieces: Sequence[Piece]) -> dict[str, Any]:
    """The least figure that is short of line rate, beside what no routing could exceed."""
    short = [piece for piece in pieces if not piece.is_full()]
    if not short:
        return {"least_bps": None, "bound_bps": None, "gap": 0.0}
    piece = min(short, key=Piece.level)
    least = piece.level()
    facts: dict[str, Any] = {"least_bps": int(least)}
    for prefix, bound in ("", piece.bound), ("two_phase_", piece.two_phase_bound):
        if bound is not None:
            bound = piece.nearest_ceiling() if piece.is_nearly_full() else bound
            facts[f"{prefix}bound_bps"] = round(max(bound, least))
            facts[f"{prefix}gap"] = round(1 - least / bound, 4) if bound > least else 0.0
    return facts
