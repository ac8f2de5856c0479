"""HiGHS: linear programmes that stay alive between solves, so that each solve starts from the last basis."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias

import highspy
import numpy as np
from highspy import HighsModelStatus as Status
from scipy import sparse

from pp_derplan.errors import PlanningError
from pp_derplan.model.program import Program
from pp_derplan.solve.clock import Clock

#: A tenth of HiGHS's default: shedding is priced at a hundred times the tariff, and magnifies a residual as much.
FEASIBILITY = 1e-8

Basis: TypeAlias = highspy.HighsBasis
_BASIC, _DEVEX = highspy.HighsBasisStatus.kBasic, 1


class Infeasible(PlanningError):
    def __str__(self) -> str:
        return "The solver found no solution. Look for extreme values among the costs, sizes and impedances."


@dataclass(frozen=True)
class LpSolution:
    objective: float
    values: np.ndarray
    #: The objective's derivatives with respect to the rows' and the columns' bounds.
    row_duals: np.ndarray
    column_duals: np.ndarray


def checked(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise PlanningError("HiGHS refused a model. Look for extreme values among the costs, sizes and impedances.")


class _Threads(threading.local):
    #: What the solvers that this thread calls may use. 0 leaves it to them.
    count = 0


allowed_threads = _Threads()


def allow_threads(count: int) -> None:
    """HiGHS keeps one pool for each thread that calls it, and refuses a solve that asks for one of another size."""
    highspy.Highs.resetGlobalScheduler(True)
    allowed_threads.count = count


@contextmanager
def threads(count: int | None) -> Iterator[None]:
    if count is None:
        yield
        return
    before = allowed_threads.count
    allow_threads(count)
    try:
        yield
    finally:
        allow_threads(before)


def load(program: Program, integer: bool = False) -> highspy.Highs:
    highs = highspy.Highs()
    for option, value in (("output_flag", False), ("parallel", "off"), ("threads", allowed_threads.count)):
        checked(highs.setOptionValue(option, value))
    matrix = program.matrix
    checked(
        highs.passModel(
            matrix.shape[1],
            matrix.shape[0],
            matrix.nnz,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            program.offset,
            program.cost,
            program.lower,
            program.upper,
            program.row_lower,
            program.row_upper,
            matrix.indptr.astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data,
            (program.integer & integer).astype(np.int32),
        )
    )
    return highs


def _compressed(count: int, major: np.ndarray, minor: np.ndarray, value: np.ndarray) -> tuple:
    """Entries of so many rows or columns, as HiGHS takes them: their number, the starts, the indices and the values."""
    order = np.argsort(major, kind="stable")
    starts = np.searchsorted(major[order], np.arange(count))
    return len(order), starts.astype(np.int32), minor[order].astype(np.int32), value[order]


class Lp:
    """A programme's linear relaxation."""

    def __init__(self, program: Program, presolve: bool = False) -> None:
        self._highs = load(program)
        self._presolve = "on" if presolve else "off"
        self._set(
            presolve=self._presolve, primal_feasibility_tolerance=FEASIBILITY, dual_feasibility_tolerance=FEASIBILITY
        )
        self.n_rows, self.n_columns = program.matrix.shape

    def _set(self, **options: object) -> None:
        for option, value in options.items():
            checked(self._highs.setOptionValue(option, value))

    def set_bounds(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        if len(columns):
            checked(self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper))

    def set_row_bounds(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        if len(rows):
            checked(self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), lower, upper))

    def set_costs(self, cost: np.ndarray, first: int = 0) -> None:
        checked(self._highs.changeColsCost(len(cost), np.arange(first, first + len(cost), dtype=np.int32), cost))

    def set_entries(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        for entry in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
            checked(self._highs.changeCoeff(*entry))

    def add_free_columns(self, count: int, cost: float = 0) -> np.ndarray:
        checked(self._highs.addVars(count, np.full(count, -np.inf), np.full(count, np.inf)))
        columns = np.arange(self.n_columns, self.n_columns + count)
        checked(self._highs.changeColsCost(count, columns.astype(np.int32), np.full(count, float(cost))))
        self.n_columns += count
        return columns

    def add_rows(self, matrix: sparse.csr_array, upper: np.ndarray) -> None:
        starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        lower = np.full(len(upper), -np.inf)
        checked(self._highs.addRows(len(upper), lower, upper, matrix.nnz, starts, columns, matrix.data))
        self.n_rows += len(upper)

    def add_fixed_columns(self, cost: np.ndarray, column: np.ndarray, row: np.ndarray, value: np.ndarray) -> None:
        """With bounds of zero. The entries count the new columns from 0."""
        zeros = np.zeros(len(cost))
        checked(self._highs.addCols(len(cost), cost, zeros, zeros, *_compressed(len(cost), column, row, value)))
        self.n_columns += len(cost)

    def add_fixed_rows(self, count: int, row: np.ndarray, column: np.ndarray, value: np.ndarray) -> None:
        """With bounds of zero. The entries count the new rows from 0."""
        zeros = np.zeros(count)
        checked(self._highs.addRows(count, zeros, zeros, *_compressed(count, row, column, value)))
        self.n_rows += count

    def delete_rows(self, rows: np.ndarray) -> None:
        checked(self._highs.deleteRows(len(rows), rows.astype(np.int32)))
        self.n_rows -= len(rows)

    @property
    def basis(self) -> Basis:
        """That of the last solve. Another programme of the same shape can start from it."""
        return self._highs.getBasis()

    @basis.setter
    def basis(self, basis: Basis) -> None:
        checked(self._highs.setBasis(basis))

    def start_like(self, other: "Lp") -> None:
        """From the basis of a solved programme of the same shape."""
        self.basis = other.basis

    def start_near(self, basis: Basis, rows: np.ndarray) -> None:
        """From the basis of a programme with fewer columns. Each row is one of its rows, or -1 for a new one."""
        near, known, columns = highspy.HighsBasis(), [*basis.row_status, _BASIC], basis.col_status
        near.col_status = columns + [highspy.HighsBasisStatus.kZero] * (self.n_columns - len(columns))
        near.row_status = [known[row] for row in rows.tolist()]
        # HiGHS mends such a basis where a row that has gone was tight.
        near.alien = near.valid = True
        self.basis = near

    def tune_for_jumps(self) -> None:
        """Each new basis would have its steepest edges and scaling worked out anew, which few pivots never repay."""
        self._set(simplex_dual_edge_weight_strategy=_DEVEX, simplex_scale_strategy=0)

    def solve(self, clock: Clock | None = None) -> LpSolution:
        """The optimum. Raises ``Infeasible``, or ``OutOfTime`` if given a clock."""
        status = self._run(clock)
        # A warm start can end in numerical trouble or a false verdict; a cold one, or another method, then decides.
        for method in ("simplex", "ipm"):
            if status == Status.kOptimal or (status == Status.kInfeasible and method == "ipm"):
                break
            self._highs.clearSolver()
            self._set(solver=method, presolve="on" if method == "ipm" else "off")
            status = self._run(clock)
            self._set(solver="choose", presolve=self._presolve)
        if status == Status.kInfeasible:
            raise Infeasible
        if status != Status.kOptimal:
            raise PlanningError(f"HiGHS ended a linear programme as {self._highs.modelStatusToString(status)!r}.")
        solution = self._highs.getSolution()
        arrays = (np.array(values) for values in (solution.col_value, solution.row_dual, solution.col_dual))
        return LpSolution(self._highs.getObjectiveValue(), *arrays)

    def _run(self, clock: Clock | None) -> Status:
        while True:
            # HiGHS counts its time over all solves.
            self._set(time_limit=self._highs.getRunTime() + clock.remaining_s if clock else np.inf)
            # The thread that made this programme may have a pool of another size.
            self._set(threads=allowed_threads.count)
            self._highs.run()
            status = self._highs.getModelStatus()
            if status != Status.kTimeLimit or clock is None:
                return status
            clock.check()
