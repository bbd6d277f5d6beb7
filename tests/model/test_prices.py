"""Prices are the slopes of the cost, free of probability and snapshot weight."""

import numpy as np
import pytest
from pytest import approx

import pypsa_tcsuc as tc
from tests.support.networks import add_load, grid, one_bus, with_scenarios
from tests.support.oracle import optimum

STEP = 0.01


def congested(extra=(None, 0.0)):
    n = grid("1-2:100 2-3:90 1-3:25 1-3:70 2-4:100 3-4:60", 0)
    n.snapshot_weightings.loc[:, "objective"] = [3.0, 0.5]
    n.generators["ramp_10"] = [12.0, 9.0]
    for bus in "1234":
        add_load(n, bus, [5, 5 + extra[1] * (bus == extra[0])], f"small {bus}")
    return with_scenarios(n, {"low": 0.2, "high": 0.8}, Load__p_set__load={"low": 20, "high": 171})


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({"switching": tc.Switching(1, ["1-3"])}, "search"),
        ({"security": tc.Security(["1-3b", "2-4"])}, "search"),
        ({"security": tc.Security(["1-3b", "2-4"])}, "extensive"),
    ],
)
def test_bus_prices_equal_finite_differences(options, method):
    price = tc.solve(congested(), gap=0, method=method, **options).data["price"].to_numpy()[:, 1]
    base = optimum(congested(), **options)
    slopes = [(optimum(congested((bus, STEP)), **options) - base) / STEP / 0.5 for bus in "1234"]
    assert np.ptp(slopes) > 1
    assert [0.2, 0.8] @ price == approx(slopes, abs=1e-3)


def test_reserve_price_is_the_margin_that_is_given_up():
    n = one_bus([120, 50], ramp_10=30.0)
    n.snapshot_weightings.loc[:, :] = 2.0
    data = tc.solve(n, reserve=tc.Reserve(mw=[20, 25])).data
    assert data["reserve_price"].to_numpy().ravel() == approx([40, 0])
    assert data["p"].to_numpy().ravel() == approx([80, 40, 50, 0])


def test_shed_load_is_priced_at_the_voll_of_its_bus():
    n = grid("1-2:50", [300, 40])
    with pytest.warns(tc.Warning, match="Load is shed: 50 MWh expected, at bus '2'"):
        result = tc.solve(n, voll={"2": 700, "1": 9000})
    assert result.data["price"].to_numpy().ravel() == approx([10, 700, 10, 10])
    assert result.costs["shedding"] == approx(35_000)
