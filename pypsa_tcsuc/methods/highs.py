"""One live HiGHS object, guarded against its known traps."""

import math
import threading
from collections.abc import Callable, Mapping
from enum import Enum, auto
from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from pypsa_tcsuc.errors import InputError
from pypsa_tcsuc.methods.clock import Clock

_Model = highspy.HighsModelStatus
#: From this many nonzeros an LP runs long enough to need watching for Ctrl-C.
_LARGE_LP = 300_000
#: Below this many, checking an answer costs next to nothing.
_SMALL = 20_000
#: Seconds to wait for a solver that is told to stop. It can take many more to notice.
_GRACE = 0.5
AT_LOWER, BASIC = int(highspy.HighsBasisStatus.kLower), int(highspy.HighsBasisStatus.kBasic)
_INTEGRALITY = 1e-4
#: Steepest edge wins from a cold start, but Devex restarts far faster after an edit.
DEVEX = {"simplex_dual_edge_weight_strategy": 1}
#: For small MILPs near a relaxation, where these parts of HiGHS cost more than they find.
QUICK = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}
#: For a MILP that is solved for its bound alone.
NO_HEURISTICS = {
    "mip_heuristic_effort": 0.0,
    **{
        f"mip_heuristic_run_{name}": False
        for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
    },
}


class Status(Enum):
    """How a solve ended."""

    OPTIMAL = auto()
    FEASIBLE = auto()  # stopped early, with a solution
    INFEASIBLE = auto()
    CUT_OFF = auto()  # nothing beats the cutoff
    UNKNOWN = auto()  # stopped early, without a solution


class Answer(NamedTuple):
    """`bound` is proven for the model as it stands."""

    status: Status
    x: np.ndarray | None = None
    objective: float = math.inf
    bound: float = -math.inf


class Rows(NamedTuple):
    """lower <= matrix x <= upper."""

    matrix: sp.csr_array
    lower: np.ndarray
    upper: np.ndarray


