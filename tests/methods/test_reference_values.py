"""Optima that were worked out without the package, by both methods."""

import pytest
from pytest import approx

import pypsa_tcsuc as tc
from tests.support import networks

pytestmark = pytest.mark.parametrize("method", ["search", "extensive"])
COVER = tc.Reserve(largest_unit=True)


@networks.ramp_advice
def test_three_bus_without_switching(method):
    result = tc.solve(networks.three_bus(), gap=0, method=method)
    assert (result.objective, result.bound) == approx((855, 855))
    assert (result.status, result.method) == ("optimal", method)
    assert result.data["p"].to_numpy().ravel() == approx([18, 0, 13, 11])
    assert result.data["flow"].to_numpy().ravel() == approx([4.5, 13.5, 4.5, -2.25, 15.25, 8.75])
    split = {"energy": 365, "no_load": 290, "start_up": 200, "shut_down": 0, "shedding": 0}
    assert result.costs.to_dict() == approx(split)


@networks.ramp_advice
def test_three_bus_with_one_opening(method):
    result = tc.solve(networks.three_bus(), switching=tc.Switching(1), gap=0, method=method)
    assert (result.objective, result.bound, result.saving) == approx((610, 610, 245))
    assert set(result.opened.index) <= {"Line:L12", "Line:L13"}


@pytest.mark.parametrize(
    ("reserve", "security", "objective", "operating", "curtailed", "after", "running"),
    [
        (None, None, 1436, 1436, 9.6, None, "AC"),
        (COVER, None, 1500, 1500, 9.6, None, "AC"),
        (COVER, tc.Security(), 1640, 1640, 24.0, None, "AB"),
        (COVER, tc.Security(corrective=1), 1500, 1500, 9.6, None, "AC"),
        (COVER, tc.Security(curtailment_penalty=10), 2535, 1920, 7.2, 12.3, "BC"),
        (COVER, tc.Security(corrective=1, curtailment_penalty=10), 1860, 1500, 9.6, 7.2, "AC"),
    ],
)
def test_four_bus(reserve, security, objective, operating, curtailed, after, running, method):
    options = {"reserve": reserve, "security": security, "voll": None}
    result = tc.solve(networks.four_bus(), gap=0, method=method, **options)
    assert (result.objective, result.bound) == approx((objective, objective))
    assert (result.expected_cost, result.curtailment) == approx((operating, curtailed))
    status = result.data["status"].isel(scenario=0, snapshot=0)
    assert "".join(unit for unit in "ABC" if status.sel(generator=unit)) == running
    if after is not None:
        assert result.curtailment_after_outages() == approx(after, abs=1e-3)


@pytest.mark.parametrize(
    ("failure", "objective", "schedule"), [(0, 840, [80, 0]), (0.1, 1364.5, [70, 50])]
)
def test_market(failure, objective, schedule, method):
    n = networks.market(failure)
    result = tc.solve(n, balancing=tc.Balancing(), voll=1000, gap=0, method=method)
    assert result.objective == approx(objective)
    assert result.data["day_ahead_p"].to_numpy()[0, 0, :2] == approx(schedule)


def test_fast_unit_adapts_and_slow_ones_do_not(method):
    result = tc.solve(networks.three_winds(), voll=200, gap=0, method=method)
    assert result.objective == approx(1790)
    assert result.data["status"].sel(generator=["slow1", "slow2"]).all()
