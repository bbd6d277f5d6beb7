"""The exact model, solved whole."""

import linopy
import numpy as np

from pypsa_tcsuc.methods.commitment import solve_statuses
from pypsa_tcsuc.methods.dispatch import dispatch
from pypsa_tcsuc.methods.incumbent import Incumbent
from pypsa_tcsuc.methods.other_solvers import solve_elsewhere
from pypsa_tcsuc.methods.program import SHARED
from pypsa_tcsuc.methods.proof import branch_and_bound, linear_bound
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.tidy import close_needless
from pypsa_tcsuc.methods.workspace import Workspace
from pypsa_tcsuc.options import Run

#: The share of the time that the plan without switching may take.
_BASELINE_SHARE = 0.4


def solve_extensive(
    workspace: Workspace, model: linopy.Model, best: Incumbent, run: Run, warm_start: bool = True
) -> None:
    """Leave the best plan and bound in `best`."""
    if workspace.problem.switches is not None:
        best.monitor.report("plan without switching")
        _without_switching(workspace.until(workspace.clock.part(_BASELINE_SHARE)), best)
        if warm_start and best.plan is not None:
            _open_as_at_peak(workspace.until(workspace.clock.part(0.2)), best)
    best.monitor.report("exact model")
    solving = workspace.until(workspace.clock.part(0.97 if workspace.problem.switches else 1.0))
    if workspace.layout.is_approximate_row.any():
        # The stand-in for the nadir limit gives the plan; only a model without it gives a bound.
        best.prove(linear_bound(solving)[0])
        topology = workspace.layout.topology_of
        mip = Subproblem(solving, {}, integer=True)
        mip.highs.set(mip_rel_gap=workspace.gap)
        if run.solver_name == "highs" and mip.solve().x is not None:
            best.offer(dispatch(workspace.in_overtime(), mip.x, topology(mip.x)))
    if run.solver_name != "highs":
        solve_elsewhere(solving, model, best, run)
    elif not workspace.layout.is_approximate_row.any():
        branch_and_bound(solving, best)
    close_needless(workspace, best)


def _without_switching(workspace: Workspace, best: Incumbent) -> None:
    layout, topology = workspace.layout, workspace.layout.resting_topology()
    x = layout.placed(np.zeros(len(layout.is_switch)), topology)
    mip = Subproblem(workspace, topology, x, np.flatnonzero(~layout.is_switch), integer=True)
    best.baseline = solve_statuses(mip, topology, None, gap=workspace.gap)
    best.offer(best.baseline)


def _open_as_at_peak(workspace: Workspace, best: Incumbent) -> None:
    """Open all day what a one-hour dispatch opens at the highest net load (Shi and Oren 2016)."""
    assert best.plan is not None
    layout, net_load, x = workspace.layout, workspace.problem.case.net_load, best.plan.x
    s, t = map(int, np.unravel_index(net_load.argmax(), net_load.shape))
    columns = np.union1d(layout.hour_columns((s, t)), layout.open[s, t][layout.open[s, t] >= 0])
    columns = columns[~layout.is_commitment[columns]]
    rows = np.union1d(layout.hour_rows((s, t)), layout.hour_rows((SHARED, t)))
    hour = Subproblem(workspace, {}, x, columns, hours=[(s, t)], rows=rows, integer=True)
    hour.highs.set(mip_rel_gap=1e-4, mip_max_nodes=200)
    if hour.run(start=x).x is not None and (opened := layout.topology_of(hour.x).get((s, t))):
        best.offer(dispatch(workspace, x, dict.fromkeys(workspace.hours, opened)))
