"""Commitment in two stages: the slow units with the fast ones relaxed, then each scenario alone."""

import numpy as np

from pypsa_tcsuc.methods.commitment import commit
from pypsa_tcsuc.methods.dispatch import Plan, dispatch
from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.program import SHARED, Hour
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.workspace import Workspace


def is_staged(workspace: Workspace) -> bool:
    """Whether fixing the first stage splits the program into several."""
    return workspace.layout.is_separable and len(workspace.scenarios) > 1


def slow_statuses(workspace: Workspace) -> np.ndarray:
    """Mask of the whole-number columns that all scenarios share."""
    return workspace.layout.is_status & (workspace.program.scenario == SHARED)


def commit_fast_units(workspace: Workspace, x: np.ndarray, topology: Topology) -> Plan | None:
    """A plan with the first stage of `x`, whose slow statuses must be whole."""
    layout, scenario = workspace.layout, workspace.program.scenario
    x, binding = np.where(layout.is_status, x.round(), x), set[tuple[Hour, int]]()
    if layout.is_fast_status.any():
        tasks = [(x, topology, s) for s in workspace.scenarios]
        for s, own in zip(workspace.scenarios, workspace.map(_commit_alone, tasks), strict=True):
            if own is None:
                return None
            x[scenario == s] = own[0]
            binding |= own[1]
    layout.derive_starts(x)
    plan = dispatch(workspace.in_overtime(), x, topology)
    if plan is not None:
        plan.binding |= binding
    return plan


def under_first_stage(workspace: Workspace, x: np.ndarray, scenario: int) -> Workspace:
    """One scenario as if it were certain, with the slow statuses and any schedule of `x`."""
    first = np.flatnonzero(slow_statuses(workspace) | workspace.layout.is_linking)
    values = np.where(workspace.program.integer[first], x[first].round(), x[first])
    return workspace.varied((first, values, values), scenario=scenario)


def _commit_alone(workspace: Workspace, task: tuple) -> tuple[np.ndarray, set] | None:
    """A scenario's own columns, and the outages that bind in it."""
    x, topology, scenario = task
    if workspace.clock.expired:
        return None
    lp = Subproblem(under_first_stage(workspace, x, scenario), topology)
    plan = None if lp.solve().x is None else commit(lp, topology)
    return None if plan is None else (plan.x[workspace.program.scenario == scenario], plan.binding)
