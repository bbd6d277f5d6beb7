"""An infeasible case names the place and the shortfall or the rule."""

import pytest

import pypsa_tcsuc as tc
from tests.support.networks import STAR, grid, one_bus, with_scenarios


@pytest.mark.parametrize("method", ["search", "extensive"])
def test_shortfall(method):
    loads = {"mild": 60, "cold": [60, 400]}
    n = with_scenarios(one_bus([0, 0]), {"mild": 0.5, "cold": 0.5}, Load__p_set__load=loads)
    with pytest.raises(tc.InfeasibleError, match="100 MW short") as caught:
        tc.solve(n, voll=None, method=method)
    assert all(word in str(caught.value) for word in ("cold", "01:00", "voll"))


@pytest.mark.parametrize(
    ("n", "options", "message"),
    [
        (one_bus([60, 10], **STAR, min_up_time=9), {}, "30 MW too much.*01:00"),
        (one_bus([60], ramp_10=20.0), {"reserve": tc.Reserve(50)}, "reserve is 30 MW short"),
        (one_bus([60], e_sum_min=90), {}, "e_sum_min.*missed by 30"),
        (grid("1-2:50", [60, 280]), {"voll": None}, "30 MW.*01:00"),
        (
            grid("1-2:50 1-2:50", 280),
            {"voll": None, "security": tc.Security(redispatch=False)},
            "loss of 'Line:1-2b?' cannot be survived.*30 MW",
        ),
        (
            one_bus([60], inertia=5.0),
            {"frequency": tc.Frequency(25, nadir=None, steady_state=None)},
            "rocof limit.*00:00.*largest loss that could be held is 10 MW",
        ),
    ],
    ids=["surplus", "reserve", "energy", "line", "outage", "frequency"],
)
def test_rule(n, options, message):
    with pytest.raises(tc.InfeasibleError, match=message):
        tc.solve(n, **options)
