"""What every routing template provides: paths for a pair, and weights that bound each arc."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from ryu_vswitch.star.core import SEND, Core, Route

# Shares are multiples of 1/SCALE. Its many small factors keep even splits exact.
SCALE = 720720 * 3600


class Weights(NamedTuple):
    """A sparse matrix, in order of arc, with column `2 * node + side` and unit 1/scale.

    The share of the traffic from s to d that crosses an arc is at most the arc's send weight for
    s plus its receive weight for d.
    """

    arcs: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    scale: int

    @classmethod
    def from_dense(cls, matrix: np.ndarray, scale: int) -> Weights:
        arcs, columns = np.nonzero(matrix)
        return cls(arcs.astype(np.int32), columns.astype(np.int32), matrix[arcs, columns], scale)

    def column(self, column: int) -> dict[int, int]:
        chosen = self.columns == column
        return dict(zip(self.arcs[chosen].tolist(), self.values[chosen].tolist()))

    def document(self, core: Core) -> list[dict[str, Any]]:
        """Each arc's ends, and its `send` and `receive` weights by the names of nodes."""
        arcs: list[dict[str, Any]] = [
            {"source": core.names[tail], "target": core.names[head], "send": {}, "receive": {}}
            for tail, head in zip(core.tails, core.heads)
        ]
        for arc, column, value in zip(*(array.tolist() for array in self[:3])):
            node, side = divmod(column, 2)
            arcs[arc]["send" if side == SEND else "receive"][core.names[node]] = value
        return arcs


class Template(Protocol):
    @property
    def weights(self) -> Weights: ...

    @property
    def longest(self) -> int:
        """No route has more arcs than this."""

    def routes(self, core: Core, source: int, target: int) -> list[Route]:
        """Loop-free paths between two different nodes, with shares that sum to one."""

    def document(self, core: Core) -> dict[str, Any]:
        """What a certificate needs, beside the weights, to define the routing."""
