"""Rules of reserve, outages and frequency that random networks do not reach."""

import pytest
from pytest import approx

import pypsa_tcsuc as tc
from tests.support.mixes import check_against_enumeration
from tests.support.networks import STAR, add_load, add_wind, four_bus, grid, one_bus


def test_storage_holds_only_the_reserve_that_its_level_can_deliver():
    n = one_bus([120], ramp_10=50.0)
    battery = {"p_nom": 40, "state_of_charge_initial": 10, "efficiency_dispatch": 0.8}
    n.add("StorageUnit", "S", bus="1", ramp_10=30.0, marginal_cost=60, p_min_pu=0, **battery)
    result = tc.solve(n, reserve=tc.Reserve(mw=20))
    assert result.data["storage_reserve"].item() == approx(8)
    assert result.objective == approx(88 * 10 + 32 * 50)


def test_the_largest_unit_may_be_wind():
    n = one_bus([80], ramp_10=30.0)
    n.generators.loc["B", "ramp_10"] = 25.0
    add_wind(n, "1", 80)
    options = {"reserve": tc.Reserve(largest_unit=True)}
    assert check_against_enumeration(n, options, ["search"]) == approx(25 * 10)


def test_must_take_and_outage_weights():
    n = grid("1-2:50 1-2:50", 80, snapshots=1)
    add_wind(n, "1", 60)
    weighted = tc.Security(curtailment_penalty=7, weights={"1-2": 3})
    assert tc.solve(n, security=weighted).costs["penalty"] == approx(7 * 10 * (3 + 1))
    with pytest.raises(tc.InfeasibleError, match="cannot be survived"):
        tc.solve(n, security=tc.Security(must_take=True))


@pytest.mark.parametrize("method", ["search", "extensive"])
def test_an_opening_leaves_every_outage_survivable(method):
    n = grid("1-2:100 2-3:100 1-3:20 1-2:100 2-3:100", 90, snapshots=1)
    n.generators["ramp_10"] = 5.0
    options = {"switching": tc.Switching(2), "security": tc.Security(corrective=1)}
    assert check_against_enumeration(n, options, [method]) == approx(900)


def test_only_needed_actions_are_listed_and_each_has_a_redispatch():
    n = four_bus()
    result = tc.solve(n, security=tc.Security(corrective=1), method=tc.Search(finish_exactly=False))
    assert len(result.actions)
    for row, action in result.actions.iterrows():
        assert tc.audit(n, result.data.drop_isel(action=[row]))
        moves = result.redispatch(action["outage"], action["scenario"])
        assert moves.sum() == approx(0, abs=1e-6)
        assert moves[["A", "B", "C"]].abs().max() <= 40 + 1e-6


def test_each_island_has_its_own_frequency_and_converters_count():
    n = one_bus([50], **STAR, stand_by_cost=9000.0, inertia=5.0)
    n.add("Bus", "far")
    n.add("Generator", "C", bus="far", p_nom=50, marginal_cost=99, inertia=2.0, committable=True)
    n.add("StorageUnit", "S", bus="far", p_nom=100, converter="vsm", inertia=3.0)
    n.add("Link", "cable", bus0="1", bus1="far", p_nom=50)
    add_load(n, "far", 10, "far")
    result = tc.solve(n, frequency=tc.Frequency(loss=7, nadir=None, steady_state=None), gap=0)
    assert result.data["rocof"].to_series().droplevel([0, 1]).to_dict() == approx(
        {"1": 50 * 7 / 1000, "far": 50 * 7 / 800}
    )
    assert result.objective == approx(9600)
