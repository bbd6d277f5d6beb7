"""A first commitment for a program whose whole relaxation would take minutes.

A few hours at a time are relaxed and then made whole. The hours after them take part only through
each unit's own rows, at the merit order's prices, so that a start is weighed against what it earns.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pypsa_tcsuc.methods.commitment import undecided
from pypsa_tcsuc.methods.diving import dive
from pypsa_tcsuc.methods.highs import QUICK
from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.merit_order import Prices, charged_cost, own_rows, prices_of
from pypsa_tcsuc.methods.staging import slow_statuses
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.workspace import Workspace

#: The least snapshots in a window and after it, and the columns that a window may grow to.
_WINDOW, _LOOKAHEAD, _COLUMNS = 3, 6, 18_000
_NODES, _MILP_GAP = 100, 0.01


class Sweep(NamedTuple):
    """Whole statuses, the relaxed solution that led to them, and its prices."""

    x: np.ndarray
    relaxed: np.ndarray
    prices: Prices


def commit_by_windows(workspace: Workspace, topology: Topology, prices: Prices) -> Sweep | None:
    """None if time runs out, or the hours settled leave the next ones no solution."""
    program, layout = workspace.program, workspace.layout
    snapshots = workspace.problem.case.shape[1]
    window = max(_WINDOW, _COLUMNS * snapshots // workspace.size)
    lookahead = max(_LOOKAHEAD, window // 2)
    matrix, is_own = program.rows.matrix, own_rows(workspace)
    last = np.zeros(len(is_own), dtype=int)
    np.maximum.at(
        last,
        np.repeat(np.arange(len(last)), np.diff(matrix.indptr)),
        program.snapshot[matrix.indices],
    )
    is_asset = np.zeros(len(program.cost), dtype=bool)
    is_asset[matrix[np.flatnonzero(is_own)].indices] = True
    ahead_cost = charged_cost(workspace, prices, layout.neutral_cost)[0]
    x = layout.placed(np.zeros(len(program.cost)).clip(program.lower, program.upper), topology)
    sweep = Sweep(x, x.copy(), Prices(np.zeros(len(is_own)), []))

    def solve(first: int, stop: int) -> bool:
        time = program.snapshot
        now = ((time >= first) & (time < stop) | (time < 0)) & ~layout.is_risk
        ahead = (time >= stop) & (time < stop + lookahead) & is_asset
        rows_now = (last >= first) & (last < stop) & ~layout.is_risk_row
        rows_ahead = (last >= stop) & (last < stop + lookahead) & is_own
        hours = [(s, t) for s, t in workspace.hours if first <= t < stop]
        cost = np.where(now, layout.neutral_cost, ahead_cost)

        def part(start: np.ndarray, free: np.ndarray, integer: bool = True) -> Subproblem:
            rows = np.flatnonzero(rows_now if integer else rows_now | rows_ahead)
            return Subproblem(
                workspace, topology, np.where(now, start, x), np.flatnonzero(free), hours=hours,
                rows=rows, cost=cost[free], integer=integer,
            )  # fmt: skip

        lp = part(x, now | ahead, integer=False)
        if lp.solve().x is None:
            return False
        found, relaxed = prices_of(lp), lp.x.copy()
        if (whole := _made_whole(lp, now, part)) is None:
            return False
        x[now], sweep.relaxed[now] = whole[now], relaxed[now]
        x[layout.is_commitment] = x[layout.is_commitment].round()
        sweep.prices.rows[rows_now] = found.rows[rows_now]
        sweep.prices.cuts.extend(found.cuts)
        return True

    for first in range(0, snapshots, window):
        stop = min(first + window, snapshots)
        if not solve(first, stop):
            # Take back the window before. Its lazy rows' prices go too, or they would count twice.
            back = max(0, first - window)
            sweep.prices.cuts[:] = [
                p for p in sweep.prices.cuts if program.snapshot[p[0].columns].max() < back
            ]
            if not first or not solve(back, stop):
                return None
    return sweep


def _made_whole(
    lp: Subproblem, now: np.ndarray, milp: Callable[[np.ndarray, np.ndarray], Subproblem]
) -> np.ndarray | None:
    """Whole statuses in a window: by dives, else by a MILP near the first of them, else by any.

    `milp` makes the window's MILP from a solution and the mask of the columns that may leave it.
    """
    is_slow, is_status = slow_statuses(lp.workspace), lp.workspace.layout.is_status
    has_slow, guide = dive(lp, is_slow & now), lp.x.copy()
    if has_slow and dive(lp, is_status & now):
        return lp.x
    near = undecided(lp.workspace, guide, None) & ~is_slow | ~is_status
    for free in [now & near] * has_slow + [now]:
        mip = milp(np.where(is_status, guide.round(), guide), free)
        mip.highs.set(mip_rel_gap=_MILP_GAP, mip_max_nodes=_NODES, **QUICK)
        if mip.solve().x is not None:
            return mip.x
    return None
