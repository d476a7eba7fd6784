"""The little that the star's programs need from HiGHS. Importing this loads the solver."""

from __future__ import annotations

import highspy
import numpy as np
from scipy import sparse

FAILURES = ArithmeticError, MemoryError, RuntimeError, ValueError
_FEW_PIVOTS = 300


class Program:
    """A minimisation that keeps its basis as columns and bounds change.

    `seconds` is shared by all its runs, and is counted by HiGHS.
    """

    def __init__(self, lower: np.ndarray, upper: np.ndarray, seconds: float) -> None:
        self.highs = highspy.Highs()
        self.set(output_flag=False, threads=1, time_limit=max(0.0, float(seconds)))
        none = np.zeros(0, dtype=np.int32)
        self.highs.addRows(len(lower), lower, upper, 0, none, none, np.zeros(0))
        self._seconds = seconds

    def set(self, **options: bool | float | str) -> None:
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def add_row(self, lower: float, upper: float) -> None:
        self.highs.addRow(lower, upper, 0, np.zeros(0, dtype=np.int32), np.zeros(0))

    def add_columns(
        self, matrix: sparse.spmatrix, cost: object, lower: object = 0.0, upper: object = np.inf
    ) -> None:
        self._append(matrix, cost, lower, upper)

    def _append(self, matrix: sparse.spmatrix, cost: object, lower: object, upper: object) -> None:
        columns = sparse.csc_matrix(matrix)
        count = columns.shape[1]
        cost, lower, upper = (np.full(count, x, dtype=float) for x in (cost, lower, upper))
        starts, rows = columns.indptr[:-1].astype(np.int32), columns.indices.astype(np.int32)
        self.highs.addCols(count, cost, lower, upper, columns.nnz, starts, rows, columns.data)

    def replace_last_columns(
        self, matrix: sparse.spmatrix, cost: object, lower: object = 0.0, upper: object = np.inf
    ) -> None:
        basis, total = self.highs.getBasis(), self.highs.getNumCol()
        self.highs.deleteCols(
            matrix.shape[1], np.arange(total - matrix.shape[1], total, dtype=np.int32)
        )
        self._append(matrix, cost, lower, upper)
        if basis.valid:
            # The changed matrix may have made it singular, which HiGHS mends in an alien basis.
            basis.alien = True
            self.highs.setBasis(basis)

    def set_row_limits(self, rows: np.ndarray, upper: np.ndarray) -> None:
        for row, limit in zip(rows.tolist(), upper.tolist()):
            self.highs.changeRowBounds(row, -np.inf, limit)

    def set_first_costs(self, costs: np.ndarray) -> None:
        self.highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)

    def require_integers(self) -> None:
        count = self.highs.getNumCol()
        kinds = np.full(count, int(highspy.HighsVarType.kInteger), dtype=np.uint8)
        self.highs.changeColsIntegrality(count, np.arange(count, dtype=np.int32), kinds)

    def solve(self) -> bool:
        """Whether an optimum was found; not if there is none, time ran out or the solver failed."""
        if self.seconds_left() <= 0:
            return False
        self.highs.run()
        return bool(self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)

    def solve_large(self) -> bool:
        """A few simplex pivots finish a small change; more is quicker by interior point."""
        if self.highs.getBasis().valid:
            self.set(solver="simplex", simplex_iteration_limit=_FEW_PIVOTS)
            if self.solve():
                return True
        self.set(solver="ipm", simplex_iteration_limit=2**31 - 1)
        return self.solve()

    def seconds_left(self) -> float:
        return self._seconds - self.seconds_spent()

    def seconds_spent(self) -> float:
        return float(self.highs.getRunTime())

    def values(self) -> np.ndarray:
        return np.array(self.highs.getSolution().col_value)

    def duals(self) -> np.ndarray:
        return np.array(self.highs.getSolution().row_dual)
