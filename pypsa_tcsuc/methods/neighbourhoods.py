"""Improving a plan's commitment by solving parts of it again, with the rest held."""

from collections.abc import Sequence

import numpy as np

from pypsa_tcsuc.methods.commitment import idle_shedding, search_gap, undecided, widened
from pypsa_tcsuc.methods.dispatch import Plan, dispatch, scenario_subproblem
from pypsa_tcsuc.methods.highs import QUICK
from pypsa_tcsuc.methods.program import SHARED
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.workspace import Workspace

_NODES = 30
_MOST_PASSES = 6
#: The number of free statuses that one neighbourhood aims at.
_SIZE = 300
_DAY = 36
#: Columns and the values to give them.
Change = tuple[np.ndarray, np.ndarray]


def _improve(mip: Subproblem, plan: Plan) -> Change | None:
    """The statuses that a MILP changes, once its solution breaks no lazy row."""
    workspace, start = mip.workspace, plan.x
    if not mip.highs.is_mip:
        return None
    mip.highs.set(mip_rel_gap=max(search_gap(workspace) / 4, 1e-5), mip_max_nodes=_NODES, **QUICK)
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
        is_first = group is found or len(found) == 1
        tried = dispatch(workspace.in_overtime() if is_first else workspace, x, plan.topology)
        if tried is not None and tried.objective < plan.objective:
            tried.binding |= plan.binding
            plan = tried
            if len(group) > 1:
                break
    return plan


def recommit_scenarios(workspace: Workspace, plan: Plan, reach: int) -> Plan:
    """Commit each scenario's fast units anew, within `reach` snapshots of what is in doubt."""
    layout = workspace.layout
    if not layout.is_separable or not layout.is_fast_status.any():
        return plan
    tasks = [(plan, s, reach) for s in workspace.scenarios]
    return _apply(workspace, plan, workspace.map(_recommit_scenario, tasks))


def _recommit_scenario(workspace: Workspace, task: tuple[Plan, int, int]) -> Change | None:
    plan, scenario, reach = task
    if workspace.clock.expired:
        return None
    layout, everything = workspace.layout, np.ones(len(plan.x), dtype=bool)
    lp = scenario_subproblem(workspace, plan.topology, plan.x, scenario, everything)
    answer = lp.solve()
    present = float(layout.neutral_cost[lp.free] @ plan.x[lp.free])
    if answer.x is None or present - answer.objective <= search_gap(workspace) * abs(present):
        return None
    free = ~idle_shedding(workspace, lp.reduced_costs(), np.maximum(lp.x, plan.x))
    lp.separate(near=True)
    columns = layout.status[[scenario]]
    if (workspace.program.scenario[columns] == scenario).sum() > _SIZE // 2:
        # Away from where the relaxation and the plan differ or change, the statuses stay.
        free[columns[~widened(undecided(workspace, lp.x, plan.x)[columns], reach)]] = False
    mip = scenario_subproblem(workspace, plan.topology, plan.x, scenario, free, integer=True)
    return _improve(mip, plan)


def recommit_spans(workspace: Workspace, plan: Plan, relaxed: np.ndarray, turn: int) -> Plan:
    """Commit anew in each of some spans of a few hours, which shift from turn to turn."""
    rng, snapshots = np.random.default_rng([workspace.seed, turn]), workspace.problem.case.shape[1]
    span = int(rng.integers(4, 8))
    firsts = range(-int(rng.integers(span)), snapshots, span)
    masks = [_draw(workspace, plan.x, relaxed, slice(max(t, 0), t + span), rng) for t in firsts]
    # Spans that touch would both spend the same minimum times and ramps.
    for apart in (masks[0::2], masks[1::2]):
        plan = _apply(workspace, plan, workspace.map(_recommit_part, [(plan, m) for m in apart]))
    return plan


def recommit_units(workspace: Workspace, plan: Plan, relaxed: np.ndarray, turn: int) -> Plan:
    """Commit anew two random groups of units, each over a day or a little more."""
    rng, snapshots = np.random.default_rng([workspace.seed, turn]), workspace.problem.case.shape[1]
    firsts = rng.integers(max(1, snapshots - _DAY + 1), size=2)
    masks = [_draw(workspace, plan.x, relaxed, slice(t, t + _DAY), rng) for t in firsts]
    return _apply(workspace, plan, workspace.map(_recommit_part, [(plan, m) for m in masks]))


def _draw(
    workspace: Workspace, x: np.ndarray, relaxed: np.ndarray, times: slice, rng: np.random.Generator
) -> np.ndarray:
    """Mask (S, T, units). It favours units that cycle, or on which the relaxation disagrees."""
    everything = workspace.layout.status[workspace.scenarios]
    columns = everything[:, times]
    disagreement = np.abs(x[columns] - relaxed[columns]).max(axis=(0, 1))
    interest = (disagreement > 1e-3) + 0.3 * np.ptp(x[everything], axis=(0, 1)) + 0.05
    copies = np.where(workspace.program.scenario[columns[0, 0]] == SHARED, 1, len(columns))
    order = np.argsort(rng.exponential(size=len(interest)) / interest)
    order = order[workspace.layout.fleet.counts[order] > 0]
    count = np.searchsorted(np.cumsum(copies[order]) * columns.shape[1], _SIZE, side="right")
    mask = np.zeros(everything.shape, dtype=bool)
    mask[:, times, order[: max(2, int(count))]] = True
    return mask


def _recommit_part(workspace: Workspace, task: tuple[Plan, np.ndarray]) -> Change | None:
    plan, mask = task
    if workspace.clock.expired:
        return None
    layout, program = workspace.layout, workspace.program
    times = np.flatnonzero(mask.any(axis=(0, 2)))
    # The dispatch of the hours next to the span moves too, so that ramps leave it room.
    near = (program.snapshot >= times[0] - 1) & (program.snapshot <= times[-1] + 1)
    free = ~layout.is_status & (near | (program.snapshot == SHARED))
    free[layout.status[workspace.scenarios][mask]] = True
    hours = [(s, t) for s, t in workspace.hours if times[0] - 1 <= t <= times[-1] + 1]
    mip = Subproblem(
        workspace, plan.topology, plan.x, np.flatnonzero(free), hours=hours, integer=True
    )
    return _improve(mip, plan)
