"""Shrink a linear program by its symmetry.

Colour refinement finds classes of rows and of columns that cannot be told apart. Some optimum has
one value in each class of columns, so one row and one column can stand for each class. A fat tree
with a link down keeps a hundredth of its program.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np
from scipy import sparse

from ryu_vswitch.star.solvers.highs import Program


def equitable_classes(
    matrix: sparse.spmatrix, row_kinds: Iterable[Hashable], column_kinds: Iterable[Hashable]
) -> tuple[np.ndarray, np.ndarray]:
    """A class for each row and column of a matrix of small whole numbers.

    Two of one class are of one kind, and have the same entries in each class of the others.
    """
    entries = sparse.coo_matrix(matrix)
    entries.eliminate_zeros()
    values = np.unique(entries.data, return_inverse=True)[1]
    classes, places = [_numbered(row_kinds), _numbered(column_kinds)], (entries.row, entries.col)
    random = np.random.default_rng(0)
    count = 0
    while count < (count := sum(int(numbers.max()) + 1 for numbers in classes)):
        for mine, theirs in (0, 1), (1, 0):
            # A sum of random 64-bit marks stands for the multiset of (class, value) in a line.
            shape = classes[theirs].max() + 1, values.max() + 1
            marks = random.integers(2**64, size=shape, dtype=np.uint64)
            sums = random.integers(2**64, size=len(classes[mine]), dtype=np.uint64)[classes[mine]]
            np.add.at(sums, places[mine], marks[classes[theirs][places[theirs]], values])
            classes[mine] = _numbered(sums.tolist())
    return classes[0], classes[1]


def _numbered(kinds: Iterable[Hashable]) -> np.ndarray:
    """Number the kinds in order of first appearance."""
    seen: dict[Hashable, int] = {}
    return np.array([seen.setdefault(kind, len(seen)) for kind in kinds])


class FoldedProgram(Program):
    """Takes and gives whole columns, values and duals, but solves with one of each class.

    The columns that one call adds must be whole classes, and no row may be added or changed.
    """

    def __init__(
        self,
        lower: np.ndarray,
        upper: np.ndarray,
        seconds: float,
        row_classes: np.ndarray,
        column_classes: np.ndarray,
    ) -> None:
        self._row_classes, self._column_classes, self._added = row_classes, column_classes, 0
        self._rows = np.unique(row_classes, return_index=True)[1]
        super().__init__(lower[self._rows], upper[self._rows], seconds)

    def add_columns(
        self, matrix: sparse.spmatrix, cost: object, lower: object = 0.0, upper: object = np.inf
    ) -> None:
        self._added += matrix.shape[1]
        super().add_columns(*self._fold_last(matrix, cost, lower, upper))

    def replace_last_columns(
        self, matrix: sparse.spmatrix, cost: object, lower: object = 0.0, upper: object = np.inf
    ) -> None:
        super().replace_last_columns(*self._fold_last(matrix, cost, lower, upper))

    def set_first_costs(self, costs: np.ndarray) -> None:
        super().set_first_costs(np.bincount(self._column_classes[: len(costs)], costs))

    def values(self) -> np.ndarray:
        return super().values()[self._column_classes]

    def duals(self) -> np.ndarray:
        return (super().duals() / np.bincount(self._row_classes))[self._row_classes]

    def _fold_last(
        self, matrix: sparse.spmatrix, cost: object, lower: object, upper: object
    ) -> tuple[sparse.spmatrix, np.ndarray, np.ndarray, np.ndarray]:
        count = matrix.shape[1]
        classes = self._column_classes[self._added - count : self._added]
        _, first, classes = np.unique(classes, return_index=True, return_inverse=True)
        members = sparse.csr_matrix((np.ones(count), (np.arange(count), classes)))
        costs, lows, highs = (np.full(count, x, dtype=float) for x in (cost, lower, upper))
        folded = sparse.csr_matrix(matrix)[self._rows] @ members
        return folded, np.bincount(classes, costs), lows[first], highs[first]
