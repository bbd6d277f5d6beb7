"""Faults that users have reported against other tools, each as a tiny input with its answer."""

import os
import subprocess
import sys

import highspy
import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx

import pypsa_tcsuc as tc
from tests.support.networks import (
    OFF,
    STAR,
    add_load,
    add_wind,
    empty,
    grid,
    one_bus,
    with_scenarios,
)

PREVENTIVE = tc.Security(redispatch=False)
EVEN = {"one": 0.5, "two": 0.5}


def solve(n, **options):
    return tc.solve(n, voll=None, gap=0, **options)


def output(result, unit="A"):
    return result.data["p"].sel(generator=unit).to_numpy().ravel()


def long_rest():
    return one_bus([60, 60, 0, 70], **STAR, min_down_time=3)


def test_minimum_down_time_holds_to_the_end():
    result = solve(long_rest())
    assert result.objective == approx(4700)
    assert output(result) == approx([60, 60, 0, 0])


def test_start_up_ramp_applies_alone_and_in_the_first_hour():
    result = solve(one_bus([80, 80], **STAR, **OFF, ramp_limit_start_up=0.5))
    assert result.objective == approx(2800)
    assert output(result) == approx([50, 80])


def test_start_up_ramp_below_the_minimum_is_named():
    with pytest.warns(tc.Warning, match="'A'.*can never start"):
        result = solve(one_bus([80, 80], **STAR, **OFF, ramp_limit_start_up=0.3))
    assert result.objective == approx(8000)


def test_ramps_count_snapshots_not_hours():
    n = one_bus([0, 60], ramp_limit_up=0.2)
    n.snapshot_weightings.loc[:, :] = 2.0
    assert solve(n).objective == approx(4400)


def test_cost_curve_through_the_origin():
    points = {"p_0": 0, "cost_0": 0, "p_1": 50, "cost_1": 500, "p_2": 100, "cost_2": 1500}
    n = one_bus([30, 80], **{f"curve_{key}": float(value) for key, value in points.items()})
    assert solve(n).objective == approx(1400)


def test_inactive_committable_unit():
    result = solve(one_bus([60, 60], **STAR, active=False))
    assert result.objective == approx(6000)
    assert not result.data["status"].sel(generator="A").any()


def test_commitment_does_not_foresee_the_scenario():
    n = with_scenarios(one_bus([0, 0], **STAR), EVEN, Load__p_set__load={"one": 80, "two": 20})
    result = solve(n)
    assert result.objective == approx(5000)
    assert not result.data["status"].sel(generator="A").any()


def test_ramps_with_scenarios():
    result = solve(with_scenarios(one_bus([20, 80], ramp_limit_up=0.3), EVEN))
    assert result.objective == approx(2200)
    assert output(result) == approx([20, 50, 20, 50])


def test_prices_follow_a_mixed_integer_solve():
    assert solve(one_bus([60, 130], **STAR)).data["price"].to_numpy().ravel() == approx([10, 50])


@pytest.mark.parametrize("lines", ["1-2:100 2-3:60 3-1:100", "3-2:60 1-3:100 2-1:100"])
def test_security_ignores_the_order_and_direction_of_lines(lines):
    result = solve(grid(lines, 90), security=PREVENTIVE)
    assert result.objective == approx(4200)
    assert output(result) == approx([60, 60])


