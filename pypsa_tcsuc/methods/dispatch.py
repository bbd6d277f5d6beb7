"""From a commitment and a topology to a plan, with its prices."""

from dataclasses import dataclass, field

import numpy as np

from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.program import Hour, values_of
from pypsa_tcsuc.methods.subproblem import ZERO_DUAL, Subproblem
from pypsa_tcsuc.methods.workspace import Form, Workspace
from pypsa_tcsuc.model.contingency import CORRECTIVE, OUTAGE_BALANCE
from pypsa_tcsuc.model.frame import COST
from pypsa_tcsuc.physics.topology import Opened
from pypsa_tcsuc.results.risk import risk_adjusted

_ROW_TOLERANCE = 1e-4


@dataclass(eq=False)
class Plan:
    """A solution that meets every row and rule. Duals still carry probabilities and weights."""

    x: np.ndarray
    topology: Topology
    bus_duals: np.ndarray  # (S, T, buses)
    reserve_duals: np.ndarray  # (S, T)
    objective: float = np.inf
    actions: dict[Hour, dict[int, Opened]] = field(default_factory=dict)
    binding: set[tuple[Hour, int]] = field(default_factory=set)


def cheaper(first: Plan | None, second: Plan | None) -> Plan | None:
    """The cheaper of the plans that exist; of equals the first."""
    return min(filter(None, (first, second)), key=lambda plan: plan.objective, default=None)


def dispatch(workspace: Workspace, x: np.ndarray, topology: Topology) -> Plan | None:
    """The cheapest plan with the statuses of `x`; None if there is none, or no time is left."""
    layout, program, case = workspace.layout, workspace.program, workspace.problem.case
    x = layout.placed(layout.rounded(x), topology)
    placed = layout.topology_of(x)
    if any(placed.get(hour, ()) != topology.get(hour, ()) for hour in workspace.hours):
        return None  # it differs between scenarios that must share it
    continuous = ~layout.is_commitment & ~layout.is_switch
    plan = Plan(x, topology, np.zeros(layout.nodal.shape), np.zeros(case.shape))
    if not layout.is_separable or layout.is_linking.any():
        joint = Subproblem(workspace, topology, x, np.flatnonzero(continuous))
        if joint.solve().x is None:
            return None
        plan.x = joint.x
        if not layout.is_separable:
            _record(plan, joint)
    if layout.is_separable:
        tasks = [(s, plan.x, topology, continuous) for s in workspace.scenarios]
        solved = workspace.map(_dispatch_scenario, [(plan, *task) for task in tasks])
        if not all(solved):
            return None
    for rule in workspace.rules:
        rule.settle(plan.x)
    unseen = layout.is_risk_row | layout.is_approximate_row | ~workspace.has(program.row_scenario)
    if workspace.form is not Form.EXACT:
        unseen = unseen | layout.is_nodal_row | layout.is_ohm_row
    outside = np.maximum(program.lower - plan.x, plan.x - program.upper)[
        ~continuous & workspace.has(program.scenario)
    ]
    if max(program.excess(plan.x)[~unseen].max(initial=0), outside.max(initial=0)) > _ROW_TOLERANCE:
        return None
    if workspace.form is Form.EXACT:
        for s, t, outage, branch in np.argwhere(
            values_of(plan.x, program.columns(CORRECTIVE)) > 0.5
        ).tolist():
            plan.actions[s, t][outage] = (*plan.actions[s, t].get(outage, ()), branch)
    plan.objective = objective_of(workspace, plan.x)
    return plan


def _dispatch_scenario(workspace: Workspace, task: tuple) -> bool:
    """Writes one scenario's own part of the plan. A lower cost in one scenario never adds risk."""
    plan, scenario, x, topology, continuous = task
    lp = scenario_subproblem(workspace, topology, x, scenario, continuous)
    own = lp.free
    if lp.solve().x is None:
        return False
    plan.x[own] = lp.x[own]
    _record(plan, lp)
    return True


