"""Closing the openings of a plan that gain nothing."""

from pypsa_tcsuc.methods.dispatch import dispatch
from pypsa_tcsuc.methods.incumbent import Incumbent, openings
from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.program import Hour
from pypsa_tcsuc.methods.workspace import Workspace
from pypsa_tcsuc.physics.topology import without


def close_needless(workspace: Workspace, best: Incumbent, most: int | None = None) -> None:
    """Dispatch the whole plan again with openings closed, and keep what costs no more.

    It tries all openings of a branch, then each unbroken spell of one, then each hour. A plan with
    more than `most` openings is left to the hourly search, which drops such openings too.
    """
    if best.plan is None or (most is not None and openings(best.plan) > most):
        return
    tried: set[tuple] = set()
    while best.plan is not None and not workspace.clock.expired:
        plan = best.plan
        group = next((g for g in _groups(workspace, plan.topology) if g not in tried), None)
        if group is None:
            return
        branch, hours = group
        tried.add(group)
        topology = plan.topology | {hour: without(plan.topology[hour], branch) for hour in hours}
        topology = {hour: opened for hour, opened in topology.items() if opened}
        if best.offer(dispatch(workspace, plan.x, topology)):
            # The branches left in these hours may have been there only to offset this one.
            tried = {g for g in tried if not set(g[1]) & set(hours)}


def _groups(workspace: Workspace, topology: Topology) -> list[tuple[int, tuple[Hour, ...]]]:
    switches = workspace.problem.switches
    together = switches is not None and switches.rules.stage == "first"
    groups = []
    for branch in sorted({k for opened in topology.values() for k in opened}):
        hours = sorted(hour for hour, opened in topology.items() if branch in opened)
        moments = [[h for h in hours if h[1] == t] if together else [(s, t)] for s, t in hours]
        spells: list[list[Hour]] = []
        for s, t in hours:
            if (s, t - 1) not in hours:
                spells.append([])
            spells[-1] += moments[hours.index((s, t))]
        groups += [(branch, tuple(group)) for group in (hours, *spells, *moments)]
    return groups
