"""Expressions on bare arrays, against the same arithmetic on numbers."""

import numpy as np
import pytest

from pypsa_tcsuc.model.linear import Linear

SIZES = {"scenario": 2, "snapshot": 3, "name": 4}


def drawn(rng, *dims):
    shape = [SIZES[dim] for dim in dims]
    terms = rng.normal(size=(*shape, 2)), rng.integers(10, size=(*shape, 2))
    return Linear(dims, *terms, rng.normal(size=shape))


def value(expression, x):
    return (expression.coefficients * x[expression.labels]).sum(axis=-1) + expression.constant


@pytest.mark.parametrize("seed", range(5))
def test_operands_meet_by_the_names_of_their_dimensions(seed):
    rng = np.random.default_rng(seed)
    x, factor = rng.normal(size=10), rng.normal(size=3)
    wide, narrow = drawn(rng, *SIZES), drawn(rng, "scenario", "name")
    built = ((narrow - wide * 2) * Linear.of(("snapshot",), factor) + 1).sum("snapshot")
    expected = (value(narrow, x)[:, None] - 2 * value(wide, x)) * factor[:, None] + 1
    assert built.dims == ("scenario", "name")
    np.testing.assert_allclose(value(built, x), expected.sum(axis=1))


def test_zero_times_an_unlimited_factor_is_zero():
    nothing = Linear(("name",), np.zeros((1, 1)), np.full((1, 1), -1), np.zeros(1)) * np.inf
    assert nothing.coefficients.item() == nothing.constant.item() == 0


def test_what_is_not_linear_or_does_not_fit_is_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="must not hold variables"):
        drawn(rng, "name") * drawn(rng, "name")
    with pytest.raises(ValueError, match="does not fit"):
        drawn(rng, "name") + drawn(rng, "snapshot")
