import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pypsa_tcsuc as tc
from pypsa_tcsuc.cli import main
from pypsa_tcsuc.studies.evaluation import paired_saving
from tests.support.mixes import random_case
from tests.support.networks import grid, market, ramp_advice, three_winds


def table(n, column, values):
    rows = [(f"d{k}", t, value) for k, value in enumerate(values) for t in n.snapshots]
    return pd.DataFrame(rows, columns=["scenario", "snapshot", column])


@pytest.fixture(scope="module")
def triangle():
    n = grid("1-2:100 2-3:100 1-3:20", 90)
    return n, tc.solve(n, switching=tc.Switching(1), gap=0), tc.solve(n)


def test_the_slow_commitment_is_held():
    n = three_winds()
    plan = tc.solve(n, voll=200, gap=0)
    evaluation = tc.evaluate(n, plan, table(n, "wind", [0, 40, 80]), gap=0)
    assert evaluation.data["cost"].to_numpy() == pytest.approx([2300, 1700, 1600])
    assert evaluation.data["curtailment"].to_numpy() == pytest.approx([0, 0, 30])


def test_infeasible_scenarios_are_counted():
    n = three_winds()
    plan = tc.solve(n, voll=None, gap=0)
    with pytest.warns(tc.Warning, match="2 infeasible"):
        evaluation = tc.evaluate(n, plan, table(n, "load", [20, 100, 500]).assign(wind=40))
    assert list(evaluation.data["status"]) == ["infeasible", "solved", "infeasible"]
    assert (evaluation.infeasible, evaluation.expected_cost) == (2, math.inf)


@pytest.mark.parametrize(("mode", "cost"), [("plan", 1200), ("free", 1200), ("off", 3600)])
def test_switching_modes(triangle, mode, cost):
    n, plan, _ = triangle
    evaluation = tc.evaluate(n, plan, table(n, "load", [60]), switching=mode, gap=0)
    assert evaluation.expected_cost == pytest.approx(cost)


def test_only_the_plans_lines_may_open():
    n = grid("1-2:100 2-3:100 1-3:20", 20)
    plan, heavy = tc.solve(n, switching=tc.Switching(1), gap=0), table(n, "load", [90])
    costs = [tc.evaluate(n, plan, heavy, switching=mode).expected_cost for mode in ("plan", "free")]
    assert costs == pytest.approx([6600, 1800])


def test_the_interval_is_students_for_a_constant_baseline():
    cost = np.random.default_rng(0).normal(90, 3, 30)
    variables = {"cost": cost, "baseline_cost": np.full(30, 100.0), "probability": np.ones(30) / 30}
    found = paired_saving(xr.Dataset({k: ("scenario", v) for k, v in variables.items()}), 0.95)
    expected = stats.ttest_1samp(100 - cost, 0).confidence_interval(0.95)
    assert (found["saving_low"], found["saving_high"]) == pytest.approx(expected)


def test_the_day_ahead_schedule_is_held():
    n = market()
    plan = tc.solve(n, balancing=tc.Balancing(), voll=1000, gap=0)
    # 80 MW are scheduled at 10; without wind, 20 MW go up at 12 and 20 MW at 35.
    assert tc.evaluate(n, plan, table(n, "wind", [0])).expected_cost == pytest.approx(1740)


@ramp_advice
@pytest.mark.filterwarnings("ignore:Load is shed")
@pytest.mark.parametrize(
    ("seed", "features"),
    [
        (1, ["switching", "reserve", "failure"]),
        (11, ["switching", "balancing"]),
        (4, ["security", "frequency", "failure"]),
    ],
)
def test_a_plan_costs_no_more_on_its_own_scenarios(seed, features):
    n, options = random_case(seed, features)
    plan = tc.solve(n, gap=0, **options | {"voll": 500})
    assert tc.evaluate(n, plan, gap=0).expected_cost == pytest.approx(plan.expected_cost)


def test_a_hook_must_be_given_again():
    def cap(n, _):
        n.model.add_constraints(n.model["Generator-p"].sel(name="A") <= 10, name="cap")

    n = grid("1-2:100", 50)
    plan = tc.solve(n, extra_functionality=cap)
    with pytest.raises(tc.InputError, match="extra_functionality"):
        tc.evaluate(n, plan)
    again = tc.evaluate(n, plan, table(n, "load", [20, 30]), extra_functionality=cap)
    assert again.data["cost"].to_numpy() == pytest.approx([1200, 2200])


def test_an_interrupted_run_resumes(triangle, tmp_path):
    n, plan, baseline = triangle
    keywords = {"scenarios": table(n, "load", [30, 60, 90]), "baseline": baseline}
    keywords["checkpoint"], phases = tmp_path / "state.nc", []

    def interrupt(progress):
        if progress.phase.startswith("evaluated 3"):
            raise KeyboardInterrupt

    with pytest.warns(tc.Warning, match="baseline has a cost: 3 pending"):
        tc.evaluate(n, plan, progress=interrupt, **keywords)
    evaluation = tc.evaluate(n, plan, progress=lambda p: phases.append(p.phase), **keywords)
    assert phases == ["evaluated 3 of 6"]
    assert evaluation.saving == pytest.approx(100 * (1 - 3600 / 10800))
    with pytest.raises(tc.InputError, match="other plans"):
        tc.evaluate(n, plan, **keywords | {"scenarios": table(n, "load", [31, 60, 90])})


def test_the_command(triangle, tmp_path, capsys):
    n, plan, baseline = triangle
    paths = [str(tmp_path / name) for name in ("n.nc", "a.nc", "b.nc", "days.csv", "out.nc")]
    n.export_to_netcdf(paths[0])
    plan.to_netcdf(paths[1])
    baseline.to_netcdf(paths[2])
    table(n, "load", [30, 60, 90]).to_csv(paths[3], index=False)
    flags = ["--baseline", paths[2], "--scenarios", paths[3], "-o", paths[4]]
    assert main(["evaluate", *paths[:2], *flags]) == 0
    assert "66.67 %" in capsys.readouterr().out
    assert tc.read_evaluation(paths[4]).expected_cost == pytest.approx(1200)
    assert not list(tmp_path.glob("*.checkpoint"))


@pytest.mark.filterwarnings("ignore:Load is shed")
def test_the_values_of_information():
    # The mean wind is 44 MW, for which the first slow unit alone is best.
    values = tc.stochastic_value(three_winds(), voll=200, gap=0)
    assert values["evpi"] == pytest.approx(1790 - 1270)
    assert values["vss"] == pytest.approx(0.2 * 4900 + 0.5 * 1200 + 0.3 * 900 - 1790)


def test_lines_are_ranked_by_their_saving(triangle):
    ranking = tc.rank_lines(triangle[0])
    assert ranking.index[0] == "Line:1-3"
    assert ranking["saving"].to_numpy() == pytest.approx([6600 - 1800, 0, 0])
