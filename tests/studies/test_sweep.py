import numpy as np
import pytest

import pypsa_tcsuc as tc
from tests.support.networks import add_wind, four_bus, one_bus, ramp_advice, random_network


@ramp_advice
@pytest.mark.filterwarnings("ignore:Load is shed")
def test_cost_never_rises_with_the_budget_however_rough_the_solves():
    n = random_network(3, buses=6, chords=4, snapshots=3)
    rough = tc.Search(finish_exactly=False)
    study = tc.sweep(n, "max_open", [2, 0, None, 1], method=rough, gap=0.02, voll=500)
    assert list(study["max_open"]) == [2, 0, np.inf, 1]
    assert (np.diff(study["objective"].sortby("max_open")) <= 1e-6).all()
    assert study["closed"].sel(max_open=0).all()


def test_a_field_of_an_option():
    keywords = {"reserve": tc.Reserve(largest_unit=True), "voll": None, "gap": 0}
    security = tc.Security(curtailment_penalty=10)
    study = tc.sweep(four_bus(), "security.corrective", [0, 1], security=security, **keywords)
    assert study["objective"].to_numpy() == pytest.approx([2535, 1860])
    assert study["curtailed_energy"].to_numpy() == pytest.approx([7.2, 9.6])
    assert study["curtailed_after_outages"].to_numpy() == pytest.approx([12.3, 7.2], abs=1e-3)


def test_penetration_is_met_at_the_peak():
    n = one_bus([50, 100])
    add_wind(n, "1", 10, [1.0, 0.5])
    study = tc.sweep(n, "penetration", [0.1, 0.4])
    assert study["availability"].sel(generator="wind")[:, 0, 1].to_numpy() == pytest.approx(
        [10, 40]
    )
    assert study["curtailed_energy"].to_numpy() == pytest.approx([0, 30])


def test_a_point_without_a_plan_is_reported():
    with pytest.warns(tc.Warning, match="reserve_mw = 500 has no plan"):
        study = tc.sweep(one_bus([50], ramp_10=20.0), "reserve.mw", [500, 10])
    assert list(study["outcome"]) == ["infeasible", "optimal"]
    assert np.isnan(study["objective"][0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("colour", [1]), "no parameter"), (("voll", [1, 1]), "once"), (("max_open", [-1]), "whole")],
)
def test_bad_sweeps(arguments, message):
    with pytest.raises(tc.InputError, match=message):
        tc.sweep(one_bus([50]), *arguments)
