"""The order of the search's steps: relax, commit, switch, and improve while that pays."""

import math
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from pypsa_tcsuc.methods.clock import Monitor
from pypsa_tcsuc.methods.commitment import commit
from pypsa_tcsuc.methods.dispatch import dispatch
from pypsa_tcsuc.methods.hourly import SHORTFALL_PRICE, held, priced
from pypsa_tcsuc.methods.incumbent import Incumbent
from pypsa_tcsuc.methods.merit_order import is_large, priced_bound
from pypsa_tcsuc.methods.moves import Moves
from pypsa_tcsuc.methods.proof import raise_bound
from pypsa_tcsuc.methods.starts import Start, adopt, start_vector
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.windows import commit_by_windows

#: A round that gains less than this share of the cost has gained nothing; ten times that on a
#: large grid, whose rounds take minutes.
_STALL = 1e-4
#: Until the switching is done, this gap will do for the plan without it.
_ROUGH_BASELINE = 0.02
#: A plan that is dearer than the best by less than this share may yet overtake it.
_WORTH_POLISH = 0.015
#: A plan within this share of the merit order's cost needs no other commitment beside it.
_FAIR = 0.05
#: After this many such rounds in a row, only the bound is still worth time.
_MOST_IDLE_ROUNDS = 50


class Searcher(Moves):
    """Schedules of moves, for a whole solve and for the parts of a decomposition."""

    def begin(self, start: Start | None = None) -> None:
        """The first bound, and the plan without switching."""
        workspace = self.workspace
        if self.relax_first() is not None and self._phase("commitment"):
            sweep = self._merit and commit_by_windows(workspace, self._resting, self._merit.prices)
            if sweep and self.offer(dispatch(workspace, sweep.x, self._resting)):
                self._relaxed = sweep.relaxed
                self._note_resting(priced_bound(workspace, sweep.prices))
            elif self._relax(self._resting) < math.inf:
                # With switching to come, a rough plan now is worth more than a good one later.
                self.offer(commit(self._lp, self._resting, passes=1 if self._switches else 3))
        if start is not None:
            self.offer(adopt(workspace, start))

    def take_up(self, start: Start) -> None:
        """Make a plan of decisions that were taken apart, and may not hold together."""
        workspace = self.workspace
        if self.is_done:
            return
        topology, known = self._resting, start_vector(workspace, start._replace(topology={}))[0]
        plan = self.offer(adopt(workspace, start._replace(topology=topology))) or self.best.plan
        if start.topology and plan is not None and self._switches and self._phase("switching"):
            # The hours pick from the proposed openings as many as the whole grid's budget allows.
            topology = self._propose(held(workspace, plan.x), plan.topology, wished=start.topology)
            self.offer(dispatch(workspace.until(workspace.clock.overtime()), plan.x, topology))
        hoped = float(workspace.program.cost @ self._merit.x) if self._merit else 0.0
        if self._merit and (start.topology or self.best.cost <= hoped + _FAIR * abs(hoped)):
            return  # the whole relaxation is what these decisions were taken apart to avoid
        if self._merit and self._phase("commitment"):
            sweep = commit_by_windows(workspace, topology, self._merit.prices)
            if sweep and self.offer(dispatch(workspace, sweep.x, topology)):
                return
        if self._phase("commitment") and self._relax(topology) < math.inf:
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
        plan = best.plan
        if self._adapts:
            # Later rounds leave the best plan's valley in turn by other prices and other starts.
            origin = self._resting if turn % 4 == 0 else best.plan.topology
            other = self.explore(origin, forgetful=turn % 4 != 2, restarts=2 * (turn >= 4))
            plan, ceiling = best.plan, best.cost + _WORTH_POLISH * abs(best.cost)
            if other is not None and other.objective < ceiling and turn % 2 == 0:
                plan = other
        self.refine(self.recommit(plan), restarts=2 * (turn > 0 or not self._switches))
        return before - best.cost > _STALL * abs(best.cost) * (10 if self._merit else 1)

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
        if best.baseline is None or not self._switches or self._merit:
            return
        self.best = own = Incumbent(Monitor(self.workspace.clock), gap)
        own.bound = self._resting_relaxation  # only to know when to stop
        own.offer(best.baseline)
        before = math.inf
        while own.plan and not self.is_done and before - own.cost > 10 * _STALL * abs(own.cost):
            before = own.cost
            self.recommit(own.plan)
        self.best = best
        self.offer(own.plan)

    def follow(self, start: Start) -> None:
        """A quick search from the decisions of a similar problem. It proves nothing."""
        workspace = self.workspace
        topology = start.topology if self._switches else self._resting
        self.library.update(topology.values())
        self.offer(adopt(workspace, start._replace(topology=topology)))
        if is_large(workspace):
            self.refine(self.best.plan)
            return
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
            proving = beside.submit(raise_bound, workspace.detached(stop), best)
            try:
                idle = 0
                while not self.is_done and best.plan is not None and idle < _MOST_IDLE_ROUNDS:
                    idle = 0 if self.improve() else idle + 1
                while not self.is_done and not proving.done():
                    wait([proving], timeout=0.1)
            finally:
                stop.end()
            proving.result()