def test_security_ignores_the_hash_seed(tmp_path):
    grid("1-2:100 2-3:60 3-1:100", 90).export_to_netcdf(tmp_path / "n.nc")
    command = [sys.executable, "-m", "pypsa_tcsuc", "solve", "n.nc", "--n-1", "--no-redispatch"]
    environment = os.environ | {"PYTHONHASHSEED": "12345"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "4,200.00" in done.stdout


def test_outage_that_splits_the_grid_is_listed():
    result = solve(grid("1-2:100 1-2:100 2-3:100", 60), security=PREVENTIVE)
    assert result.objective == approx(1200)
    assert result.not_secured == ["Line:2-3"]
    assert "Not secured" in str(result)


def test_parallel_circuits_in_one_row_are_one_branch():
    n = grid("1-2:100", 80)
    n.lines["num_parallel"] = 2.0
    with pytest.warns(tc.Warning, match="'Line:1-2'.*taken as one branch"):
        assert solve(n, security=PREVENTIVE).objective == approx(1600)
    assert solve(grid("1-2:50 1-2:50", 80), security=PREVENTIVE).objective == approx(4000)


def test_phase_shift_enters_the_loop():
    n = grid("1-2:60", 100)
    n.add("Transformer", "T", bus0="1", bus1="2", s_nom=100, x=0.1, phase_shift=np.rad2deg(0.04))
    result = solve(n)
    assert result.objective == approx(3600)
    assert output(result) == approx([80, 80])


def test_generator_outage_takes_one_unit():
    n = empty(2)
    n.add("Generator", ["a", "b", "c"], bus="1", p_nom=50, marginal_cost=[10, 20, 30])
    add_load(n, "1", 80)
    assert solve(n, security=tc.Security(generator_outages=True)).objective == approx(2200)


@pytest.mark.parametrize("method", ["search", "extensive"])
@pytest.mark.parametrize(
    ("lines", "weak", "closed_cost"),
    [
        ("1-2:100 2-3:100 1-3:20", "Line:1-3", 6600),
        ("1-2:100 2-3:100 3-4:100 1-4:10", "Line:1-4", 7933.3333),
    ],
)
def test_big_m_spans_the_whole_detour(lines, weak, closed_cost, method):
    result = solve(grid(lines, 90), switching=tc.Switching(1), method=method)
    assert result.objective == approx(1800)
    assert list(result.opened.index) == [weak]
    assert result.saving == approx(closed_cost - 1800)


def test_data_are_paired_by_label_and_nan_is_no_zero():
    n = one_bus([80])
    n.generators_t.p_max_pu = pd.DataFrame({"B": 1.0, "A": 0.5}, index=n.snapshots)
    assert solve(n).objective == approx(2000)
    n.generators.loc["B", "marginal_cost"] = np.nan
    with pytest.raises(tc.InputError, match="'B' has no marginal_cost"):
        solve(n)


@pytest.mark.parametrize("method", ["search", "extensive"])
def test_no_time_gives_no_solution_rather_than_zeros(method):
    with pytest.raises(tc.NoSolutionError, match="time limit"):
        solve(long_rest(), time_limit=0, solver_options={"presolve": "off"}, method=method)


@pytest.mark.parametrize("method", ["search", "extensive"])
def test_quadratic_cost_with_binaries(method):
    result = solve(one_bus([60, 60], **STAR, marginal_cost_quadratic=0.1), method=method)
    assert result.objective == approx(1920)
    assert result.bound == approx(1920, rel=1e-4)


class _FalselyInfeasible(highspy.Highs):
    def presolves(self):
        return self.getOptionValue("presolve")[1] != "off"

    def getModelStatus(self):
        if self.presolves():
            return highspy.HighsModelStatus.kInfeasible
        return super().getModelStatus()


class _Fractional(highspy.Highs):
    def getSolution(self):
        solution = super().getSolution()
        if _FalselyInfeasible.presolves(self):
            integer = np.flatnonzero([int(kind) for kind in self.getLp().integrality_])
            values = np.array(solution.col_value)
            values[integer] = 0.5
            solution.col_value = values
        return solution


@pytest.mark.parametrize("method", ["search", "extensive"])
@pytest.mark.parametrize("solver", [_FalselyInfeasible, _Fractional])
def test_wrong_answer_of_presolve_is_solved_again(solver, method, monkeypatch):
    monkeypatch.setattr(highspy, "Highs", solver)
    assert solve(long_rest(), method=method).objective == approx(4700)


def test_reactance_that_differs_by_scenario_is_refused():
    n = with_scenarios(grid("1-2:100 1-2:100 1-2:50", 150, snapshots=1), EVEN)
    n.lines.loc[("two", "1-2c"), "x"] /= 2
    with pytest.raises(tc.InputError, match=r"'1-2c' has a reactance that differs between"):
        solve(n, security=PREVENTIVE)


@pytest.mark.filterwarnings("ignore:.*read as PyPSA's default")
def test_series_of_default_values_survives_netcdf(tmp_path):
    n = empty(2)
    n.add("Generator", "A", bus="1", p_nom=100, marginal_cost=10)
    add_wind(n, "1", 30)
    add_load(n, "1", 50)
    with_scenarios(n, EVEN, Generator__p_max_pu__wind={"one": [0.5, 0.2], "two": 1.0})
    n.export_to_netcdf(tmp_path / "n.nc")
    assert solve(pypsa.Network(tmp_path / "n.nc")).objective == approx(595)
