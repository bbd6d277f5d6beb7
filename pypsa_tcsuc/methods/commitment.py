"""Whole statuses from a relaxation: fix what it has decided, and solve the small MILP left."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from pypsa_tcsuc.methods.dispatch import Plan, binding_outages, cheaper, dispatch
from pypsa_tcsuc.methods.diving import WHOLE, is_whole
from pypsa_tcsuc.methods.highs import QUICK
from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.workspace import Workspace

_KEPT_SHEDDERS, _KEPT_SHARE = 3, 0.02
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
    free = is_status & ~is_whole(relaxed)
    values = relaxed[columns]
    changing = np.abs(np.diff(values, axis=1)) > WHOLE
    near = widened(free[columns])
    near[:, 1:] |= changing
    near[:, :-1] |= changing
    free[columns[near]] = True
    if other is not None:
        free |= is_status & (np.abs(relaxed - other) > WHOLE)
    return free


def idle_shedding(workspace: Workspace, reduced_costs: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Mask of the shedding that `x` does not use, but for the dearest few buses of each hour.

    It would make up most of the columns, and of the entries in the lines' rows.
    """
    idle = np.zeros(len(x) + 1, dtype=bool)
    if "Bus-shed" in workspace.program.variables:
        columns = workspace.program.columns("Bus-shed")
        kept = max(_KEPT_SHEDDERS, int(_KEPT_SHARE * columns.shape[2]))
        order = np.argsort(np.append(reduced_costs, np.inf)[columns])
        idle[np.take_along_axis(columns, order[..., kept:], 2)] = True
    return idle[:-1] & (x < WHOLE)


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
        plan = dispatch(workspace.in_overtime(), mip.x, topology)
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


def is_fair(workspace: Workspace, plan: Plan | None, hoped: float) -> bool:
    """Whether a plan is as near to a relaxation's cost as a first commitment should be."""
    return plan is not None and plan.objective <= hoped + max(_FAR, workspace.gap) * abs(hoped)


def commit(
    relaxation: Subproblem,
    topology: Topology,
    known: np.ndarray | None = None,
    passes: int = 3,
    instead: Callable[[Plan | None], Plan | None] | None = None,
) -> Plan | None:
    """A plan near a solved relaxation, with the `known` statuses within its reach.

    Where the smallest MILP does not do, `instead` is given its plan and tried before larger ones.
    """
    workspace, relaxed = relaxation.workspace, relaxation.x.copy()
    is_status = workspace.layout.is_status
    if not is_status[relaxation.columns].any():
        return dispatch(workspace, relaxed, topology)
    start = None if known is None else np.where(is_status, known, np.nan)
    first = undecided(workspace, relaxed, known)
    used = relaxed if known is None else np.maximum(relaxed, known)
    idle = idle_shedding(workspace, relaxation.reduced_costs(), used)
    binding = binding_outages(relaxation)
    relaxation.separate(near=True)
    best, hoped = None, float(workspace.program.cost @ relaxed)

    def will_do() -> bool:
        return best is not None and (passes == 1 or is_fair(workspace, best, hoped))

    for level, free in enumerate(_widening(workspace, relaxed, first, idle)):
        x = np.where(is_status, relaxed.round(), relaxed)
        mip = Subproblem(workspace, topology, x, np.flatnonzero(free), integer=True)
        mip.highs.set(mip_max_nodes=_NODES if best or not level else 10 * _NODES)
        mip.highs.set(**(QUICK if best or not level else {}))
        best = cheaper(best, solve_statuses(mip, topology, start, search_gap(workspace), passes))
        if instead is not None and not level and not will_do():
            best = cheaper(best, instead(best))
        if best is not None:
            # An outage that only keeps a unit on has no dual once the statuses are fixed.
            best.binding |= binding
            start = np.where(is_status, best.x, np.nan)
        if workspace.clock.expired or will_do() or (best and level):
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
