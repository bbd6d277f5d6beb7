"""The order of the search's steps: relax, commit, switch, and improve while that pays."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial

import numpy as np

from pypsa_tcsuc.methods.commitment import commit
from pypsa_tcsuc.methods.dispatch import dispatch
from pypsa_tcsuc.methods.hourly import SHORTFALL_PRICE, held, priced
from pypsa_tcsuc.methods.incumbent import Incumbent
from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.monitor import Monitor
from pypsa_tcsuc.methods.moves import Moves
from pypsa_tcsuc.methods.proof import raise_bound
from pypsa_tcsuc.methods.starts import Start, adopt, start_vector
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.topology_search import NARROW, WIDE
from pypsa_tcsuc.methods.workspace import Workspace

#: Until the switching is done, this gap will do for the plan without it.
_ROUGH_BASELINE = 0.02
#: A plan that is dearer than the best by less than this share may yet overtake it.
_WORTH_POLISH = 0.015
#: After this many rounds in a row without gain, only the bound is still worth time.
_MOST_IDLE_ROUNDS = 50


class Searcher(Moves):
    """Schedules of moves, for a whole solve and for the parts of a decomposition."""

    #: A round that gains less than this share of the cost has gained nothing.
    _stall = 1e-4

    def begin(self, start: Start | None = None) -> None:
        """The first bound, and the plan without switching."""
        if self.relax_first() is not None and self._phase("commitment"):
            self._commit_first()
        if start is not None:
            self.offer(adopt(self.workspace, start))

    def _commit_first(self) -> None:
        self._commit(self._resting)

    def take_up(self, start: Start) -> None:
        """Make a plan of decisions that were taken apart, and may not hold together."""
        workspace = self.workspace
        if self.is_done:
            return
        topology = self._resting
        plan = self.offer(adopt(workspace, start._replace(topology=topology))) or self.best.plan
        if start.topology and plan is not None and self._switches and self._phase("switching"):
            # The hours pick from the proposed openings as many as the whole grid's budget allows.
            topology = self._propose(held(workspace, plan.x), plan.topology, wished=start.topology)
            self.offer(dispatch(workspace.in_overtime(), plan.x, topology))
        self._commit_around(start, topology)

    def _commit_around(self, start: Start, topology: Topology) -> None:
        if self._phase("commitment") and self._relax(topology) < math.inf:
            known = start_vector(self.workspace, start._replace(topology={}))[0]
            self.offer(commit(self._lp, topology, known))

    def rescue(self) -> None:
        """With no plan yet, search on with lazy rows that may be broken at a price."""
        workspace, topology = self.workspace, self._resting
        if not self._adapts:
            return
        nothing = np.zeros(len(workspace.layout.is_kept_row), dtype=bool)
        for restarts, integer in enumerate((False, True, False, True)):
            if self.best.plan is not None or not self._phase("curing overloads"):
                return
            elastic = Subproblem(
                workspace, topology, integer=integer, soft=nothing, penalty=SHORTFALL_PRICE
            )
            elastic.highs.set(mip_rel_gap=0.01, mip_max_nodes=20)
            if elastic.solve().x is None:
                return
            outlook = held(workspace, elastic.x) if integer else priced(elastic, forgetful=True)
            topology = self._propose(outlook, topology, restarts)
            if integer:
                self.offer(dispatch(workspace, elastic.x, topology))
            if self._relax(topology) < math.inf:
                self.offer(commit(self._lp, topology))

    def improve(self) -> bool:
        """One round of every move. Returns whether it gained."""
        best, before, turn = self.best, self.best.cost, self._round
        if best.plan is None:
            return False
        self._round += 1
        if self._adapts:
            # Later rounds leave the best plan's valley in turn by other prices and other starts.
            origin = self._resting if turn % 4 == 0 else best.plan.topology
            other = self.explore(origin, forgetful=turn % 4 != 2, restarts=2 * (turn >= 4))
            if other is not None and other.objective < best.cost + _WORTH_POLISH * abs(best.cost):
                other = self._recommit_fast(self._keep(other, None))
            self._recombine(best.plan, other)
        breadth = WIDE if turn else NARROW
        plan = self.borrow(self.recommit(best.plan), breadth)
        reached = best.cost
        if self._switches:
            plan = self.refine(plan, breadth=breadth) or plan
        # Restarts find less in the same time, so they wait until a wide search finds nothing.
        is_stuck = turn and reached - best.cost <= self._stall * abs(reached)
        if self._can_restart and (is_stuck or not self._switches):
            self.refine(plan, restarts=2)
        gain = (before - best.cost) / (abs(best.cost) or 1.0)
        self._has_settled = gain < 10 * self._stall
        return gain > self._stall

    def converge(self, start: Start | None = None) -> None:
        """Search until the gap is met or a round gains nothing."""
        self.begin(start)
        if self._switches:
            self.refine(self.best.plan)  # a first saving within seconds
        self.improve_baseline(_ROUGH_BASELINE)
        self.rescue()
        while not self.is_done and (self.improve() or self._round == 1):
            pass
        self.improve_baseline(min(self.workspace.gap, _ROUGH_BASELINE))

    def improve_baseline(self, gap: float) -> None:
        """The saving is only as true as the plan without switching that it is measured against."""
        best = self.best
        if best.baseline is None or not self._switches:
            return
        self.best = own = Incumbent(Monitor(self.workspace.clock), gap)
        own.offer(best.baseline)
        own.bound = self._resting_relaxation  # only to know when to stop
        before, stall = math.inf, 10 * self._stall
        while own.plan and not self.is_done and before - own.cost > stall * abs(own.cost):
            before = own.cost
            self.recommit(own.plan)
            own.bound = self._resting_relaxation
        self.best = best
        self._note_resting(self._resting_relaxation)
        self.offer(own.plan)

    def follow(self, start: Start) -> None:
        """A quick search from the decisions of a similar problem. It proves nothing."""
        workspace = self.workspace
        topology = start.topology if self._switches else self._resting
        self.library.update(topology.values())
        self.offer(adopt(workspace, start._replace(topology=topology)))
        self._follow_relaxation(start, topology)

    def _follow_relaxation(self, start: Start, topology: Topology) -> None:
        workspace = self.workspace
        if self._relax(topology) < math.inf and self._adapts:
            topology = self._propose(held(workspace, self._lp.x), topology)
            self._relax(topology)
        if self._lp.solve().x is not None:
            self.refine(self.offer(commit(self._lp, topology, start_vector(workspace, start)[0])))

    def persist(self) -> None:
        """Spend the time that is left on the plan and, beside it, on the bound."""
        workspace, best = self.workspace, self.best
        has_choices = self._adapts or workspace.layout.is_status.any()
        if self.is_done or not workspace.clock.is_limited or not has_choices:
            return
        stop = workspace.clock.part()
        with ThreadPoolExecutor(1) as beside:
            proving = beside.submit(self._prover(workspace.detached(stop)))
            try:
                idle = 0
                while not self.is_done and best.plan is not None and idle < _MOST_IDLE_ROUNDS:
                    idle = 0 if self.improve() else idle + 1
                while not self.is_done and not proving.done():
                    wait([proving], timeout=0.1)
            finally:
                stop.end()
            proving.result()

    def _prover(self, workspace: Workspace) -> Callable[[], object]:
        """The work on the bound. It runs beside the search, so it must not use the searcher."""
        return partial(raise_bound, workspace, self.best)
