"""The relaxation of a large program, solved over the few columns that move.

Most assets run at a limit, or not at all, whatever the plan. So the LP holds all columns at a
known solution but for a core. At its prices each asset is scheduled alone, which proves a bound,
and the columns that would then move join the core.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import block_array
from scipy.sparse.csgraph import connected_components

from pypsa_tcsuc.methods.commitment import search_gap
from pypsa_tcsuc.methods.dispatch import Plan, dispatch
from pypsa_tcsuc.methods.diving import dive, is_whole
from pypsa_tcsuc.methods.lagrangian import Prices, own_rows, prices_of, self_schedule
from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.workspace import Workspace

_MOST_ROUNDS = 8
_MOVED = 1e-6


class Relaxed(NamedTuple):
    """A solution with fractional statuses, and the prices that go with it."""

    x: np.ndarray
    prices: Prices


def sift(
    workspace: Workspace,
    plan: Plan,
    guide: Relaxed,
    prove: Callable[[float], None],
    **how: Any,
) -> tuple[Relaxed, np.ndarray]:
    """The relaxation at a plan's topology, from an earlier one, and the mask of its core.

    `prove` hears of each bound on that relaxation.
    """
    x, cost, layout = plan.x, workspace.program.cost, workspace.layout
    core = (np.abs(guide.x - x) > _MOVED) | layout.is_risk | layout.is_tied
    alone = self_schedule(workspace, plan.topology, guide.prices, layout.neutral_cost, **how)[1]
    lp: Subproblem | None = None
    for _ in range(_MOST_ROUNDS):
        core |= False if alone is None else np.abs(alone - x) > _MOVED
        before, lp = lp, Subproblem(workspace, plan.topology, x, np.flatnonzero(core), **how)
        if before is not None:
            lp.resume(before)
        if (answer := lp.solve()).x is None:
            break
        x, guide = lp.x, Relaxed(lp.x, prices_of(lp))
        bound, alone = self_schedule(workspace, plan.topology, guide.prices, cost, **how)
        prove(bound)
        if alone is None or answer.objective - bound <= search_gap(workspace) * abs(bound):
            break
    return guide, core


def commit_core(
    workspace: Workspace, topology: Topology, relaxed: Relaxed, core: np.ndarray
) -> Plan | None:
    """A plan by a dive over the units that are partly on, and the core's dispatch."""
    (x, prices), layout = relaxed, workspace.layout
    matrix = workspace.program.rows.matrix[np.flatnonzero(own_rows(workspace))]
    graph = block_array([[None, matrix.T], [matrix, None]])
    asset = connected_components(graph, directed=False)[1][: len(x)]
    is_fractional = layout.is_status & ~is_whole(x)
    free = core & ~layout.is_commitment | np.isin(asset, asset[is_fractional])
    # The columns outside the core stand behind the grid's rows, at a price above any so far.
    duals = np.append(prices.rows[layout.is_island_row], [dual for _, dual in prices.cuts])
    lp = Subproblem(
        workspace, topology, x, np.flatnonzero(free),
        soft=layout.is_island_row, penalty=1 + 2 * np.abs(duals).max(),
    )  # fmt: skip
    if not dive(lp, layout.is_status):
        return None
    layout.derive_starts(lp.x)
    return dispatch(workspace.in_overtime(), lp.x, topology)
