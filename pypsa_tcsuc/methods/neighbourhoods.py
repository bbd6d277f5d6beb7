"""Improving a plan's commitment by solving parts of it again, with the rest held."""

from collections.abc import Sequence

import numpy as np

from pypsa_tcsuc.methods.commitment import search_gap
from pypsa_tcsuc.methods.dispatch import Plan, dispatch, scenario_subproblem
from pypsa_tcsuc.methods.program import SHARED
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.workspace import Workspace

_NODES = 30
_MOST_PASSES = 6
#: The number of free statuses that one neighbourhood aims at.
_SIZE = 500
#: Columns and the values to give them.
Change = tuple[np.ndarray, np.ndarray]


def _improve(mip: Subproblem, plan: Plan) -> Change | None:
    """The statuses that a MILP changes, once its solution breaks no lazy row."""
    workspace, start = mip.workspace, plan.x
    if not mip.highs.is_mip:
        return None
    mip.highs.set(mip_rel_gap=search_gap(workspace) / 2, mip_max_nodes=_NODES)
    for _ in range(_MOST_PASSES):
        if mip.run(start=start).x is None:
            return None
        changed = np.flatnonzero(workspace.layout.is_commitment & (np.abs(mip.x - plan.x) > 0.5))
        if not len(changed):
            return None
        if not mip.separate():
            break
    return changed, mip.x[changed].round()


def _apply(workspace: Workspace, plan: Plan, changes: Sequence[Change | None]) -> Plan:
    """All changes at once if that pays; else one after another, each if it pays."""
    found = [change for change in changes if change is not None]
    for group in ([found] if len(found) > 1 else []) + [[change] for change in found]:
        x = plan.x.copy()
        for columns, values in group:
            x[columns] = values
        tried = dispatch(workspace, x, plan.topology)
        if tried is not None and tried.objective < plan.objective:
            tried.binding |= plan.binding
            plan = tried
            if len(group) > 1:
                break
    return plan


def recommit_scenarios(workspace: Workspace, plan: Plan) -> Plan:
    """Commit each scenario's fast units anew."""
    layout, program = workspace.layout, workspace.program
    if not layout.is_separable or not (layout.is_status & (program.scenario != SHARED)).any():
        return plan
    tasks = [(plan, s) for s in workspace.scenarios]
    return _apply(workspace, plan, workspace.map(_recommit_scenario, tasks))


def _recommit_scenario(workspace: Workspace, task: tuple[Plan, int]) -> Change | None:
    plan, scenario = task
    layout, everything = workspace.layout, np.ones(len(plan.x), dtype=bool)
    lp = scenario_subproblem(workspace, plan.topology, plan.x, scenario, everything)
    answer = lp.solve()
    present = float(layout.neutral_cost[lp.free] @ plan.x[lp.free])
    if answer.x is None or present - answer.objective <= search_gap(workspace) * abs(present):
        return None
    lp.separate(near=True)
    # Units that neither the relaxation nor the plan ever runs stay off.
    columns = workspace.layout.status[scenario]
    idle = np.maximum(lp.x, plan.x)[columns].max(axis=0) < 1e-6
    free = everything.copy()
    if columns.size > _SIZE:
        free[columns[:, idle]] = False
    mip = scenario_subproblem(workspace, plan.topology, plan.x, scenario, free, integer=True)
    return _improve(mip, plan)


def recommit_parts(workspace: Workspace, plan: Plan, relaxed: np.ndarray, turn: int) -> Plan:
    """Commit anew in two random neighbourhoods: a span of hours, and a group of units."""
    columns = workspace.layout.status[workspace.scenarios]
    if not columns.size:
        return plan
    rng = np.random.default_rng([workspace.seed, turn])
    masks = [_draw(workspace, columns, plan.x, relaxed, rng, by_time) for by_time in (True, False)]
    return _apply(workspace, plan, workspace.map(_recommit_part, [(plan, m) for m in masks]))


def _draw(
    workspace: Workspace,
    columns: np.ndarray,
    x: np.ndarray,
    relaxed: np.ndarray,
    rng: np.random.Generator,
    by_time: bool,
) -> np.ndarray:
    """Mask (S, T, units). It favours units that cycle, or on which the relaxation disagrees."""
    on, snapshots = x[columns], columns.shape[1]
    disagreement = np.abs(on - relaxed[columns])
    interest = disagreement.mean(axis=0).max(axis=0) + 0.3 * np.ptp(on, axis=(0, 1)) + 0.03
    span = min(snapshots, int(rng.integers(6, 11)) if by_time else 48)
    weights = np.convolve(disagreement.sum(axis=(0, 2)) + 0.1, np.ones(span), "valid")
    first = rng.choice(len(weights), p=weights / weights.sum())
    copies = np.where(workspace.program.scenario[columns[0, 0]] == SHARED, 1, len(columns))
    order = np.argsort(rng.exponential(size=len(interest)) / interest)
    units = order[: max(2, int(np.searchsorted(np.cumsum(copies[order]) * span, _SIZE)))]
    mask = np.zeros(columns.shape, dtype=bool)
    mask[:, first : first + span, units] = True
    return mask


def _recommit_part(workspace: Workspace, task: tuple[Plan, np.ndarray]) -> Change | None:
    plan, mask = task
    layout, program = workspace.layout, workspace.program
    times = np.flatnonzero(mask.any(axis=(0, 2)))
    # The dispatch of the hours next to the span moves too, so that ramps leave it room.
    near = (program.snapshot >= times[0] - 1) & (program.snapshot <= times[-1] + 1)
    free = ~layout.is_status & (near | (program.snapshot == SHARED))
    free[workspace.layout.status[workspace.scenarios][mask]] = True
    hours = [(s, t) for s, t in workspace.hours if times[0] - 1 <= t <= times[-1] + 1]
    mip = Subproblem(
        workspace, plan.topology, plan.x, np.flatnonzero(free), hours=hours, integer=True
    )
    return _improve(mip, plan)
