"""A generator without a limit costs what a very large one does, with every block of the model."""

import numpy as np
import pytest

import pypsa_tcsuc as tc
from tests.support.networks import add_unit, add_wind, grid, with_scenarios


def with_import(p_nom, per_unit):
    n = grid("1-2:100 2-3:100 1-3:60", [100, 250])
    add_unit(n, "slow", "2", 20, 80, 50, 20)
    add_wind(n, "1", 60, [1.0, 0.5])
    n.add("Generator", "import", bus="3", p_nom=p_nom, p_max_pu=per_unit, marginal_cost=40)
    return with_scenarios(n, {"a": 0.5, "b": 0.5})


@pytest.mark.parametrize(
    ("per_unit", "options"),
    [
        (1.0, {"security": tc.Security(curtailment_penalty=1), "switching": tc.Switching(1)}),
        (1.0, {"reserve": tc.Reserve(mw=10, net_load_share=0.1), "balancing": tc.Balancing()}),
        ([1.0, 0.5], {"reserve": tc.Reserve(mw=50), "risk": tc.Risk(0.5, 0.5)}),
    ],
)
def test_no_limit_is_as_good_as_a_large_one(per_unit, options):
    large = tc.solve(with_import(5000, per_unit), gap=0, **options).objective
    for method in ("search", "extensive"):
        unlimited = tc.solve(with_import(np.inf, per_unit), method=method, gap=0, **options)
        assert unlimited.objective == pytest.approx(large)


def test_a_zone_with_an_unlimited_generator_has_finite_statistics():
    data = tc.solve(with_import(np.inf, [1.0, 0.5]), method="zonal").data
    assert np.isfinite(data["net_load_ramping"]).all()


def test_a_penalty_on_curtailing_an_unlimited_generator_is_refused():
    with pytest.raises(tc.InputError, match=r"'import'.*finite p_nom"):
        tc.solve(with_import(np.inf, [1.0, 0.5]), security=tc.Security(curtailment_penalty=1))