def scenario_subproblem(
    workspace: Workspace,
    topology: Topology,
    x: np.ndarray,
    scenario: int,
    free: np.ndarray,
    integer: bool = False,
) -> Subproblem:
    """One scenario's `free` columns, at their expected cost."""
    layout, program = workspace.layout, workspace.program
    columns = np.flatnonzero(free & (program.scenario == scenario) & ~layout.is_risk)
    return Subproblem(
        workspace,
        topology,
        x,
        columns,
        hours=[(scenario, t) for t in range(workspace.problem.case.shape[1])],
        rows=np.flatnonzero((program.row_scenario == scenario) & ~layout.is_risk_row),
        cost=layout.neutral_cost[columns],
        integer=integer,
    )


def bus_duals(lp: Subproblem) -> np.ndarray:
    """(the LP's hours, buses): a MW of load moves the balance, and every lazy row on its bus."""
    layout, island = lp.workspace.layout, lp.workspace.problem.grid.island
    hours = _hours_of(lp)
    found = lp.duals_of(
        layout.island[hours][:, island] if lp.form.is_compact else layout.nodal[hours]
    )
    of_hour = dict(zip(lp.visits, found, strict=True))
    for hour, cut, dual in lp.priced_cuts():
        if cut.buses is not None:
            of_hour[hour] += dual * cut.buses
    return found


def _hours_of(lp: Subproblem) -> tuple[np.ndarray, ...]:
    return tuple(np.transpose(list(lp.visits)))


def binding_outages(lp: Subproblem) -> set[tuple[Hour, int]]:
    """The outages whose rows raise the cost of a solved LP, with their hours."""
    found = {(hour, cut.outage) for hour, cut, _ in lp.priced_cuts() if cut.outage is not None}
    if (block := lp.workspace.program.constraints.get(OUTAGE_BALANCE)) is not None:
        largest = np.abs(lp.duals_of(block.positions)).max(axis=3)
        found |= {((s, t), c) for s, t, c in np.argwhere(largest > ZERO_DUAL).tolist()}
    return found


def _record(plan: Plan, lp: Subproblem) -> None:
    hours = _hours_of(lp)
    plan.bus_duals[hours] = bus_duals(lp)
    plan.reserve_duals[hours] = lp.duals_of(lp.workspace.layout.reserve[hours])
    plan.actions.update({hour: visit.actions for hour, visit in lp.visits.items()})
    plan.binding.update(binding_outages(lp))


def costs_by_type(workspace: Workspace, x: np.ndarray) -> dict[str, np.ndarray]:
    """The package's own costs, each (S, T)."""
    expressions = workspace.program.expressions
    return {n.removeprefix(COST): e(x) for n, e in expressions.items() if n.startswith(COST)}


def objective_of(workspace: Workspace, x: np.ndarray) -> float:
    """What is minimised, for a solution whose cost columns are settled."""
    case, risk = workspace.problem.case, workspace.problem.options.risk
    own = sum(costs_by_type(workspace, x).values(), np.zeros(case.shape)).sum(axis=1)
    return risk_adjusted(own, workspace.weights, risk) + float(workspace.program.user_cost @ x)


def side_by_side(workspace: Workspace, plans: dict[int, Plan]) -> Plan:
    """One plan from those of scenarios that were solved alone, under the same first stage."""
    first, case = next(iter(plans.values())), workspace.problem.case
    whole = Plan(first.x.copy(), {}, np.zeros(first.bus_duals.shape), np.zeros(case.shape))
    for s, plan in plans.items():
        own = workspace.program.scenario == s
        whole.x[own] = plan.x[own]
        whole.topology |= {hour: opened for hour, opened in plan.topology.items() if hour[0] == s}
        whole.bus_duals[s] = plan.bus_duals[s] * case.probability[s]
        whole.reserve_duals[s] = plan.reserve_duals[s] * case.probability[s]
        whole.actions |= plan.actions
        whole.binding |= plan.binding
    return whole
