"""Hours that try the statuses of another hour, with a topology that is searched for them.

A unit may be needless only under other openings, which in turn pay only once it is off.
Neither recommitting nor switching alone finds such a pair.
"""

from dataclasses import replace

import numpy as np

from pypsa_tcsuc.methods.dispatch import Plan
from pypsa_tcsuc.methods.hourly import HourModel, held
from pypsa_tcsuc.methods.program import Hour
from pypsa_tcsuc.methods.recombination import recombine
from pypsa_tcsuc.methods.topology_search import Climber, Effort
from pypsa_tcsuc.methods.workspace import Workspace
from pypsa_tcsuc.physics.topology import Opened


def borrow_statuses(workspace: Workspace, plan: Plan, step: tuple[int, int]) -> Plan | None:
    """A plan in which hours may take the fast statuses from the hour `step` away.

    `step` counts scenarios, in a ring, and snapshots.
    """
    layout, program = workspace.layout, workspace.program
    scenarios, last = workspace.scenarios, workspace.problem.case.shape[1] - 1
    sources = {
        (s, t): (scenarios[(k + step[0]) % len(scenarios)], min(max(t + step[1], 0), last))
        for k, s in enumerate(scenarios)
        for t in range(last + 1)
    }
    # The ramps of a unit that starts or stops elsewhere are left to the dispatch of the whole day.
    rows = program.rows_with(np.flatnonzero(layout.is_commitment & (program.scenario >= 0)))
    ignored = np.zeros(len(program.rows.lower), dtype=bool)
    ignored[rows] = program.row_snapshot[rows] < 0
    tasks = [(plan, ignored, *pair) for pair in sources.items()]
    sketch = replace(plan, x=plan.x.copy(), topology=dict(plan.topology))
    for hour, found in zip(sources, workspace.map(_borrow_hour, tasks), strict=True):
        if found is not None:
            columns, values, opened = found
            sketch.x[columns], sketch.topology[hour] = values, opened
    sketch.topology = {hour: opened for hour, opened in sketch.topology.items() if opened}
    sketch.x = layout.placed(sketch.x, sketch.topology)
    return recombine(workspace, plan, sketch)


def _borrow_hour(
    workspace: Workspace, task: tuple[Plan, np.ndarray, Hour, Hour]
) -> tuple[np.ndarray, np.ndarray, Opened] | None:
    """The hour's columns, their values and its topology; None if it has nothing new to offer."""
    plan, ignored, hour, source = task
    status = workspace.layout.status
    is_fast = workspace.program.scenario[status[hour]] >= 0
    own, theirs = status[hour][is_fast], plan.x[status[source][is_fast]]
    if workspace.clock.expired or np.allclose(plan.x[own], theirs):
        return None
    x = plan.x.copy()
    x[own] = theirs
    starts = [plan.topology.get(source, ()), plan.topology.get(hour, ())]
    model = HourModel(workspace, replace(held(workspace, x), ignored=ignored), hour, starts[0])
    opened = Climber([model], Effort()).search(starts)
    if (solution := model.solution(opened)) is None:
        return None
    columns = np.append(model.lp.free, own)
    return columns, solution[columns], opened
