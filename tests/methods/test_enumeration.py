"""On small random networks, bounds and costs are compared with enumeration."""

from dataclasses import replace

import pytest

import pypsa_tcsuc as tc
from tests.support.mixes import check_against_enumeration, random_case
from tests.support.networks import random_network

pytestmark = pytest.mark.filterwarnings("ignore::pypsa_tcsuc.Warning")
HEURISTIC = tc.Search(finish_exactly=False)


@pytest.mark.parametrize(
    ("seed", "method"),
    [
        pytest.param(3, "extensive", id="two openings, reserve within the ramp, cyclic"),
        pytest.param(10, HEURISTIC, id="switching cost and time, balancing"),
        pytest.param(11, "search", id="first-stage topology"),
        pytest.param(15, HEURISTIC, id="any openings, generator outage, fit, failure"),
        pytest.param(16, HEURISTIC, id="corrective, reserve, frequency, risk, failure"),
        pytest.param(22, "search", id="no plan"),
        pytest.param(23, "search", id="largest unit, tripping units, balancing"),
        pytest.param(25, "extensive", id="first-stage topology, balancing, risk"),
        pytest.param(29, "search", id="preventive, penalty, exact nadir, risk"),
        pytest.param(30, "extensive", id="generator outage with a corrective opening"),
    ],
)
def test_options_combined(seed, method):
    check_against_enumeration(*random_case(seed), [method])


@pytest.mark.parametrize(
    ("loss", "nadir_method", "method"),
    [
        (15, "cuts", "search"),
        (15, "exact", "extensive"),
        (15, "fit", "extensive"),
        (15, "bounds", "search"),
        (None, "cuts", "extensive"),
        (None, "exact", "search"),
    ],
)
def test_nadir_methods(loss, nadir_method, method):
    n = random_network(4, buses=1, units=4, scenarios=0)
    limits = tc.Frequency(loss, None, 0.5 if loss else 1.0, None, nadir_method=nadir_method)
    optimum = check_against_enumeration(n, {"frequency": limits}, [method])
    lifted = check_against_enumeration(n, {"frequency": replace(limits, nadir=9.0)}, [])
    assert lifted < optimum < float("inf")
