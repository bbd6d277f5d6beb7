"""Hours that try the statuses of another hour, with a topology that is searched for them.

A unit may be needless only under other openings, which in turn pay only once it is off.
Neither recommitting nor switching alone finds such a pair.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pypsa_tcsuc.methods.dispatch import Plan
from pypsa_tcsuc.methods.hourly import HourModel, held
from pypsa_tcsuc.methods.program import Hour
from pypsa_tcsuc.methods.recombination import recombine
from pypsa_tcsuc.methods.topology_search import Climber, Effort
from pypsa_tcsuc.methods.workspace import Workspace
from pypsa_tcsuc.physics.topology import Opened


def borrow_statuses(
    workspace: Workspace, plan: Plan, step: tuple[int, int], effort: Effort, common: list[Opened]
) -> Plan | None:
    """A plan in which hours may take the fast statuses from the hour `step` away.

    `step` counts scenarios, in a ring, and snapshots. The `common` topologies are tried too.
    """
    layout, program = workspace.layout, workspace.program
    scenarios, last = workspace.scenarios, workspace.problem.case.shape[1] - 1
    sources = {
        (s, t): (scenarios[(k + step[0]) % len(scenarios)], min(max(t + step[1], 0), last))
        for k, s in enumerate(scenarios)
        for t in range(last + 1)
    }
    # The fast units' starts are left to the recombination, and their ramps to its dispatch.
    is_fast = layout.is_commitment & (program.scenario >= 0)
    rows = program.rows_with(np.flatnonzero(is_fast))
    ignored = np.zeros(len(program.rows.lower), dtype=bool)
    ignored[rows] = program.row_snapshot[rows] < 0
    ignored[program.rows_with(np.flatnonzero(is_fast & ~layout.is_status))] = True
    attempt = partial(_borrow_hour, plan, ignored, effort, common)
    sketch = replace(plan, x=plan.x.copy(), topology=dict(plan.topology))
    for hour, found in zip(sources, workspace.map(attempt, sources.items()), strict=True):
        if found is not None:
            columns, values, opened = found
            sketch.x[columns], sketch.topology[hour] = values, opened
    sketch.topology = {hour: opened for hour, opened in sketch.topology.items() if opened}
    sketch.x = layout.placed(sketch.x, sketch.topology)
    return recombine(workspace, plan, sketch)


def _borrow_hour(
    plan: Plan,
    ignored: np.ndarray,
    effort: Effort,
    common: list[Opened],
    workspace: Workspace,
    pair: tuple[Hour, Hour],
) -> tuple[np.ndarray, np.ndarray, Opened] | None:
    """The hour's columns, their values and its topology; None if it has nothing new to offer."""
    (hour, source), status = pair, workspace.layout.status
    is_fast = workspace.layout.is_fast_status[status[hour]]
    own, theirs = status[hour][is_fast], plan.x[status[source][is_fast]]
    if workspace.clock.expired or np.allclose(plan.x[own], theirs):
        return None
    x = plan.x.copy()
    x[own] = theirs
    starts = [plan.topology.get(source, ()), plan.topology.get(hour, ()), *common]
    model = HourModel(workspace, replace(held(workspace, x), ignored=ignored), hour, starts[0])
    opened = Climber([model], effort).search(starts)
    if (solution := model.solution(opened)) is None:
        return None
    columns = np.append(model.lp.free, own)
    return columns, solution[columns], opened
