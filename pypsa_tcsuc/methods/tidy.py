"""Closing the openings of a plan that gain nothing."""

from collections import Counter

from pypsa_tcsuc.methods.dispatch import dispatch
from pypsa_tcsuc.methods.hourly import held
from pypsa_tcsuc.methods.incumbent import Incumbent, openings
from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.program import Hour
from pypsa_tcsuc.methods.starts import assume_actions
from pypsa_tcsuc.methods.topology_rules import is_ruled
from pypsa_tcsuc.methods.topology_search import Effort, propose
from pypsa_tcsuc.methods.workspace import Form, Workspace
from pypsa_tcsuc.physics.topology import without

#: Beyond this many openings, dispatching the whole plan again for each would take too long.
_MOST_TRIED = 40


def close_needless(workspace: Workspace, best: Incumbent) -> None:
    """Close openings that cost nothing to close, in the moment that there is after a search."""
    if best.plan is None or not workspace.layout.can_switch:
        return
    if (
        workspace.form is not Form.EXACT
        and openings(best.plan) > _MOST_TRIED
        and not is_ruled(workspace)
    ):
        plan, hurried = best.plan, workspace.in_overtime()
        assume_actions(workspace, plan.topology, plan.actions)
        topology = propose(
            hurried, held(workspace, plan.x), plan.topology, Effort(breadth=0), Counter()
        )
        if topology != plan.topology:
            best.offer(dispatch(workspace.in_overtime(), plan.x, topology))
    if workspace.form is Form.EXACT or openings(best.plan) <= _MOST_TRIED:
        _close_in_turn(workspace.in_overtime(), best)


def _close_in_turn(workspace: Workspace, best: Incumbent) -> None:
    """Try all openings of a branch, then each unbroken spell of one, then each hour."""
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
    together, groups = workspace.problem.shares_topology, []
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
