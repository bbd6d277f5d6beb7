"""The single steps of the search, and the state that they share."""

import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from pypsa_tcsuc.methods.action_search import choose_actions
from pypsa_tcsuc.methods.commitment import commit
from pypsa_tcsuc.methods.diagnosis import infeasible
from pypsa_tcsuc.methods.dispatch import Plan, bus_duals, dispatch
from pypsa_tcsuc.methods.highs import Status
from pypsa_tcsuc.methods.hourly import Outlook, held, priced
from pypsa_tcsuc.methods.incumbent import Incumbent
from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.merit_order import MeritOrder, is_large, merit_order
from pypsa_tcsuc.methods.neighbourhoods import recommit_scenarios, recommit_spans, recommit_units
from pypsa_tcsuc.methods.proof import hourly_bound, linear_bound
from pypsa_tcsuc.methods.starts import assume_actions
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.topology_rules import is_ruled, propose_within_rules
from pypsa_tcsuc.methods.topology_search import Effort, propose
from pypsa_tcsuc.methods.workspace import Workspace
from pypsa_tcsuc.physics.topology import Opened


class Moves:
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

    def offer(self, plan: Plan | None) -> Plan | None:
        """Keep a plan if it is the best, or the best without switching. Returns it."""
        if plan is not None and plan.topology == self._resting:
            self.best.baseline = min(self.best.baseline or plan, plan, key=lambda p: p.objective)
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
