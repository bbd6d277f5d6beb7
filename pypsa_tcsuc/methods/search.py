"""The tuned path: relax, commit, switch, and improve while that pays."""

import math
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from pypsa_tcsuc.methods.action_search import choose_actions
from pypsa_tcsuc.methods.clock import Monitor
from pypsa_tcsuc.methods.commitment import commit
from pypsa_tcsuc.methods.diagnosis import infeasible
from pypsa_tcsuc.methods.dispatch import Plan, bus_duals, dispatch
from pypsa_tcsuc.methods.highs import Status
from pypsa_tcsuc.methods.hourly import SHORTFALL_PRICE, Outlook, held, priced
from pypsa_tcsuc.methods.incumbent import Incumbent
from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.merit_order import MeritOrder, is_large, merit_order, priced_bound
from pypsa_tcsuc.methods.neighbourhoods import recommit_scenarios, recommit_spans, recommit_units
from pypsa_tcsuc.methods.proof import hourly_bound, linear_bound, raise_bound
from pypsa_tcsuc.methods.starts import Start, adopt, assume_actions, start_vector
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.topology_rules import is_ruled, propose_within_rules
from pypsa_tcsuc.methods.topology_search import Effort, propose
from pypsa_tcsuc.methods.windows import commit_by_windows
from pypsa_tcsuc.methods.workspace import Workspace
from pypsa_tcsuc.physics.topology import Opened

#: A round that gains less than this share of the cost has gained nothing.
_STALL = 1e-4
#: Until the switching is done, this gap will do for the plan without it.
_ROUGH_BASELINE = 0.02
#: A plan that is dearer than the best by less than this share may yet overtake it.
_WORTH_POLISH = 0.015
#: After this many such rounds in a row, only the bound is still worth time.
_MOST_IDLE_ROUNDS = 50


