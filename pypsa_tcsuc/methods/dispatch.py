"""From a commitment and a topology to a plan, with its prices."""

from dataclasses import dataclass, field

import numpy as np

from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.program import Hour, values_of
from pypsa_tcsuc.methods.subproblem import Subproblem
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
    outage_duals: dict[tuple[Hour, int], float] = field(default_factory=dict)


def dispatch(workspace: Workspace, x: np.ndarray, topology: Topology) -> Plan | None:
    """The cheapest plan with the statuses of `x`; None if there is none, or no time is left."""
    layout, program, case = workspace.layout, workspace.program, workspace.problem.case
    x = layout.placed(np.where(layout.is_commitment, x.round(), x), topology)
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


def _record(plan: Plan, lp: Subproblem) -> None:
    """One more MW of load moves the balance row, and every lazy row on that bus's injection."""
    layout, island = lp.workspace.layout, lp.workspace.problem.grid.island
    duals = np.zeros(len(layout.is_kept_row))
    duals[lp.rows], cut_duals = lp.duals()
    for hour, visit in lp.visits.items():
        rows = layout.island[hour][island] if lp.form.is_compact else layout.nodal[hour]
        plan.bus_duals[hour] = values_of(duals, rows)
        plan.reserve_duals[hour] = values_of(duals, layout.reserve[hour])
        plan.actions[hour] = visit.actions
        if OUTAGE_BALANCE in lp.workspace.program.constraints:
            spread = values_of(
                duals, lp.workspace.program.constraints[OUTAGE_BALANCE].positions[hour]
            )
            plan.outage_duals |= {
                (hour, c): v for c, v in enumerate(np.ptp(spread, axis=1)) if v > 1e-9
            }
    for ((hour, _), cut), dual in zip(lp.cuts.items(), cut_duals, strict=True):
        if abs(dual) > 1e-9 and cut.buses is not None:
            plan.bus_duals[hour] += dual * cut.buses
        if abs(dual) > 1e-9 and cut.outage is not None:
            key = hour, cut.outage
            plan.outage_duals[key] = plan.outage_duals.get(key, 0.0) + abs(dual)


def costs_by_type(workspace: Workspace, x: np.ndarray) -> dict[str, np.ndarray]:
    """The package's own costs, each (S, T)."""
    expressions = workspace.program.expressions
    return {n.removeprefix(COST): e(x) for n, e in expressions.items() if n.startswith(COST)}


def objective_of(workspace: Workspace, x: np.ndarray) -> float:
    """What is minimised, for a solution whose cost columns are settled."""
    case, risk = workspace.problem.case, workspace.problem.options.risk
    own = sum(costs_by_type(workspace, x).values(), np.zeros(case.shape)).sum(axis=1)
    return risk_adjusted(own, workspace.weights, risk) + float(workspace.program.user_cost @ x)
