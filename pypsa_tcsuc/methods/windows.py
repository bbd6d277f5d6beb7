"""A first commitment for a program whose whole relaxation would take minutes.

A few hours at a time are relaxed and then made whole. The hours after them take part only through
each unit's own rows, at the merit order's prices, so that a start is weighed against what it earns.
"""

from typing import NamedTuple

import numpy as np

from pypsa_tcsuc.methods.diving import dive
from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.merit_order import Prices, charged_cost, own_rows, prices_of
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.workspace import Workspace

_WINDOW, _LOOKAHEAD = 3, 6
_NODES, _MILP_GAP = 100, 0.01


class Sweep(NamedTuple):
    """Whole statuses, the relaxed solution that led to them, and its prices."""

    x: np.ndarray
    relaxed: np.ndarray
    prices: Prices


def commit_by_windows(workspace: Workspace, topology: Topology, prices: Prices) -> Sweep | None:
    """None if time runs out, or the hours settled leave the next ones no solution."""
    program, layout, snapshots = (
        workspace.program,
        workspace.layout,
        workspace.problem.case.shape[1],
    )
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
        ahead = (time >= stop) & (time < stop + _LOOKAHEAD) & is_asset
        rows_now = (last >= first) & (last < stop) & ~layout.is_risk_row
        rows_ahead = (last >= stop) & (last < stop + _LOOKAHEAD) & is_own
        hours = [(s, t) for s, t in workspace.hours if first <= t < stop]

        def part(
            start: np.ndarray, free: np.ndarray, rows: np.ndarray, integer: bool
        ) -> Subproblem:
            cost = np.where(now, layout.neutral_cost, ahead_cost)[free]
            return Subproblem(
                workspace, topology, start, np.flatnonzero(free), hours=hours,
                rows=np.flatnonzero(rows), cost=cost, integer=integer,
            )  # fmt: skip

        lp = part(x, now | ahead, rows_now | rows_ahead, False)
        if lp.solve().x is None:
            return False
        found = prices_of(lp)
        relaxed = lp.x.copy()
        if not dive(lp, layout.is_status & now):
            lp = part(x, now, rows_now, True)
            lp.highs.set(mip_rel_gap=_MILP_GAP, mip_max_nodes=_NODES)
            if lp.solve().x is None:
                return False
        x[now], sweep.relaxed[now] = lp.x[now], relaxed[now]
        x[layout.is_commitment] = x[layout.is_commitment].round()
        sweep.prices.rows[rows_now] = found.rows[rows_now]
        sweep.prices.cuts.extend(found.cuts)
        return True

    for first in range(0, snapshots, _WINDOW):
        stop = min(first + _WINDOW, snapshots)
        if not solve(first, stop):
            # Take back the window before. Its lazy rows' prices go too, or they would count twice.
            back = max(0, first - _WINDOW)
            sweep.prices.cuts[:] = [
                p for p in sweep.prices.cuts if program.snapshot[p[0].columns].max() < back
            ]
            if not first or not solve(back, stop):
                return None
    return sweep
