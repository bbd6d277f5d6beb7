"""The single steps of the search, and the state that they share."""

import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property, partial
from itertools import count
from typing import Any

import numpy as np

from pypsa_tcsuc.methods.action_search import choose_actions
from pypsa_tcsuc.methods.borrowing import borrow_statuses
from pypsa_tcsuc.methods.commitment import commit, search_gap
from pypsa_tcsuc.methods.diagnosis import infeasible
from pypsa_tcsuc.methods.dispatch import Plan, bus_duals, cheaper, dispatch
from pypsa_tcsuc.methods.highs import Status
from pypsa_tcsuc.methods.hourly import Outlook, held, priced
from pypsa_tcsuc.methods.incumbent import Incumbent
from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.neighbourhoods import recommit_scenarios, recommit_spans, recommit_units
from pypsa_tcsuc.methods.proof import linear_bound
from pypsa_tcsuc.methods.recombination import recombine
from pypsa_tcsuc.methods.staging import commit_fast_units, is_staged, slow_statuses
from pypsa_tcsuc.methods.starts import assume_actions
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.topology_rules import is_ruled, propose_within_rules
from pypsa_tcsuc.methods.topology_search import NARROW, Effort, propose
from pypsa_tcsuc.methods.tree import Tree
from pypsa_tcsuc.methods.workspace import Workspace
from pypsa_tcsuc.physics.topology import Opened

#: The nodes that the slow units' tree grows in a round.
_NODES = 60


