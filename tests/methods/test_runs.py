"""What every run promises: repeatable, stoppable, and harmless to its input."""

import signal
import time

import pytest
import xarray as xr
from pandas.testing import assert_frame_equal

import pypsa_tcsuc as tc
from tests.support.networks import random_network, three_bus

pytestmark = pytest.mark.filterwarnings("ignore:(.*ramp limits|Load is shed)")


def test_same_seed_same_plan():
    n = random_network(3, buses=9, chords=5, units=6, snapshots=5, scenarios=3)
    options = {"switching": tc.Switching(2), "method": tc.Search(finish_exactly=False), "seed": 7}
    first, second = (tc.solve(n, workers=workers, **options) for workers in (None, 1))
    assert len(first.opened)
    xr.testing.assert_equal(*(r.data[["status", "closed"]] for r in (first, second)))
    assert first.objective == pytest.approx(second.objective)


def test_the_network_is_never_modified():
    def meddle(n, snapshots):
        n.generators["p_nom"] = 0.0

    n = random_network(2, failure=True)
    before = n.copy()
    result = n.tcsuc.solve(n.snapshots[1:], switching=tc.Switching(1), extra_functionality=meddle)
    result.to_network(n)
    assert tc.audit(n, result) == []
    assert n._model is None
    assert_frame_equal(n.snapshot_weightings, before.snapshot_weightings)
    for c in n.components:
        assert_frame_equal(c.static, before.c[c.name].static)
        assert set(c.dynamic) == set(before.c[c.name].dynamic)
        for attribute, table in c.dynamic.items():
            assert_frame_equal(table, before.c[c.name].dynamic[attribute])


@pytest.mark.parametrize("method", ["search", "extensive"])
def test_ctrl_c_keeps_the_best_plan(method):
    seen = []

    def press_at_first_plan(state):
        if state.cost < float("inf") and not seen:
            seen.append(state.cost)
            signal.raise_signal(signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.warns(tc.Warning, match="Interrupted"):
            options = {"switching": tc.Switching(1), "progress": press_at_first_plan}
            result = tc.solve(three_bus(), method=method, **options)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)
    assert result.bound <= 610 + 1e-6
    assert result.objective <= seen[0] + 1e-6


def test_time_limit_keeps_the_best_plan(monkeypatch):
    real, skipped = time.monotonic, [0.0]

    def run_out_at_first_plan(state):
        skipped[0] = 1000.0 * (state.cost < float("inf"))

    monkeypatch.setattr(time, "monotonic", lambda: real() + skipped[0])
    options = {"switching": tc.Switching(1), "progress": run_out_at_first_plan}
    result = tc.solve(three_bus(), time_limit=900, **options)
    assert result.status == "feasible"
    assert result.bound <= 610 < result.objective
