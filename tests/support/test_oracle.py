"""The oracle reproduces the reference values, which were found without it."""

import math

import pytest

import pypsa_tcsuc as tc
from tests.support import networks
from tests.support.oracle import deepest_drop, optimum


def test_three_bus():
    assert optimum(networks.three_bus()) == pytest.approx(855)
    assert optimum(networks.three_bus(), switching=tc.Switching(1)) == pytest.approx(610)


@pytest.mark.parametrize(
    ("penalty", "corrective", "cost"), [(0, 0, 1640), (0, 1, 1500), (10, 0, 2535), (10, 1, 1860)]
)
def test_four_bus(penalty, corrective, cost):
    security = tc.Security(corrective=corrective, curtailment_penalty=penalty)
    options = {"security": security, "reserve": tc.Reserve(largest_unit=True), "voll": None}
    assert optimum(networks.four_bus(), **options) == pytest.approx(cost)


@pytest.mark.parametrize(("failure", "cost"), [(0, 840), (0.1, 1364.5)])
def test_market(failure, cost):
    n = networks.market(failure)
    assert optimum(n, balancing=tc.Balancing(), voll=1000) == pytest.approx(cost)


def test_minimum_down_time():
    n = networks.one_bus([60, 60, 0, 70], **networks.STAR, min_down_time=3)
    assert optimum(n) == pytest.approx(4700)


def test_no_plan():
    assert optimum(networks.one_bus([400]), voll=None) == math.inf


def test_nadir():
    assert 50 * 100 * deepest_drop(80000, 1000, 20000, 3000, 8) == pytest.approx(0.352911, abs=1e-6)


def test_fast_and_slow_units():
    assert optimum(networks.three_winds(), voll=200) == pytest.approx(1790)