class Moves:
    """The steps are limited by work, not by seconds, so more time continues the same path."""

    def __init__(self, workspace: Workspace, best: Incumbent) -> None:
        self.workspace, self.best = workspace, best
        self.library: Counter[Opened] = Counter()
        self._resting = workspace.layout.resting_topology()
        self._switches = workspace.layout.can_switch
        self._adapts = self._switches or workspace.problem.is_corrective
        has_pairs = workspace.problem.switches is not None and workspace.problem.switches.budget > 1
        self._can_restart = has_pairs or workspace.problem.is_corrective
        self._resting_relaxation = -math.inf
        #: Whether every lazy row at a given topology is proven.
        self._is_convex = not (workspace.problem.is_corrective or workspace.problem.inertia)
        #: The slow units' tree, and the topology that it grows at.
        self._tree: tuple[Tree, Topology] | None = None
        self._turns, self._round, self._has_settled = count(), 0, False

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
        is_own_bound = self._is_convex and not self._switches
        steps: list[Callable[[], Any]] = [lambda: self._lp.solve(careful=True)]
        if not is_own_bound:
            prover = workspace.detached()
            steps.append(lambda: linear_bound(prover)[0])
        root, *proven = workspace.parallel.together(*steps)
        if is_own_bound and root.status is Status.INFEASIBLE:
            raise infeasible(workspace, workspace.form, integer=False)
        best.prove(root.bound if is_own_bound else proven[0])
        self._note_resting(root.bound)
        if root.x is None:
            return None
        duals = np.zeros(workspace.layout.nodal.shape)
        duals[workspace.scenarios] = bus_duals(self._lp).reshape(-1, *duals.shape[1:])
        return self._lp.x, duals

    def _note_resting(self, relaxed_cost: float) -> None:
        self._resting_relaxation = max(self._resting_relaxation, relaxed_cost)
        if self._is_convex:
            self.best.baseline_bound = max(self.best.baseline_bound, relaxed_cost)
            self.best.prove(-math.inf if self._switches else relaxed_cost)

    def offer(self, plan: Plan | None) -> Plan | None:
        """Keep a plan if it is the best, or the best without switching. Returns it."""
        if plan is not None and plan.topology == self._resting:
            self.best.baseline = cheaper(self.best.baseline, plan)
        self.best.offer(plan)
        return plan

    def _relax(self, topology: Topology) -> float:
        """Solve the relaxation at a topology. Its cost guides the search and bounds nothing."""
        self._lp.switch(topology)
        return self._lp.solve().objective

    def _commit(self, topology: Topology) -> Plan | None:
        """A plan near the relaxation, which must be solved at this topology."""
        # One pass is enough: new topologies will take care of rows that the MILP has not seen.
        passes = 1 if self._switches else 3
        instead = partial(self._commit_in_stages, topology) if is_staged(self.workspace) else None
        return self.offer(commit(self._lp, topology, passes=passes, instead=instead))

    def _commit_in_stages(self, topology: Topology, known: Plan | None) -> Plan | None:
        """A plan from slow units that beat the `known` ones, with the fast ones relaxed.

        The relaxation must stand at this topology.
        """
        workspace = self.workspace
        if self._tree is None or self._tree[1] != topology or not self._is_convex:
            self._tree = Tree(self._lp, slow_statuses(workspace)), topology
        tree = self._tree[0]
        if known is not None:
            self.offer(known)
            tree.offer(known.x)
        leaf = tree.grow(_NODES, search_gap(workspace) / 2)
        if topology == self._resting and tree.bound < math.inf:
            self._note_resting(tree.bound)
        return None if leaf is None else commit_fast_units(workspace, leaf, topology)

    def _propose(
        self,
        outlook: Outlook,
        topology: Topology,
        restarts: int = 0,
        wished: Topology | None = None,
        breadth: int = NARROW,
    ) -> Topology:
        if self.workspace.problem.is_corrective:
            choose_actions(self.workspace, outlook, topology, thorough=restarts > 0)
        if not self._switches:
            return topology
        effort = Effort(restarts, self.workspace.seed + 1000 * next(self._turns), wished, breadth)
        how = propose_within_rules if is_ruled(self.workspace) else propose
        return how(self.workspace, outlook, topology, effort, self.library)

    def imagine(self, topology: Topology, forgetful: bool, restarts: int) -> Topology | None:
        """Choose topologies and actions as if any unit could run; None without a relaxation."""
        if self._relax(topology) == math.inf:
            return None
        topology = self._propose(priced(self._lp, forgetful), topology, restarts)
        if self._switches and self._relax(topology) < math.inf:
            topology = self._propose(held(self.workspace, self._lp.x), topology)
        return topology

    def explore(self, topology: Topology, forgetful: bool = True, restarts: int = 0) -> Plan | None:
        """Commit to imagined topologies.

        The plan that this gives may be dearer than the best, and still lead to a better one.
        """
        found = self.imagine(topology, forgetful, restarts) if self._phase("switching") else None
        if found is None or self._relax(found) == math.inf:
            return None
        return self.refine(self._commit(found))

    def refine(self, plan: Plan | None, restarts: int = 0, breadth: int = NARROW) -> Plan | None:
        """Fit the topologies and actions to a plan's commitment."""
        if plan is None or not self._adapts or not self._phase("switching"):
            return plan
        assume_actions(self.workspace, plan.topology, plan.actions)
        outlook = held(self.workspace, plan.x)
        topology = self._propose(outlook, plan.topology, restarts, breadth=breadth)
        if topology == plan.topology and not self.workspace.problem.is_corrective:
            return plan
        finishing = self.workspace.in_overtime()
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

    def borrow(self, plan: Plan, breadth: int) -> Plan:
        """Let each hour try the fast statuses of its neighbours, and of two other scenarios."""
        workspace = self.workspace
        has_fast = workspace.layout.is_fast_status.any()
        # A topology of one hour's own would fit neither operators' rules nor the plan's actions.
        is_free = self._switches and not (is_ruled(workspace) or workspace.problem.is_corrective)
        if not (has_fast and is_free):
            return plan
        rng = np.random.default_rng([workspace.seed, self._round])
        others = rng.permutation(range(1, len(workspace.scenarios)))[:2]
        effort = Effort(breadth=breadth)
        common = [opened for opened, _ in self.library.most_common(breadth)]
        for step in ((0, 1), (0, -1), *((k, 0) for k in others)):
            if self._phase("statuses and lines"):
                plan = self._keep(plan, borrow_statuses(workspace, plan, step, effort, common))
        return plan

    def recommit(self, plan: Plan) -> Plan:
        """Improve a plan's commitment at its own topology."""
        workspace = self.workspace
        if not workspace.layout.is_status.any():
            return plan
        plan = self._recommit_fast(self._keep(plan, None))
        if not self._phase("commitment") or self._relax(plan.topology) == math.inf:
            return plan
        relaxed = self._lp.x.copy()
        # The tree is slow, and of no use for long while the topologies still change much.
        is_due = is_staged(workspace) and (self._has_settled or plan.topology == self._resting)
        if is_due and (other := self._commit_in_stages(plan.topology, plan)):
            plan = self._recombine(plan, self._recommit_fast(self._keep(other, None)))
        return self._recommit_parts(plan, relaxed)

    def _keep(self, plan: Plan, other: Plan | None) -> Plan:
        """Go on from the cheaper of two plans."""
        chosen = cheaper(plan, self.offer(other)) or plan
        self.offer(chosen)
        assume_actions(self.workspace, chosen.topology, chosen.actions)
        return chosen

    def _recombine(self, plan: Plan, other: Plan | None) -> Plan:
        """Go on from the best hours of two plans."""
        if other is not None and other is not plan and self._phase("recombination"):
            first, second = sorted((plan, other), key=lambda p: p.objective)
            other = cheaper(other, recombine(self.workspace, first, second))
        return self._keep(plan, other)

    def _recommit_fast(self, plan: Plan) -> Plan:
        if not self._phase("fast units"):
            return plan
        return self._keep(plan, recommit_scenarios(self.workspace, plan, 1 + self._round % 3))

    def _recommit_parts(self, plan: Plan, relaxed: np.ndarray) -> Plan:
        for move in (recommit_spans, recommit_units) if self.workspace.layout.status.size else ():
            if self._phase("neighbourhoods"):
                plan = self._keep(plan, move(self.workspace, plan, relaxed, next(self._turns)))
        return plan
