"""Whole statuses from a relaxation: fix what it has decided, and solve the small MILP left."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from pypsa_tcsuc.methods.dispatch import Plan, binding_outages, dispatch
from pypsa_tcsuc.methods.highs import QUICK
from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.workspace import Workspace

_WHOLE = 1e-5
_KEPT_SHEDDERS = 3
#: A dive rounds up from this value, and for so many steps lets whole statuses still change.
_ROUND_UP, _FREE_STEPS = 0.35, 6
#: A limit on nodes, unlike one on seconds, gives the same plan on every run.
_NODES = 50
_MOST_PASSES = 25
#: A plan that costs this share more than the relaxation suggests that too much was fixed.
_FAR = 0.05


def widened(mask: np.ndarray, hours: int = 1) -> np.ndarray:
    """A mask (S, T, ...) that also holds the neighbouring snapshots."""
    for _ in range(hours):
        grown = mask.copy()
        grown[:, 1:] |= mask[:, :-1]
        grown[:, :-1] |= mask[:, 1:]
        mask = grown
    return mask


def undecided(workspace: Workspace, relaxed: np.ndarray, other: np.ndarray | None) -> np.ndarray:
    """Mask of the statuses that are fractional, next to a change, or differ from `other`."""
    is_status, columns = workspace.layout.is_status, workspace.layout.status
    free = is_status & (np.abs(relaxed - relaxed.round()) > _WHOLE)
    values = relaxed[columns]
    changing = np.abs(np.diff(values, axis=1)) > _WHOLE
    near = widened(free[columns])
    near[:, 1:] |= changing
    near[:, :-1] |= changing
    free[columns[near]] = True
    if other is not None:
        free |= is_status & (np.abs(relaxed - other) > _WHOLE)
    return free


def idle_shedding(
    workspace: Workspace, relaxation: Subproblem, other: np.ndarray | None
) -> np.ndarray:
    """Mask of the shedding that is unused, but for the dearest few buses of each hour.

    It would make up most of a small MILP's columns.
    """
    idle = np.zeros(len(relaxation.x) + 1, dtype=bool)
    if "Bus-shed" in workspace.program.variables:
        columns = workspace.program.columns("Bus-shed")
        reduced = np.full(len(idle), np.inf)
        reduced[relaxation.columns] = relaxation.highs.reduced_costs()[: len(relaxation.columns)]
        idle[np.take_along_axis(columns, np.argsort(reduced[columns])[..., _KEPT_SHEDDERS:], 2)] = (
            True
        )
    used = relaxation.x if other is None else np.maximum(relaxation.x, other)
    return idle[:-1] & (used < _WHOLE)


def solve_statuses(
    mip: Subproblem, topology: Topology, start: np.ndarray | None, gap: float, passes: int = 3
) -> Plan | None:
    """Solve a MILP into a plan, again while lazy rows that it had not seen make that dearer.

    Once there is a plan, it stops after `passes`.
    """
    workspace, best = mip.workspace, None
    mip.highs.set(mip_rel_gap=gap)
    for attempt in range(1, _MOST_PASSES):
        answer = mip.run(start=start)
        if answer.x is None:
            break
        is_complete = not mip.separate()
        plan = dispatch(workspace.until(workspace.clock.overtime()), mip.x, topology)
        if plan is not None and (best is None or plan.objective < best.objective):
            best, start = plan, np.where(workspace.layout.is_status, plan.x, np.nan)
        loss = math.inf if best is None else best.objective - answer.objective
        if is_complete or loss <= 2 * gap * abs(answer.objective) or (best and attempt >= passes):
            break
        mip.refresh()
    return best


def search_gap(workspace: Workspace) -> float:
    """The gap to which the small MILPs are solved."""
    return min(max(workspace.gap / 10, 1e-4), 5e-4)


def commit(
    relaxation: Subproblem, topology: Topology, known: np.ndarray | None = None, passes: int = 3
) -> Plan | None:
    """A plan near a solved relaxation, with the `known` statuses within its reach."""
    workspace, relaxed = relaxation.workspace, relaxation.x
    is_status = workspace.layout.is_status
    if not is_status[relaxation.columns].any():
        return dispatch(workspace, relaxed, topology)
    start = None if known is None else np.where(is_status, known, np.nan)
    first = undecided(workspace, relaxed, known)
    idle = idle_shedding(workspace, relaxation, known)
    binding = binding_outages(relaxation)
    relaxation.separate(near=True)
    best, hoped = None, float(workspace.program.cost @ relaxed)
    for level, free in enumerate(_widening(workspace, relaxed, first, idle)):
        x = np.where(is_status, relaxed.round(), relaxed)
        mip = Subproblem(workspace, topology, x, np.flatnonzero(free), integer=True)
        mip.highs.set(mip_max_nodes=_NODES if best or not level else 10 * _NODES)
        mip.highs.set(**(QUICK if best or not level else {}))
        plan = solve_statuses(mip, topology, start, search_gap(workspace), passes)
        if plan is not None and (best is None or plan.objective < best.objective):
            # An outage that only keeps a unit on has no dual once the statuses are fixed.
            best, start, plan.binding = (
                plan,
                np.where(is_status, plan.x, np.nan),
                plan.binding | binding,
            )
        is_fair = best is not None and best.objective <= hoped + _FAR * abs(hoped)
        if workspace.clock.expired or (best is not None and (is_fair or level or passes == 1)):
            break
    return best


def _widening(
    workspace: Workspace, relaxed: np.ndarray, first: np.ndarray, idle: np.ndarray
) -> Iterator[np.ndarray]:
    """Ever larger sets of free columns, ending with all."""
    continuous, columns = ~workspace.layout.is_status, workspace.layout.status
    yield (first | continuous) & ~idle
    wider = first.copy()
    wider[columns[widened(first[columns], 2) | (workspace.program.scenario[columns] >= 0)]] = True
    if (wider != first).any() or idle.any():
        yield wider | continuous
    if not (wider | continuous).all():
        yield np.ones(len(relaxed), dtype=bool)


def dive(lp: Subproblem, chosen: np.ndarray) -> bool:
    """Make the `chosen` statuses of a solved LP whole, a batch at a time and with no MILP.

    Returns False if that ends without a solution.
    """
    columns = lp.columns[chosen[lp.columns]]
    for step in count():
        values = lp.x[columns]
        is_whole = np.abs(values - values.round()) <= _WHOLE
        if is_whole.all():
            break
        if step >= _FREE_STEPS:
            lp.hold(columns[is_whole], values[is_whole].round())
        # Too little capacity costs far more than too much, so rounding leans up.
        batch = np.flatnonzero(~is_whole)[np.argsort(-np.abs(values - _ROUND_UP)[~is_whole])]
        batch = batch[: max(3, len(batch) // 3)]
        rounded, highest = (values[batch] >= _ROUND_UP) * 1.0, values[batch].argmax()
        # Units rounded both ways at once may contradict each other's minimum times.
        side = batch[rounded == rounded[highest]]
        for value in (rounded[highest], 1 - rounded[highest], None):
            if value is None:
                return False
            lp.hold(columns[side], np.full(len(side), value))
            if lp.solve().x is not None:
                break
    return True
