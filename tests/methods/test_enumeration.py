"""On small random networks, bounds and costs are compared with enumeration."""

from dataclasses import replace

import pytest

import pypsa_tcsuc as tc
from tests.support.mixes import check_against_enumeration, random_case
from tests.support.networks import random_network

pytestmark = pytest.mark.filterwarnings("ignore::pypsa_tcsuc.Warning")
HEURISTIC = tc.Search(finish_exactly=False)


@pytest.mark.parametrize(
    ("seed", "features", "method"),
    [
        (3, "switching reserve cyclic", "search"),
        (8, "switching failure", "extensive"),
        (10, "switching balancing", HEURISTIC),
        (11, "switching cyclic", "search"),
    ],
)
def test_options_combined(seed, features, method):
    n, options = random_case(seed, features.split())
    check_against_enumeration(n, options, [method])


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