class Highs:
    """A linear or mixed-integer program that stays warm while its rows and bounds change."""

    def __init__(
        self,
        rows: Rows,
        lower: np.ndarray,
        upper: np.ndarray,
        cost: np.ndarray,
        integer: np.ndarray | None = None,
        offset: float = 0.0,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self._highs: Any = highspy.Highs()  # its stubs lag behind its methods
        self._abandoned = False
        self._integer = np.flatnonzero(integer) if integer is not None else np.zeros(0, int)
        self.is_mip = len(self._integer) > 0
        self._is_cold, self._is_small = True, rows.matrix.nnz < _SMALL
        self._is_large = rows.matrix.nnz > _LARGE_LP
        self.set(output_flag=False)
        self._user_options = dict(options or {})
        self.set(**self._user_options)
        matrix, kinds = rows.matrix, np.zeros(len(cost), dtype=np.int32)
        kinds[self._integer] = 1
        status = self._highs.passModel(
            len(cost), matrix.shape[0], matrix.nnz, int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize), offset, cost, lower, upper, rows.lower, rows.upper,
            matrix.indptr, matrix.indices, matrix.data, kinds,
        )  # fmt: skip
        if status == highspy.HighsStatus.kError:
            raise InputError(
                "HiGHS rejects the model, as it does for numbers above 1e15 and for NaN. "
                "Check the sizes, costs and any extra_functionality."
            )

    def set(self, **options: Any) -> None:
        """Set HiGHS options."""
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise InputError(f"solver_options: HiGHS does not accept {name}={value!r}.")

    def add_rows(self, rows: Rows) -> None:
        """Append rows."""
        m = rows.matrix
        self._highs.addRows(m.shape[0], rows.lower, rows.upper, m.nnz, m.indptr, m.indices, m.data)

    def add_slacks(self, rows: np.ndarray, price: float) -> None:
        """Let these rows be broken either way, at a price. Appends two columns for each."""
        count = 2 * len(rows)
        self._highs.addCols(
            count, np.full(count, price), np.zeros(count), np.full(count, np.inf),
            count, np.arange(count), np.repeat(rows, 2), np.tile([1.0, -1.0], len(rows)),
        )  # fmt: skip

    def bound_columns(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """Change column bounds."""
        if not self._abandoned:  # else its thread may still be solving
            self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def price_columns(self, columns: np.ndarray, cost: np.ndarray) -> None:
        """Change column costs."""
        if not self._abandoned:
            self._highs.changeColsCost(len(columns), columns, cost)

    def bound_rows(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """Change row bounds."""
        self._highs.changeRowsBounds(len(rows), rows, lower, upper)

    def drop_rows(self, rows: np.ndarray) -> None:
        """Remove rows; the later ones move up."""
        if len(rows):
            self._highs.deleteRows(len(rows), rows)

    def add_square(self, hessian: np.ndarray) -> None:
        """Add x . hessian . x / 2 to the objective of a program without integers."""
        lower = sp.csc_array(np.tril(hessian))
        self._highs.passHessian(
            len(hessian), lower.nnz, highspy.HessianFormat.kTriangular,
            lower.indptr, lower.indices, lower.data,
        )  # fmt: skip

    def interior_point(self, tolerance: float, clock: Clock) -> np.ndarray | None:
        """A point inside an LP's feasible set, whose relative gap is within the tolerance."""
        self.set(solver="ipm", run_crossover="off", presolve="off", time_limit=clock.remaining)
        self.set(ipm_optimality_tolerance=tolerance)
        self._highs.run()
        solution = self._highs.getSolution()
        return np.array(solution.col_value) if solution.value_valid else None

    def basis(self) -> tuple[np.ndarray, np.ndarray] | None:
        """After an LP: where each column and each row stands, as `AT_LOWER` and its like."""
        found = self._highs.getBasis()
        columns, rows = (np.array(list(map(int, s))) for s in (found.col_status, found.row_status))
        return (columns, rows) if found.valid else None

    def begin_at(self, columns: np.ndarray, rows: np.ndarray) -> None:
        """Start the next solve from such a basis. HiGHS mends one that is singular or too large."""
        basis, kinds = highspy.HighsBasis(), [highspy.HighsBasisStatus(k) for k in range(5)]
        basis.col_status, basis.row_status = ([kinds[k] for k in s] for s in (columns, rows))
        basis.alien = True
        self._highs.setBasis(basis)

    def duals(self) -> np.ndarray:
        """The cost of raising each row's bound by one, after an LP."""
        return np.array(self._highs.getSolution().row_dual)

    def reduced_costs(self) -> np.ndarray:
        """The cost of raising each column's bound by one, after an LP."""
        return np.array(self._highs.getSolution().col_dual)

    def run(
        self,
        clock: Clock,
        cutoff: float = math.inf,
        start: tuple[np.ndarray, np.ndarray] | None = None,
        careful: bool = False,
        watch: Callable[[float], None] | None = None,
    ) -> Answer:
        """Solve, from a `start` of columns and values. `watch` hears the bound as it rises.

        Presolve has been seen to answer wrongly. A fractional answer is therefore solved again
        without it, and so is an infeasible one if the model is small or the caller `careful`.
        """
        answer = self._attempt(clock, cutoff, start, watch)
        if not self.is_mip:
            self.set(**DEVEX)
        is_presolved = self._user_options.get("presolve") != "off"
        doubted = answer.status is Status.INFEASIBLE and (
            careful or (self._is_small and self._is_cold and is_presolved)
        )
        self._is_cold = False
        failed = answer.status is Status.UNKNOWN and (careful or not self.is_mip)
        if (doubted or failed or self._is_fractional(answer)) and not clock.expired:
            self._highs.clearSolver()
            self._user_options["presolve"] = "off"
            self.set(presolve="off")
            answer = self._attempt(clock, cutoff, start, watch)
        if careful and not self._abandoned and self._highs.getModelStatus() == _Model.kUnbounded:
            raise InputError(
                "The cost has no lower limit. Look for a negative cost on something of unlimited "
                "size, or a variable of extra_functionality without bounds."
            )
        return Answer(Status.UNKNOWN) if self._is_fractional(answer) else answer

    def _is_fractional(self, answer: Answer) -> bool:
        if answer.x is None or not self.is_mip:
            return False
        values = answer.x[self._integer]
        return bool(np.abs(values - values.round()).max() > _INTEGRALITY)

    def _attempt(self, clock: Clock, cutoff: float, start: Any, watch: Any) -> Answer:
        highs = self._highs
        if clock.expired or self._abandoned:
            return Answer(Status.UNKNOWN)
        # An LP's limit counts all earlier runs of the object too.
        spent = 0.0 if self.is_mip else highs.getRunTime()
        self.set(time_limit=spent + clock.remaining, objective_bound=cutoff)
        if not self.is_mip and not self._is_large:
            highs.run()
            return self._answer(cutoff)
        self.set(**self._user_options)
        if start is not None and self.is_mip:
            highs.setSolution(len(start[0]), start[0].astype(np.int32), start[1])
        return self._watched(clock, cutoff, watch)

    def _watched(self, clock: Clock, cutoff: float, watch: Any) -> Answer:
        """Run in a thread, so that the caller can leave a solver that is slow to stop."""
        best = [Answer(Status.UNKNOWN)]

        def poll(event: Any) -> None:
            if self.is_mip:
                best[0] = best[0]._replace(bound=min(event.data_out.mip_dual_bound, cutoff))
            if clock.expired:
                event.interrupt()

        def improved(event: Any) -> None:
            found = event.data_out
            x, value = np.array(found.mip_solution), found.objective_function_value
            best[0] = Answer(Status.FEASIBLE, x, value, best[0].bound)

        highs = self._highs
        highs.clearCallbacks()
        if self.is_mip:
            highs.cbMipInterrupt.subscribe(poll)
            highs.cbMipImprovingSolution.subscribe(improved)
        else:
            highs.cbSimplexInterrupt.subscribe(poll)
            highs.cbIpmInterrupt.subscribe(poll)
        thread = threading.Thread(target=highs.run, name="highs")
        thread.start()
        while thread.is_alive() and not clock.expired:
            thread.join(0.1)
            if watch is not None:
                watch(best[0].bound)
        thread.join(_GRACE)
        self._abandoned = thread.is_alive()
        if self._abandoned:
            return best[0]
        highs.clearCallbacks()
        return self._answer(cutoff)

    def _answer(self, cutoff: float) -> Answer:
        highs = self._highs
        status = highs.getModelStatus()
        if status == _Model.kObjectiveBound:
            return Answer(Status.CUT_OFF, bound=cutoff)
        if status == _Model.kInfeasible:
            is_cut_off = self.is_mip and math.isfinite(cutoff)
            return Answer(Status.CUT_OFF, bound=cutoff) if is_cut_off else Answer(Status.INFEASIBLE)
        optimal = status in (_Model.kOptimal, _Model.kModelEmpty)
        if not self.is_mip:
            if not optimal:
                return Answer(Status.UNKNOWN)
            value = highs.getObjectiveValue()
            if status == _Model.kModelEmpty:
                value = highs.getObjectiveOffset()[1]
            return Answer(Status.OPTIMAL, np.array(highs.getSolution().col_value), value, value)
        info = highs.getInfo()
        is_sound = info.valid and status not in (_Model.kUnbounded, _Model.kUnboundedOrInfeasible)
        bound = min(info.mip_dual_bound, cutoff) if is_sound else -math.inf
        # At a time limit HiGHS offers zeros although it has no solution.
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return Answer(Status.UNKNOWN, bound=bound if bound < math.inf else -math.inf)
        x = np.array(highs.getSolution().col_value)
        kind = Status.OPTIMAL if optimal else Status.FEASIBLE
        return Answer(kind, x, info.objective_function_value, bound)
