"""What planning for scenarios is worth, and what each line is worth."""

import math

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_tcsuc.errors import InfeasibleError, InputError, NoSolutionError
from pypsa_tcsuc.inputs.attributes import Attributes
from pypsa_tcsuc.inputs.networks import select_scenarios, set_series, single_scenario
from pypsa_tcsuc.inputs.problem import Problem
from pypsa_tcsuc.methods.clock import Clock
from pypsa_tcsuc.methods.hourly import HourModel, Outlook, held
from pypsa_tcsuc.methods.program import Hour
from pypsa_tcsuc.methods.session import Session
from pypsa_tcsuc.methods.solve import solve_problem
from pypsa_tcsuc.methods.starts import adopt, read_start
from pypsa_tcsuc.methods.workspace import Workspace
from pypsa_tcsuc.model.build import build_model
from pypsa_tcsuc.options import Switching
from pypsa_tcsuc.studies.out_of_sample import evaluate_plans


def value_of_information(problem: Problem, session: Session, limit: float | None) -> pd.Series:
    """The values of the stochastic solution and of perfect information; `limit` is per solve."""
    case = problem.case
    if len(case.scenarios) < 2 or problem.options.risk is not None:
        raise InputError(
            "These values compare expected costs over two or more scenarios, without risk."
        )

    def solved(phase: str, network: pypsa.Network, start: xr.Dataset | None = None) -> xr.Dataset:
        session.monitor.report(phase)
        return solve_problem(
            problem.on(network), session.part(session.clock.part(most=limit or math.inf)), start
        )

    stochastic = solved("all scenarios", problem.network)
    # Each scenario alone starts from the common plan, so knowing it can never look dearer.
    alone = [
        solved(
            f"scenario {name} alone",
            select_scenarios(problem.network, [name]),
            stochastic.sel(scenario=[name]),
        )
        for name in case.scenarios
    ]
    mean_network = _mean_network(problem)
    try:
        mean_plan = solved("the mean scenario", mean_network)
        held_to = evaluate_plans(
            mean_network,
            {"": mean_plan},
            problem.network,
            "free",
            problem.hook,
            0.95,
            None,
            session,
        )
        expected_value = held_to.expected_cost + float(
            case.probability @ held_to.data["penalty"].fillna(0).to_numpy()
        )
    except InfeasibleError:
        expected_value = math.inf
    recourse = stochastic.attrs["objective"]
    wait_and_see = float(case.probability @ [data.attrs["objective"] for data in alone])
    return pd.Series(
        {
            "stochastic_plan": recourse,
            "mean_scenario_plan": expected_value,
            "wait_and_see": wait_and_see,
            "vss": expected_value - recourse,
            "evpi": recourse - wait_and_see,
            "stochastic_bound": stochastic.attrs["bound"],
            "wait_and_see_bound": float(case.probability @ [data.attrs["bound"] for data in alone]),
        }
    )


def _mean_network(problem: Problem) -> pypsa.Network:
    """Every input that differs by scenario at its expected value. No unit fails."""
    whole, mean = problem.network, single_scenario(problem.network)
    for c in whole.components:
        if (
            c.name
            not in (
                "Generator",
                "Load",
                "Link",
                "StorageUnit",
                "Store",
                "Line",
                "Transformer",
                "GlobalConstraint",
            )
            or c.static.empty
        ):
            continue
        assets = Attributes(whole, c.name)
        outputs = c.defaults.index[c.defaults["status"] == "Output"]
        for attribute in c.static.select_dtypes(float).columns.difference(outputs):
            values = assets.series(attribute, np.nan, infinite=True)
            if (
                differs := (np.nan_to_num(values) != np.nan_to_num(values[:1])).any(axis=(0, 1))
            ).any():
                expected = np.tensordot(problem.case.probability, values[..., differs], 1)
                if attribute in c.dynamic:
                    set_series(mean, c.name, attribute, assets.names[differs], expected[None])
                else:
                    mean.c[c.name].static.loc[assets.names[differs], attribute] = expected[0]
        mean.c[c.name].dynamic.pop("available", None)
    return mean


def line_values(problem: Problem, session: Session) -> pd.DataFrame:
    """What each candidate saves if it alone may open, at the commitment without switching."""
    run, clock, monitor, parallel = session
    closed = solve_problem(
        problem.on(problem.network, switching=None), session._replace(clock=clock.part(0.5))
    )
    rules = problem.options.switching
    single = problem.on(
        problem.network, switching=Switching(1, None if rules is None else rules.candidates)
    )
    if single.switches is None:
        raise InputError("No branch of this grid can open without splitting it, or is switchable.")
    monitor.report("valuing the lines")
    workspace = Workspace(single, build_model(single, exact=False), run, Clock(), parallel)
    if (plan := adopt(workspace, read_start(single, closed))) is None:
        raise NoSolutionError("The plan without switching could not be dispatched again.")
    outlook = held(workspace, plan.x)
    gains = np.array(
        workspace.until(clock).map(_hour_gains, [(outlook, hour) for hour in single.hours])
    )
    if clock.expired:
        raise NoSolutionError("The lines were not all valued in the time given. Allow more time.")
    weight = np.repeat(single.case.probability, len(single.case.snapshots))
    saving = weight @ gains
    table = pd.DataFrame(
        {
            "saving": saving,
            "percent": 100 * saving / abs(plan.objective),
            "share": weight @ (gains > 0) / weight.sum(),
        },
        single.case.branches.labels,
    )
    return table[single.switches.candidates].sort_values("saving", ascending=False, kind="stable")


def _hour_gains(workspace: Workspace, task: tuple[Outlook, Hour]) -> np.ndarray:
    problem, gains = workspace.problem, np.zeros(workspace.problem.grid.branches)
    assert problem.switches is not None
    model = HourModel(workspace, *task, ())
    cost = model.cost(())
    limit = cost - 1e-7 * (1 + abs(cost))
    if problem.outages is not None or model.gains(()).any():
        for branch in np.flatnonzero(problem.switches.candidates).tolist():
            if problem.admits((branch,)) and model.cost((branch,), limit) < limit:
                gains[branch] = cost - model.cost((branch,))
    return gains
