"""Switching on awkward grids, against PyPSA on each topology."""

import numpy as np
import pytest
from pytest import approx

import pypsa_tcsuc as tc
from tests.support.mixes import check_against_enumeration
from tests.support.networks import grid, ramp_advice, three_bus

METHODS = pytest.mark.parametrize("method", ["search", "extensive"])
WEAK_DIAGONAL = "1-2:100 2-3:100 1-3:20"


def test_flows_and_angles_are_those_of_pypsa_on_the_switched_grid():
    n = grid("1-2:100 2-3:100 3-4:100 1-4:10 1-3:15", 90, snapshots=1)
    n.add("Transformer", "T", bus0="2", bus1="4", s_nom=80, x=0.1, phase_shift=1.0, tap_ratio=1.05)
    result = tc.solve(n, switching=tc.Switching(2), gap=0)
    assert len(result.opened) == 2
    solved = result.to_network()
    n.generators["p_set"] = solved.generators_t.p.iloc[0]
    n.remove("Line", [label.removeprefix("Line:") for label in result.opened.index])
    n.lpf()
    for component in ("Line", "Transformer"):
        flows = n.c[component].dynamic["p0"]
        assert solved.c[component].dynamic["p0"][flows.columns].to_numpy() == approx(
            flows.to_numpy()
        )
    assert solved.buses_t.v_ang.to_numpy() == approx(n.buses_t.v_ang.to_numpy())


@METHODS
def test_unlimited_ratings_and_a_negative_reactance(method):
    n = grid("1-2:inf 2-3:inf 3-4:70 1-4:10 2-4:25 1-3:30", 130, snapshots=1)
    n.lines.loc["2-3", "x"] = -4e-4
    closed = check_against_enumeration(n, {}, [])
    assert check_against_enumeration(n, {"switching": tc.Switching(2)}, [method]) < closed


@METHODS
def test_switching_cures_a_grid_that_has_no_plan_when_closed(method):
    n = grid(WEAK_DIAGONAL, 90)
    n.remove("Generator", "B")
    result = tc.solve(n, switching=tc.Switching(1), voll=None, method=method)
    assert result.objective == approx(1800)
    assert np.isnan(result.saving)


@METHODS
def test_no_opening_stays_that_gains_nothing(method):
    n = grid(WEAK_DIAGONAL + " 1-2:100", [10, 90, 10], snapshots=3)
    result = tc.solve(n, switching=tc.Switching(None), gap=0, method=method)
    assert (result.data["closed"] == 0).sum("branch").to_numpy().ravel().tolist() == [0, 1, 0]


def test_the_exact_model_admits_no_split():
    n = grid("1-2:5 2-3:5 1-3:100", 90, snapshots=1)
    model = tc.create_model(n, switching=tc.Switching(2))
    model.add_constraints(model["Branch-open"].sum() == 2, name="two open")
    with pytest.raises(tc.InfeasibleError, match="two open"):
        tc.solve_model(n, model)


def test_a_line_that_starts_open_costs_to_close():
    rules = tc.Switching(1, ["1-3", "2-3"], cost=500, min_snapshots=2, initially_open=["2-3"])
    n = grid(WEAK_DIAGONAL, [20, 90, 20], snapshots=3)
    assert check_against_enumeration(n, {"switching": rules}, ["search"]) == approx(2300)


@ramp_advice
def test_only_switchable_lines_open():
    n = three_bus()
    n.lines["switchable"] = [False, False, True]
    rules = {"switching": tc.Switching(1)}
    assert check_against_enumeration(n, rules, ["search"]) > 610
