"""The whole search method: the heuristic, then the exact model where that can finish."""

import numpy as np
import xarray as xr

from pypsa_tcsuc.errors import InputError
from pypsa_tcsuc.inputs.size import estimate_variables
from pypsa_tcsuc.methods.commitment import adopt
from pypsa_tcsuc.methods.dispatch import Plan, dispatch
from pypsa_tcsuc.methods.incumbent import Incumbent
from pypsa_tcsuc.methods.outcome import to_dataset
from pypsa_tcsuc.methods.proof import branch_and_bound
from pypsa_tcsuc.methods.search import Searcher
from pypsa_tcsuc.methods.tidy import close_needless
from pypsa_tcsuc.methods.workspace import Workspace
from pypsa_tcsuc.model.build import build_model
from pypsa_tcsuc.options import Run

#: Up to this many binaries the exact model runs to its end; up to the next, for some nodes.
_TINY, _SMALL, _SMALL_WITHOUT_BIG_M = 150, 700, 1_500
_SMALL_VARIABLES, _LAST_RESORT_VARIABLES = 30_000, 300_000
_TIDIED_OPENINGS = 40


def search(
    workspace: Workspace,
    best: Incumbent,
    run: Run,
    start: xr.Dataset | None = None,
    finish_exactly: bool = True,
) -> None:
    """Leave the best plan and bound in `best`."""
    searcher = Searcher(workspace, best)
    searcher.converge(start)
    if finish_exactly and not searcher.is_done:
        _finish_exactly(workspace, best, run)
    searcher.persist()
    close_needless(workspace.until(workspace.clock.overtime()), best, _TIDIED_OPENINGS)


def _finish_exactly(workspace: Workspace, best: Incumbent, run: Run) -> None:
    problem = workspace.problem
    has_big_m = problem.switches is not None or problem.is_corrective
    binaries = int(workspace.program.integer.sum())
    if problem.is_corrective and problem.outages is not None:
        binaries += (
            len(problem.hours) * len(problem.outages.labels) * int(problem.outages.candidates.sum())
        )
    variables = estimate_variables(problem, exact=has_big_m)
    is_small = (
        binaries <= (_SMALL if has_big_m else _SMALL_WITHOUT_BIG_M)
        and variables <= _SMALL_VARIABLES
    )
    if best.plan is not None and not is_small:
        return
    is_hurried = workspace.clock.is_limited and binaries > _TINY
    workspace = workspace.until(workspace.clock.part(0.7 if is_hurried else 1.0))
    nodes = None if binaries <= _TINY or is_hurried else 20_000 if run.gap < 1e-3 else 500
    best.monitor.report("exact model")
    if not has_big_m:
        branch_and_bound(workspace, best, nodes)
    elif variables <= _LAST_RESORT_VARIABLES:
        _hand_over(workspace, best, run, nodes)
    elif problem.switches is not None:
        branch_and_bound(workspace, best, nodes)  # at least it may prove that there is no plan


def _hand_over(workspace: Workspace, best: Incumbent, run: Run, nodes: int | None) -> None:
    """Solve the extensive form from the search's plan, and bring back what it finds."""
    problem = workspace.problem
    try:
        model = build_model(problem, exact=True, seed=run.seed)
    except InputError:
        return  # it has no finite big-M; the search's plan and bound stand
    exact = Workspace(problem, model, run, workspace.clock, workspace.parallel, exact=True)
    found = Incumbent(best.monitor, run.gap)
    if best.plan is not None:
        found.offer(adopt(exact, to_dataset(workspace, best.plan, best.bound)))
    branch_and_bound(exact, found, nodes)
    if found.plan is not None and found.cost < best.cost:
        best.offer(_brought_back(workspace.until(workspace.clock.overtime()), exact, found.plan))
    best.prove(min(found.bound, best.cost))


def _brought_back(workspace: Workspace, exact: Workspace, plan: Plan) -> Plan | None:
    """The exact model's statuses, topology and actions, dispatched in the search's own program."""
    x = np.zeros(len(workspace.program.cost))
    for name, block in workspace.program.variables.items():
        own = block.positions >= 0
        x[block.positions[own]] = plan.x[exact.program.variables[name].positions[own]]
    workspace = workspace.fork()
    outages = workspace.problem.outages
    for hour in workspace.hours if outages is not None and outages.corrective else ():
        for outage in range(len(outages.labels) if outages else 0):
            action = plan.actions[hour].get(outage, ())
            workspace.memory[hour].repin(plan.topology.get(hour, ()), outage, action)
    return dispatch(workspace, x, plan.topology)
