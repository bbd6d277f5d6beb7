"""A first commitment for a program whose whole relaxation would take minutes.

A few hours at a time are relaxed and then made whole. So that a stop is weighed against the start
that must follow, the hours after them take part too: in one middling scenario, with the units' own
rows and each island's balance, and all other rows charged at the merit order's prices.
While one window is made whole, the next is relaxed from where this one's relaxation ends.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pypsa_tcsuc.methods.commitment import idle_shedding, undecided
from pypsa_tcsuc.methods.dispatch import costs_by_type
from pypsa_tcsuc.methods.diving import WHOLE, dive, hold
from pypsa_tcsuc.methods.highs import QUICK
from pypsa_tcsuc.methods.lagrangian import Prices, charged_cost, own_rows, prices_of
from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.merit_order import MeritOrder
from pypsa_tcsuc.methods.program import SHARED
from pypsa_tcsuc.methods.staging import slow_statuses
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.workspace import Workspace

#: The least snapshots in a window, those after it, and the columns that a window may grow to.
_WINDOW, _LOOKAHEAD, _COLUMNS = 2, 18, 18_000
_NODES, _MILP_GAP = 100, 0.01
#: No search follows these dives to mend them, so they are choosier than others.
_DEAR = 0.002
#: A settled hour's outputs may move by this much, lest round-off leave the next no solution.
_LEEWAY = 1e-6


class Sweep(NamedTuple):
    """Whole statuses, the relaxed solution that led to them, and its prices."""

    x: np.ndarray
    relaxed: np.ndarray
    prices: Prices


def commit_by_windows(workspace: Workspace, topology: Topology, merit: MeritOrder) -> Sweep | None:
    """None if time runs out, or the hours settled leave the next ones no solution."""
    horizon, snapshots = _Horizon(workspace, topology, merit), workspace.problem.case.shape[1]
    following: _Window | None = None
    for first in range(0, snapshots, horizon.step):
        stop = first + horizon.step
        window, following = following or _Window(horizon, first, stop), None
        if window.relax():
            steps: list[Callable[[], object]] = [window.settle]
            if stop < snapshots:
                following = _Window(horizon, stop, stop + horizon.step)
                following.lp.resume(window.lp)
                steps.append(following.lp.solve)
            if workspace.parallel.together(*steps)[0]:
                continue
        # Let every bus shed, and then take back the window before too.
        firsts = sorted({first, max(0, first - horizon.step)}, reverse=True)
        retries = (_Window(horizon, t, stop, may_shed_anywhere=True) for t in firsts)
        if not any(retry.relax() and retry.settle() for retry in retries):
            return None
        following = None
    return horizon.sweep


class _Horizon:
    """What the windows share, and the sweep as far as it has come."""

    def __init__(self, workspace: Workspace, topology: Topology, merit: MeritOrder) -> None:
        self.workspace, self.topology = workspace, topology
        program, layout, matrix = workspace.program, workspace.layout, workspace.program.rows.matrix
        self.step = max(_WINDOW, _COLUMNS * workspace.problem.case.shape[1] // workspace.size)
        #: The latest snapshot that each row speaks of.
        self.last = np.zeros(matrix.shape[0], dtype=int)
        row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        np.maximum.at(self.last, row, program.snapshot[matrix.indices])
        reduced_costs = charged_cost(workspace, merit.prices, layout.neutral_cost)[0]
        self.idle = idle_shedding(workspace, reduced_costs, merit.x)
        #: The rows that the hours ahead keep, and the cost with the others charged.
        self.is_kept_ahead = own_rows(workspace) | layout.is_island_row
        others = Prices(merit.prices.rows * ~self.is_kept_ahead, merit.prices.cuts)
        self.ahead_cost = charged_cost(workspace, others, layout.neutral_cost)[0]
        self._merit_cost = sum(
            costs_by_type(workspace, merit.x).values(), np.zeros(layout.reserve.shape)
        )
        x = layout.placed(program.origin(), topology)
        self.sweep = Sweep(x, x.copy(), Prices(np.zeros(len(self.last)), []))

    def scenarios_ahead(self, first: int, stop: int) -> list[int]:
        """The one of median cost in these snapshots; or all, if what they store must last."""
        case, scenarios = self.workspace.problem.case, self.workspace.scenarios
        if len(case.storage_units.names) or len(case.stores.names):
            return scenarios
        cost = self._merit_cost[:, first:stop].sum(axis=1)
        return [sorted(scenarios, key=lambda s: cost[s])[len(scenarios) // 2]]


class _Window:
    """The snapshots from `first` to before `stop`."""

    def __init__(
        self, horizon: _Horizon, first: int, stop: int, may_shed_anywhere: bool = False
    ) -> None:
        self._horizon, self._first, workspace = horizon, first, horizon.workspace
        layout, program, last = workspace.layout, workspace.program, horizon.last
        time, end = program.snapshot, stop + _LOOKAHEAD
        idle = horizon.idle & (not may_shed_anywhere)
        self._now = ((time >= first) & (time < stop) | (time < 0)) & ~layout.is_risk
        self._free = self._now & ~idle
        self._rows = (last >= first) & (last < stop) & ~layout.is_risk_row
        self._hours = [(s, t) for s, t in workspace.hours if first <= t < stop]
        leading = horizon.scenarios_ahead(stop, end)
        is_led = horizon.is_kept_ahead & np.isin(program.row_scenario, [*leading, SHARED])
        rows = self._rows | (last >= stop) & (last < end) & is_led
        touched = program.columns_in(np.flatnonzero(rows))
        ahead = touched & (time >= stop) & ~idle
        # The window before may still be relaxed, so its columns stay in the LP, held by bounds.
        behind = touched & (time >= max(0, first - horizon.step)) & (time < first)
        weight = np.where(program.scenario == SHARED, 1.0, 1 / workspace.weights[leading].sum())
        self._cost = np.where(self._now, layout.neutral_cost, ahead * weight * horizon.ahead_cost)
        self.lp = self._part(horizon.sweep.x, self._free | ahead | behind, rows, integer=False)
        self._behind = self.lp.columns[behind[self.lp.columns]]
        self._follow()

    def _part(self, x: np.ndarray, free: np.ndarray, rows: np.ndarray, integer: bool) -> Subproblem:
        return Subproblem(
            self._horizon.workspace, self._horizon.topology, x, np.flatnonzero(free),
            hours=self._hours, rows=np.flatnonzero(rows), cost=self._cost[free], integer=integer,
        )  # fmt: skip

    def _follow(self) -> bool:
        """Hold the hours behind at the sweep. Returns whether this window's rows admit that."""
        values, (lower, upper) = self._horizon.sweep.x[self._behind], self.lp.limits(self._behind)
        leeway = _LEEWAY * ~self._horizon.workspace.layout.is_commitment[self._behind]
        self.lp.limit(self._behind, values - leeway, values + leeway)
        return bool(np.maximum(lower - values, values - upper).max(initial=0) <= WHOLE)

    def relax(self) -> bool:
        """Enter the relaxed solution and its prices into the sweep, if there is one."""
        if not self._follow() or self.lp.solve().x is None:
            return False
        (x, relaxed, prices), now, found = self._horizon.sweep, self._now, prices_of(self.lp)
        x[now] = relaxed[now] = self.lp.x[now]
        prices.rows[self._rows] = found.rows[self._rows]
        # Prices of a window that was taken back would count twice.
        time = self._horizon.workspace.program.snapshot
        earlier = [pair for pair in prices.cuts if time[pair[0].columns].max() < self._first]
        prices.cuts[:] = earlier + found.cuts
        return True

    def settle(self) -> bool:
        """Enter a solution with whole statuses, if one is found."""
        if (whole := self._made_whole()) is None:
            return False
        self._horizon.sweep.x[self._now] = self._horizon.workspace.layout.rounded(whole)[self._now]
        return True

    def _made_whole(self) -> np.ndarray | None:
        """By dives, else by a MILP near the first of them, else by any."""
        lp, now, workspace = self.lp, self._now, self._horizon.workspace
        is_slow, is_status = slow_statuses(workspace), workspace.layout.is_status
        has_slow, guide = dive(lp, is_slow & now, _DEAR), lp.x.copy()
        is_staged = has_slow and hold(lp, is_slow & now)
        if is_staged and dive(lp, is_status & now, _DEAR) and hold(lp, is_status & now):
            return lp.x
        near = undecided(workspace, guide, None) & ~is_slow | ~is_status
        x = np.where(now, np.where(is_status, guide.round(), guide), self._horizon.sweep.x)
        for free in [self._free & near] * has_slow + [self._free]:
            mip = self._part(x, free, self._rows, integer=True)
            mip.highs.set(mip_rel_gap=_MILP_GAP, mip_max_nodes=_NODES, **QUICK)
            if mip.solve().x is not None:
                return mip.x
        return None
