"""Choosing anew the corrective openings that the outage cuts assume."""

import math

from pypsa_tcsuc.methods.hourly import HourModel, Outlook
from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.program import Hour
from pypsa_tcsuc.methods.rules.base import Memory
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.workspace import Workspace
from pypsa_tcsuc.physics.topology import Opened, without

_TRIED = 10
_MOST_OUTAGES = 8


def choose_actions(workspace: Workspace, outlook: Outlook, topology: Topology) -> bool:
    """Repin each outage that binds to the action under which its hour is cheapest.

    An action is first pinned for being the least bad at a dispatch that ignored the outage.
    Returns whether any hour has gained.
    """
    tasks = [
        (outlook, hour, topology.get(hour, ()))
        for hour in workspace.hours
        if any(opened == topology.get(hour, ()) for opened, _ in workspace.memory[hour].pins)
    ]
    return any(workspace.map(_choose, tasks))


def _choose(workspace: Workspace, task: tuple[Outlook, Hour, Opened]) -> bool:
    outlook, hour, opened = task
    if workspace.clock.expired:
        return False
    model = HourModel(workspace, outlook, hour, opened)
    lp, first = model.lp, model.cost(opened)
    memory, cost, seen = lp.visits[hour].memory, first, set[int]()
    while cost < math.inf and len(seen) < _MOST_OUTAGES and lp.solve().x is not None:
        weights = zip(lp.cuts.values(), abs(lp.duals()[1]), strict=True)
        binding = [
            (w, c.outage) for c, w in weights if w > 1e-7 and not c.proven and c.outage is not None
        ]
        outage = next((o for _, o in sorted(binding, reverse=True) if o not in seen), None)
        if outage is None:
            break
        seen.add(outage)
        before = best = memory.copy()
        for action in _alternatives(lp, hour, opened, outage):
            _restore(lp, memory, before)
            memory.repin(opened, outage, action)
            lp.refresh()
            limit = cost - 1e-7 * (1 + abs(cost))
            if (tried := lp.solve(cutoff=limit).objective) < limit:
                cost, best = tried, memory.copy()
        _restore(lp, memory, best)
    return cost < first


def _restore(lp: Subproblem, memory: Memory, saved: Memory) -> None:
    memory.cuts, memory.pins = dict(saved.cuts), dict(saved.pins)
    lp.refresh()


def _alternatives(lp: Subproblem, hour: Hour, opened: Opened, outage: int) -> list[Opened]:
    """Actions that promise most at the dispatch the hour would choose without this outage."""
    rule, outages, visit = lp.workspace.outages, lp.workspace.problem.outages, lp.visits[hour]
    assert rule is not None and outages is not None
    pinned = visit.memory.pins[opened, outage]
    visit.memory.cuts = {
        k: cut for k, cut in visit.memory.cuts.items() if cut.outage != outage or cut.proven
    }
    lp.refresh()
    lp.run()
    survey = rule.survey(lp.x, visit)
    bases = [(), *(without(pinned, branch) for branch in pinned)]
    bases += [pinned] if len(pinned) < outages.corrective else []
    found = []
    for base in dict.fromkeys(bases):
        found += [base, *survey.openings(outage, survey.judge(outage, base), _TRIED)]
    return [action for action in dict.fromkeys(found) if action != pinned]
