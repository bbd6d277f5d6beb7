"""A file written by any release must open, whole, in every later one.

Each file here is the result of `tc.examples.three_bus()` with one line open. Never regenerate one.
"""

from pathlib import Path

import pytest

import pypsa_tcsuc as tc


def test_format_1():
    result = tc.read_result(Path(__file__).with_name("format_1.nc"))
    assert (result.objective, result.saving, result.status) == (610, 245, "optimal")
    assert result.options["switching"] == tc.Switching(max_open=1)
    assert not tc.audit(tc.examples.three_bus(), result)
    solved = result.to_network(tc.examples.three_bus())
    assert solved.generators_t.p.sum().sum() == pytest.approx(42)
    assert "610.00" in str(result)
