"""Proposing a topology for each hour, by local search on the hour's own LP."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pypsa_tcsuc.methods.hourly import HourModel, Outlook
from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.program import Hour
from pypsa_tcsuc.methods.workspace import Workspace
from pypsa_tcsuc.physics.topology import Opened, with_open, without

#: An opening must gain this share of the hour's cost, so that none stays that gains nothing.
_LEAST_GAIN = 1e-7
#: Breadths: the openings that are tried from each topology.
NARROW, WIDE = 8, 24


class Effort(NamedTuple):
    """How hard to look."""

    restarts: int = 0  # further descents, each from an opening that does not pay alone
    seed: int = 0
    wished: Topology | None = None  # openings to try first, which may exceed the budget
    breadth: int = NARROW  # with 0, openings are only closed


class Climber:
    """Local search for one topology that serves one hour, or several at once."""

    def __init__(self, models: Sequence[HourModel], effort: Effort) -> None:
        self.models, self._effort = models, effort
        problem = models[0].workspace.problem
        assert problem.switches is not None
        self._problem, self._switches = problem, problem.switches
        self._clock = models[0].workspace.clock

    def cost(self, opened: Opened, cutoff: float = math.inf) -> float:
        """The summed cost of the hours; inf may stand for anything above `cutoff`."""
        if len(self.models) == 1:
            return self.models[0].cost(opened, cutoff)
        return sum(model.cost(opened) for model in self.models)

    def better(self, best: Opened, other: Opened) -> Opened:
        """The cheaper topology; of equals the one with fewer openings, else the first."""
        cost = self.cost(best)
        margin = _LEAST_GAIN * (abs(cost) + 1) if cost < math.inf else 0.0
        limit = cost + margin * (len(best) - len(other) - 0.5)
        return other if other != best and self.cost(other, limit) < limit else best

    def _additions(self, base: Opened, most: int) -> list[tuple[Opened, float]]:
        gains = sum(model.gains(base) for model in self.models) * self._switches.candidates
        gains[list(base)] = 0.0
        found: list[tuple[Opened, float]] = []
        for branch in np.argsort(-gains, kind="stable").tolist():
            if len(found) == most or gains[branch] <= 1e-9:
                break
            if self._problem.admits(opened := with_open(base, branch)):
                found.append((opened, gains[branch]))
        return found

    def descend(self, best: Opened, keep: Opened = ()) -> Opened:
        """Add, drop and swap openings other than `keep` until none of these gains."""
        explored: set[Opened] = set()
        while not self._clock.expired:
            bases = [best] if len(best) < self._switches.budget else []
            bases += [without(best, branch) for branch in best if branch not in keep]
            base = next((b for b in bases if b not in explored and self._problem.admits(b)), None)
            if base is None:
                break
            explored.add(base)
            additions = self._additions(base, self._effort.breadth)
            best = self.better(best, base)
            for opened, gain in additions:
                # The first-order gain is nearly always too hopeful.
                if self.cost(base) - 2 * gain < self.cost(best):
                    best = self.better(best, opened)
        return best

    def search(self, starts: Sequence[Opened]) -> Opened:
        """Descend from the best start, and from the restarts."""
        best = starts[0]
        for opened in starts[1:]:
            best = self.better(best, opened)
        wished = (self._effort.wished or {}).get(self.models[0].hour, ())
        grown: Opened = ()
        for _ in range(min(len(wished), self._switches.budget)):
            options = [with_open(grown, branch) for branch in wished if branch not in grown]
            grown = min(filter(self._problem.admits, options), key=self.cost, default=grown)
            best = self.better(best, grown)
        best = self.descend(best)
        rng = np.random.default_rng([self._effort.seed, *self.models[0].hour])
        for _ in range(self._effort.restarts if self._switches.budget > 1 else 0):
            kept = rng.permutation(best)[: rng.integers(max(1, len(best) - 1))]
            base = with_open((), *kept)
            options = [o for o, _ in self._additions(base, 3 * self._effort.breadth)]
            if options and self._problem.admits(base):
                start = options[rng.integers(len(options))]
                best = self.better(best, self.descend(self.descend(start, keep=start)))
        return best


def propose(
    workspace: Workspace,
    outlook: Outlook,
    topology: Topology,
    effort: Effort,
    library: Counter[Opened],
) -> Topology:
    """A topology that is no dearer in any hour.

    Each hour starts from its own, its neighbours' and the commonest in the `library`.
    """
    snapshots = workspace.problem.case.shape[1]
    common = [opened for opened, _ in library.most_common(2 * effort.breadth)]
    runs = [
        [(s, t) for t in range(first, min(first + 12, snapshots))]
        for s in workspace.scenarios
        for first in range(0, snapshots, 12)
    ]
    tasks = [(outlook, topology, hours, common, effort) for hours in runs]
    if not (searched := workspace.map(_search_run, tasks, remote=True)):
        return topology
    found = [hour for run in searched for hour in run]
    library.update(opened for _, opened in found if opened)
    return {hour: opened for hour, opened in found if opened}


def _search_run(workspace: Workspace, task: tuple) -> list[tuple[Hour, Opened]]:
    """Search consecutive hours, so that each can start from the result of the one before."""
    outlook, topology, hours, common, effort = task
    scenarios = workspace.problem.case.shape[0]
    found: list[tuple[Hour, Opened]] = []
    for s, t in hours:
        best = own = topology.get((s, t), ())
        if not workspace.clock.expired:
            climber = Climber([HourModel(workspace, outlook, (s, t), own)], effort)
            nearby = [(s, t - 1), (s, t + 1), *(((s + k) % scenarios, t) for k in range(1, 9))]
            starts = [own, *(o for _, o in found[-2:]), *(topology.get(h, ()) for h in nearby)]
            starts = starts if effort.breadth else [own]
            if own or climber.models[0].gains(()).any() or workspace.outages is not None:
                best = climber.search(list(dict.fromkeys([*starts, *common])))
        found.append(((s, t), best))
    return found
