"""The tuned path: relax, commit, switch, and improve while that pays."""

import math
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import xarray as xr

from pypsa_tcsuc.methods.action_search import choose_actions
from pypsa_tcsuc.methods.commitment import adopt, commit
from pypsa_tcsuc.methods.diagnosis import infeasible
from pypsa_tcsuc.methods.dispatch import Plan, dispatch
from pypsa_tcsuc.methods.highs import Status
from pypsa_tcsuc.methods.hourly import SHORTFALL_PRICE, Outlook, held, priced
from pypsa_tcsuc.methods.incumbent import Incumbent
from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.neighbourhoods import recommit_parts, recommit_scenarios
from pypsa_tcsuc.methods.proof import linear_bound, raise_bound
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.topology_search import Effort, propose
from pypsa_tcsuc.methods.workspace import Workspace
from pypsa_tcsuc.physics.topology import Opened

#: A round that gains less than this share of the cost has gained nothing.
_STALL = 1e-4


class Searcher:
    """Each step is limited by work and not by seconds, so more time only continues the same path."""

    def __init__(self, workspace: Workspace, best: Incumbent) -> None:
        self.workspace, self.best = workspace, best
        self.library: Counter[Opened] = Counter()
        self._resting = workspace.layout.resting_topology()
        self._switches = workspace.problem.switches is not None
        self._adapts = self._switches or workspace.problem.is_corrective
        self._lp = Subproblem(workspace, self._resting)
        self._turns = count()

    @property
    def is_done(self) -> bool:
        """Whether the gap is met or the time is up."""
        return self.best.is_proven or self.workspace.clock.expired

    def _phase(self, name: str) -> bool:
        if not self.is_done:
            self.best.monitor.report(name)
        return not self.is_done

    def begin(self, start: xr.Dataset | None = None) -> None:
        """The bound of the relaxation, and the plan without switching."""
        workspace, best, problem = self.workspace, self.best, self.workspace.problem
        self._phase("relaxation")
        is_own_bound = not (self._switches or problem.is_corrective or problem.inertia)
        steps = [lambda: self._lp.solve(careful=True)]
        if not is_own_bound:
            self._prover = workspace.fork()
            steps.append(lambda: linear_bound(self._prover))
        root, *proven = workspace.parallel.local().map(lambda _, step: step(), None, steps)
        if is_own_bound and root.status is Status.INFEASIBLE:
            raise infeasible(workspace, workspace.form, integer=False)
        best.prove(root.bound if is_own_bound else proven[0][0])
        if not (problem.is_corrective or problem.inertia):
            best.baseline_bound = root.bound
        if root.x is not None and self._phase("commitment"):
            self._offer(commit(self._lp, self._resting))
        if start is not None:
            self._offer(adopt(workspace, start))

    def _offer(self, plan: Plan | None) -> Plan | None:
        if plan is not None and plan.topology == self._resting:
            self.best.baseline = min(self.best.baseline, plan.objective)
        self.best.offer(plan)
        return plan

    def _relax(self, topology: Topology) -> float:
        """Solve the relaxation at a topology. Its cost guides the search and bounds nothing."""
        self._lp.switch(topology)
        return self._lp.solve().objective

    def _propose(self, outlook: Outlook, topology: Topology, restarts: int = 0) -> Topology:
        if self.workspace.problem.is_corrective:
            choose_actions(self.workspace, outlook, topology, thorough=restarts > 0)
        if not self._switches:
            return topology
        effort = Effort(restarts=restarts, seed=self.workspace.seed + 1000 * next(self._turns))
        return propose(self.workspace, outlook, topology, effort, self.library)[0]

    def explore(self, topology: Topology) -> None:
        """Choose topologies and actions as if any unit could run, then commit to them."""
        if not self._phase("switching") or self._relax(topology) == math.inf:
            return
        topology = self._propose(priced(self._lp, forgetful=True), topology)
        if self._switches and self._relax(topology) < math.inf:
            topology = self._propose(held(self.workspace, self._lp.x), topology)
        if self._relax(topology) < math.inf:
            self.refine(self._offer(commit(self._lp, topology)))

    def refine(self, plan: Plan | None, restarts: int = 0) -> None:
        """Fit the topologies and actions to a plan's commitment."""
        if plan is not None and self._adapts and self._phase("switching"):
            topology = self._propose(held(self.workspace, plan.x), plan.topology, restarts)
            if topology != plan.topology or self.workspace.problem.is_corrective:
                self._offer(dispatch(self.workspace, plan.x, topology))

    def rescue(self) -> None:
        """With no plan yet, search on with lazy rows that may be broken at a price."""
        workspace, topology = self.workspace, self._resting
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
                self._offer(dispatch(workspace, elastic.x, topology))
            if self._relax(topology) < math.inf:
                self._offer(commit(self._lp, topology))

    def improve(self) -> bool:
        """One round of every move. Returns whether it gained."""
        workspace, best, before = self.workspace, self.best, self.best.cost
        if best.plan is None:
            return False
        if self._adapts:
            self.explore(best.plan.topology)
        if self._phase("fast units"):
            self._offer(recommit_scenarios(workspace, best.plan))
        if self._phase("commitment") and self._relax(best.plan.topology) < math.inf:
            relaxed = self._lp.x.copy()
            self._offer(commit(self._lp, best.plan.topology, best.plan))
            if self._phase("neighbourhoods"):
                self._offer(recommit_parts(workspace, best.plan, relaxed, next(self._turns)))
        self.refine(best.plan, restarts=2)
        return before - best.cost > _STALL * abs(best.cost)

    def converge(self, start: xr.Dataset | None = None) -> None:
        """Search until the gap is met or a round gains nothing."""
        self.begin(start)
        if self._adapts:
            self.rescue()
        while not self.is_done and self.improve():
            pass

    def persist(self) -> None:
        """Spend the time that is left on the plan and, beside it, on the bound."""
        workspace, best = self.workspace, self.best
        if self.is_done or not workspace.clock.is_limited:
            return
        stop = workspace.clock.part()
        with ThreadPoolExecutor(1) as beside:
            proving = beside.submit(raise_bound, workspace.fork(stop), best)
            try:
                while not self.is_done and best.plan is not None:
                    self.improve()
                proving.result() if best.plan is None else None
            finally:
                stop.end()
