"""The best plan and the best bound of a run."""

import math
import threading

from pypsa_tcsuc.methods.dispatch import Plan
from pypsa_tcsuc.methods.monitor import Monitor
from pypsa_tcsuc.results.dataset import meets_gap


class Incumbent:
    """Only ever improves, from whichever thread."""

    def __init__(self, monitor: Monitor, gap: float) -> None:
        self.monitor, self._gap = monitor, gap
        self.plan: Plan | None = None
        self.bound, self._lock = -math.inf, threading.Lock()
        #: The best plan without switching, and a bound for such plans.
        self.baseline: Plan | None = None
        self.baseline_bound = -math.inf

    @property
    def cost(self) -> float:
        """The objective of the plan; inf without one."""
        return math.inf if self.plan is None else self.plan.objective

    @property
    def is_proven(self) -> bool:
        """Whether the gap that was asked for is met."""
        return meets_gap(self.cost, self.bound, self._gap)

    def offer(self, plan: Plan | None) -> bool:
        """Keep a plan that is cheaper, or as cheap with fewer openings."""
        if plan is None:
            return False
        with self._lock:
            fewer = self.plan is not None and openings(plan) < openings(self.plan)
            margin = 1e-9 * (1 + abs(plan.objective))
            if plan.objective >= self.cost + (margin if fewer else -margin):
                return False
            self.plan = plan
            self.monitor.report(cost=plan.objective)
        return True

    def prove(self, bound: float) -> None:
        """Note a bound that holds for the problem as asked.

        It is not capped at the plan's cost, so that the audit can reject a wrong one.
        """
        with self._lock:
            self.bound = max(self.bound, bound)
            self.monitor.report(bound=bound)

    def prove_capped(self, bound: float) -> None:
        """Note a bound that the tolerances of a MILP, or of many LPs, may lift past the cost."""
        self.prove(min(bound, self.cost))


def openings(plan: Plan) -> int:
    """The number of open branches, summed over the hours."""
    return sum(map(len, plan.topology.values()))