class Searcher:
    """Each step is limited by work, not by seconds, so more time continues the same path."""

    def __init__(self, workspace: Workspace, best: Incumbent) -> None:
        self.workspace, self.best = workspace, best
        self.library: Counter[Opened] = Counter()
        self._resting = workspace.layout.resting_topology()
        self._switches = workspace.layout.can_switch
        self._adapts = self._switches or workspace.problem.is_corrective
        self._resting_relaxation = -math.inf
        #: Whether every lazy row at a given topology is proven.
        self._is_convex = not (workspace.problem.is_corrective or workspace.problem.inertia)
        # A large program does without its whole relaxation, and is guided by these instead.
        self._merit: MeritOrder | None = None
        self._relaxed = np.zeros(0)
        self._turns, self._round = count(), 0

    @cached_property
    def _lp(self) -> Subproblem:
        """The relaxation, kept warm from one topology to the next."""
        return Subproblem(self.workspace, self._resting)

    @property
    def is_done(self) -> bool:
        """Whether the gap is met or the time is up."""
        return self.best.is_proven or self.workspace.clock.expired

    def _phase(self, name: str) -> bool:
        if not self.is_done:
            self.best.monitor.report(name)
        return not self.is_done

    def relax_first(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Prove the first bound. Returns a relaxed, unswitched solution and its buses' duals."""
        workspace, best = self.workspace, self.best
        self._phase("relaxation")
        if is_large(workspace) and (merit := merit_order(workspace)) is not None:
            self._merit, self._relaxed = merit, merit.x
            best.prove(hourly_bound(workspace))
            return merit.x, merit.bus_duals
        is_own_bound = self._is_convex and not self._switches
        steps: list[Callable[[], Any]] = [lambda: self._lp.solve(careful=True)]
        if not is_own_bound:
            prover = workspace.detached()
            steps.append(lambda: linear_bound(prover)[0])
        root, *proven = workspace.parallel.local().map(lambda _, step: step(), None, steps)
        if is_own_bound and root.status is Status.INFEASIBLE:
            raise infeasible(workspace, workspace.form, integer=False)
        best.prove(root.bound if is_own_bound else proven[0])
        self._note_resting(root.bound)
        return None if root.x is None else (self._lp.x, bus_duals(self._lp))

    def _note_resting(self, relaxed_cost: float) -> None:
        self._resting_relaxation = relaxed_cost
        if self._is_convex:
            self.best.baseline_bound = relaxed_cost
            self.best.prove(-math.inf if self._switches else relaxed_cost)

    def begin(self, start: Start | None = None) -> None:
        """The first bound, and the plan without switching."""
        workspace = self.workspace
        if self.relax_first() is not None and self._phase("commitment"):
            sweep = self._merit and commit_by_windows(workspace, self._resting, self._merit.prices)
            if sweep and self.offer(dispatch(workspace, sweep.x, self._resting)):
                self._relaxed = sweep.relaxed
                self._note_resting(priced_bound(workspace, sweep.prices))
            elif self._relax(self._resting) < math.inf:
                self.offer(commit(self._lp, self._resting))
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
        if plan is not None and self._merit:
            return  # the whole relaxation is what these decisions were taken apart to avoid
        if self._merit and self._phase("commitment"):
            sweep = commit_by_windows(workspace, topology, self._merit.prices)
            if sweep and self.offer(dispatch(workspace, sweep.x, topology)):
                return
        if self._phase("commitment") and self._relax(topology) < math.inf:
            self.offer(commit(self._lp, topology, known))

    def offer(self, plan: Plan | None) -> Plan | None:
        """Keep a plan if it is the best, or the best without switching. Returns it."""
        baseline = self.best.baseline
        is_resting = plan is not None and plan.topology == self._resting
        if (
            is_resting
            and plan is not None
            and (baseline is None or plan.objective < baseline.objective)
        ):
            self.best.baseline = plan
        self.best.offer(plan)
        return plan

    def _relax(self, topology: Topology) -> float:
        """Solve the relaxation at a topology. Its cost guides the search and bounds nothing."""
        self._lp.switch(topology)
        return self._lp.solve().objective

    def _propose(
        self,
        outlook: Outlook,
        topology: Topology,
        restarts: int = 0,
        wished: Topology | None = None,
    ) -> Topology:
        if self.workspace.problem.is_corrective:
            choose_actions(self.workspace, outlook, topology, thorough=restarts > 0)
        if not self._switches:
            return topology
        effort = Effort(restarts, self.workspace.seed + 1000 * next(self._turns), wished)
        how = propose_within_rules if is_ruled(self.workspace) else propose
        return how(self.workspace, outlook, topology, effort, self.library)

    def explore(self, topology: Topology, forgetful: bool = True, restarts: int = 0) -> Plan | None:
        """Choose topologies and actions as if any unit could run, then commit to them.

        The plan that this gives may be dearer than the best, and still lead to a better one.
        """
        if self._merit or not self._phase("switching") or self._relax(topology) == math.inf:
            return None
        topology = self._propose(priced(self._lp, forgetful), topology, restarts)
        if self._switches and self._relax(topology) < math.inf:
            topology = self._propose(held(self.workspace, self._lp.x), topology)
        if self._relax(topology) == math.inf:
            return None
        # One pass is enough: new topologies will take care of rows that the MILP has not seen.
        return self.refine(
            self.offer(commit(self._lp, topology, passes=1 if self._switches else 3))
        )

    def refine(self, plan: Plan | None, restarts: int = 0) -> Plan | None:
        """Fit the topologies and actions to a plan's commitment."""
        if plan is None or not self._adapts or not self._phase("switching"):
            return plan
        assume_actions(self.workspace, plan.topology, plan.actions)
        topology = self._propose(held(self.workspace, plan.x), plan.topology, restarts)
        if topology == plan.topology and not self.workspace.problem.is_corrective:
            return plan
        finishing = self.workspace.until(self.workspace.clock.overtime())
        fitted = self.offer(dispatch(finishing, plan.x, topology))
        if (fitted is None or fitted.objective > plan.objective) and not is_ruled(self.workspace):
            # Neighbouring hours have each used the room in their ramps; take every other one.
            halfway = {
                h: (topology if h[1] % 2 else plan.topology).get(h, ())
                for h in self.workspace.hours
            }
            fitted = self.offer(
                dispatch(self.workspace, plan.x, {h: o for h, o in halfway.items() if o})
            )
        return fitted if fitted is not None and fitted.objective <= plan.objective else plan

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

    def recommit(self, plan: Plan) -> Plan:
        """Improve a plan's commitment at its own topology."""
        workspace = self.workspace

        def cheaper(other: Plan | None) -> Plan:
            self.offer(other)
            chosen = other if other is not None and other.objective < plan.objective else plan
            assume_actions(workspace, chosen.topology, chosen.actions)
            return chosen

        if not workspace.layout.is_status.any():
            return plan
        plan = cheaper(None)
        if not self._merit and self._phase("fast units"):
            plan = cheaper(recommit_scenarios(workspace, plan, reach=1 + self._round % 3))
        if self._merit is None:
            if not self._phase("commitment") or self._relax(plan.topology) == math.inf:
                return plan
            self._relaxed = self._lp.x.copy()
        for move in (recommit_spans, recommit_units) if workspace.layout.status.size else ():
            if self._phase("neighbourhoods"):
                plan = cheaper(move(workspace, plan, self._relaxed, next(self._turns)))
        return plan

    def improve(self) -> bool:
        """One round of every move. Returns whether it gained."""
        best, before, turn = self.best, self.best.cost, self._round
        if best.plan is None:
            return False
        self._round += 1
        plan = best.plan
        if self._adapts:
            if turn == 0 and self._switches:
                self.refine(plan)  # a first saving within seconds
            # Later rounds leave the best plan's valley in turn by other prices and other starts.
            origin = self._resting if turn % 4 == 0 else best.plan.topology
            other = self.explore(origin, forgetful=turn % 4 != 2, restarts=2 * (turn >= 4))
            is_close = other is not None and other.objective < best.cost + _WORTH_POLISH * abs(
                best.cost
            )
            plan = other if other is not None and is_close and turn % 2 == 0 else best.plan
        self.refine(self.recommit(plan), restarts=2 * (turn > 0 or not self._switches))
        return before - best.cost > _STALL * abs(best.cost)

    def converge(self, start: Start | None = None) -> None:
        """Search until the gap is met or a round gains nothing."""
        self.begin(start)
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
