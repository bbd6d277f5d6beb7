"""Large relaxations, with the decisions that are plain from the merit order left out.

Holding a decision proves nothing, so the bound is the Lagrangian one at the screened LP's duals.
"""

import math
from typing import Any

import numpy as np

from pypsa_tcsuc.methods.highs import Answer
from pypsa_tcsuc.methods.merit_order import merit_order, priced_bound, prices_of
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.workspace import Workspace

#: Programs with fewer columns are relaxed whole.
LARGE = 250_000
_MOST_RELEASES = 3
_WHOLE = 1e-6
#: Of the outputs that could be held, every so many stay free, to leave room for the balance.
_SPARED = 20
#: Columns and the values at which they are held.
Screen = tuple[np.ndarray, np.ndarray]


def is_large(workspace: Workspace) -> bool:
    """Whether the whole relaxation would take minutes."""
    return (workspace.has(workspace.program.scenario) & ~workspace.layout.is_switch).sum() >= LARGE


def find_screen(workspace: Workspace) -> Screen | None:
    """Hold the units that every hour keeps off or on, and the outputs that it keeps at a limit."""
    if not is_large(workspace) or (merit := merit_order(workspace)) is None:
        return None
    layout, program, case = workspace.layout, workspace.program, workspace.problem.case
    # Of the outputs, only what no row but the balance speaks of: shedding, and plain generators.
    others = np.flatnonzero(~layout.is_nodal_row & ~layout.is_island_row & ~layout.is_risk_row)
    is_held = merit.is_firm.copy()
    is_held[program.rows.matrix[others].indices] = False
    is_held[np.flatnonzero(is_held)[::_SPARED]] = False

    def of_units(name: str) -> np.ndarray:
        parts = [getattr(u, name)[:, u.committable] for u in (case.generators, case.links)]
        return np.concatenate(parts, axis=1)[workspace.scenarios]

    status = layout.status[workspace.scenarios].transpose(0, 2, 1)
    on, owed, p = map(of_units, ("on_before", "owed", "p_before"))
    stays_off = (merit.highest[status] < _WHOLE).all(axis=2) & ~(on & ((owed > 0) | ~np.isnan(p)))
    stays_on = (merit.lowest[status] > 1 - _WHOLE).all(axis=2) & (on | (owed == 0))
    is_held[status[stays_off | stays_on]] = True
    values = np.where(program.integer, merit.highest.round(), merit.highest)
    return np.flatnonzero(is_held), values[is_held]


def solve_relaxation(
    workspace: Workspace, screen: Screen | None, **how: Any
) -> tuple[Answer, Subproblem]:
    """The LP at the resting topology. Its bound, and its infeasibility, hold without the screen."""
    program, status = workspace.program, workspace.layout.status
    topology, bound, began = workspace.layout.resting_topology(), -math.inf, workspace.clock.elapsed
    for turn in range(_MOST_RELEASES + 1):
        if screen is None:
            break
        x, is_held = np.zeros(len(program.cost)), np.zeros(len(program.cost), dtype=bool)
        x[screen[0]], is_held[screen[0]] = screen[1], True
        lp = Subproblem(workspace, topology, x, np.flatnonzero(~is_held), **how)
        if (answer := lp.solve()).x is None:
            break
        priced, wished = priced_bound(workspace, prices_of(lp), program.cost, **how)
        bound, moved = max(bound, priced), is_held & (np.abs(wished - x) > _WHOLE)
        is_close = answer.objective - bound <= workspace.gap / 3 * abs(answer.objective)
        is_late = workspace.clock.remaining < 3 * (workspace.clock.elapsed - began)
        if is_late or (
            bound > -math.inf and (is_close or not moved.any() or turn == _MOST_RELEASES)
        ):
            return answer._replace(bound=bound), lp
        # Release what would rather be elsewhere at these prices, and the whole day of such a unit.
        moved[status] = moved[status].any(axis=1, keepdims=True)
        screen = screen[0][~moved[screen[0]]], screen[1][~moved[screen[0]]]
    lp = Subproblem(workspace, topology, **how)
    answer = lp.solve(careful=True)
    return answer._replace(bound=max(bound, answer.bound)), lp
