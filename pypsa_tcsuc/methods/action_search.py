"""Choosing anew the corrective openings that the outage cuts assume.

An action is first pinned for being the least bad at a dispatch that ignored its outage. Outages
hide each other, so a better choice for one may only pay together with a better one for another.
"""

import math
from typing import NamedTuple

from pypsa_tcsuc.methods.hourly import HourModel, Outlook
from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.program import Hour
from pypsa_tcsuc.methods.rules.base import Cut
from pypsa_tcsuc.methods.rules.survey import Survey
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.workspace import Workspace
from pypsa_tcsuc.physics.topology import Opened

#: The action assumed for each of some outages.
Pins = dict[int, Opened]


class _Effort(NamedTuple):
    """How hard to look in one hour."""

    tried: int = 8  # actions for each outage
    released: int = 6  # outages whose actions may change at once
    nodes: int = 120


#: The nodes that a thorough pass may share out among the hours.
_THOROUGH_NODES = 30_000


def choose_actions(
    workspace: Workspace, outlook: Outlook, topology: Topology, thorough: bool = False
) -> None:
    """Repin the outages of each hour in which one binds, so that the hour costs less."""
    hours = [
        hour
        for hour in workspace.hours
        if any(opened == topology.get(hour, ()) for opened, _ in workspace.memory[hour].pins)
    ]
    effort = _Effort()
    if thorough and hours and (nodes := _THOROUGH_NODES // len(hours)) >= 1_000:
        effort = _Effort(tried=40, released=12, nodes=min(nodes, 3_000))
    workspace.map(_choose, [(outlook, hour, topology.get(hour, ()), effort) for hour in hours])


def _choose(workspace: Workspace, task: tuple[Outlook, Hour, Opened, _Effort]) -> None:
    outlook, hour, opened, effort = task
    if workspace.clock.expired:
        return
    lp, seen = HourModel(workspace, outlook, hour, opened).lp, set[int]()
    for _ in range(3):
        if (cost := lp.solve().objective) == math.inf:
            return
        weight = {c: 0.0 for topology, c in lp.visits[hour].memory.pins if topology == opened}
        for cut, dual in zip(lp.cuts.values(), lp.duals()[1], strict=True):
            if cut.outage in weight and not cut.proven:
                weight[cut.outage] += abs(dual) * (cut.outage not in seen)
        released = sorted(weight, key=lambda outage: -weight[outage])[: effort.released]
        attempt = (opened, effort, round(cost, 3), *sorted(released))
        if not released or weight[released[0]] < 1e-7 or attempt in lp.visits[hour].memory.attempts:
            return
        lp.visits[hour].memory.attempts |= {attempt}
        seen.update(released)
        _Tree(lp, hour, opened, cost, effort).search(
            {c: a for c, a in _pins(lp, hour).items() if c not in released}
        )


def _pins(lp: Subproblem, hour: Hour) -> Pins:
    visit = lp.visits[hour]
    return {c: a for (opened, c), a in visit.memory.pins.items() if opened == visit.opened}


class _Tree:
    """Branch and bound over the actions of one hour, on the promising ones only."""

    def __init__(
        self, lp: Subproblem, hour: Hour, opened: Opened, cost: float, effort: _Effort
    ) -> None:
        assert lp.workspace.outages is not None
        self._lp, self._opened, self._rule = lp, opened, lp.workspace.outages
        self._visit, self._nodes, self._tried = lp.visits[hour], effort.nodes, effort.tried
        self._cuts = dict(self._visit.memory.cuts)
        self._best, self._cost = _pins(lp, hour), cost

    def search(self, kept: Pins) -> None:
        """Leave the best pins found, and their cuts, in the hour's memory."""
        self._branch(kept)
        self._assume(self._best)

    @property
    def _cutoff(self) -> float:
        return self._cost - 1e-7 * (1 + abs(self._cost))

    def _assume(self, pins: Pins) -> None:
        def applies(cut: Cut) -> bool:
            is_chosen = cut.outage is not None and pins.get(cut.outage) == cut.action
            return is_chosen or cut.outage is None or cut.opened != self._opened

        memory = self._visit.memory
        self._cuts |= memory.cuts
        memory.cuts = {key: cut for key, cut in self._cuts.items() if applies(cut)}
        others = {key: action for key, action in memory.pins.items() if key[0] != self._opened}
        memory.pins = others | {(self._opened, outage): action for outage, action in pins.items()}
        self._lp.refresh()

    def _bound(self, pins: Pins) -> float:
        """The hour's cost if only these outages count, each with its action."""
        lp, visit, self._nodes = self._lp, self._visit, self._nodes - 1
        self._assume(pins)
        while (answer := lp.run(cutoff=self._cutoff)).x is not None:
            survey, targets = self._rule.survey(lp.x, visit), self._rule.targets(lp.x, visit.hour)
            verdicts = {outage: survey.judge(outage, action) for outage, action in pins.items()}
            failed = [
                (c, verdict) for c, verdict in verdicts.items() if not verdict.meets(targets[c])
            ]
            cuts = (self._rule.cut(lp.x, visit.hour, self._opened, *failure) for failure in failed)
            if not lp.add((visit, cut) for cut in cuts):
                break
        return answer.objective

    def _branch(self, pins: Pins) -> None:
        if (cost := self._bound(pins)) >= self._cutoff:
            return
        lp, visit = self._lp, self._visit
        survey, targets = self._rule.survey(lp.x, visit), self._rule.targets(lp.x, visit.hour)
        relied_on: Pins = {}
        for outage in survey.unsettled(targets):
            if outage in pins:
                continue
            plain = survey.judge(outage, screen=True)
            known = self._best.get(outage, ())
            remedy = survey.remedy(outage, plain, [known], targets[outage])
            if not remedy.meets(targets[outage]):
                actions = [
                    remedy.action,
                    known,
                    (),
                    *self._alternatives(survey, outage, remedy.action),
                ]
                children = [pins | {outage: action} for action in dict.fromkeys(actions)]
                bounds = [self._bound(child) if self._nodes > 0 else math.inf for child in children]
                for bound, k in sorted(zip(bounds, range(len(bounds)), strict=True)):
                    if bound < self._cutoff and not lp.workspace.clock.expired:
                        self._branch(children[k])
                return
            relied_on[outage] = remedy.action
        self._best, self._cost = {c: a for c, a in relied_on.items() if a} | pins, cost

    def _alternatives(self, survey: Survey, outage: int, action: Opened) -> list[Opened]:
        bases = dict.fromkeys([(), action[:-1], action[1:]])
        return [
            a
            for base in bases
            for a in survey.openings(outage, survey.judge(outage, base), self._tried)
        ]
