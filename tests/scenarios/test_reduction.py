import numpy as np
import pandas as pd
import pytest

import pypsa_tcsuc as tc


def table(values, probability):
    names = [f"s{k}" for k in range(len(values))]
    return pd.DataFrame({"scenario": names, "snapshot": 0, "probability": probability, "w": values})


@pytest.mark.parametrize(
    ("kept", "probability", "distance"),
    [([3], [1], 2.6), ([3, 10], [0.65, 0.35], 1.05), ([3, 10, 7], [0.65, 0.2, 0.15], 0.6)],
)
def test_the_worked_example(kept, probability, distance):
    full = table([0, 2, 3, 7, 10], [0.1, 0.3, 0.25, 0.15, 0.2])
    reduced = tc.scenarios.reduce(full, len(kept))
    assert reduced.table["w"].tolist() == kept
    assert reduced.table["probability"].tolist() == pytest.approx(probability)
    assert reduced.distance == pytest.approx(distance)
    assert full["probability"].tolist() == [0.1, 0.3, 0.25, 0.15, 0.2]


def test_ties_go_to_the_first_and_a_twin_keeps_its_probability():
    assert tc.scenarios.reduce(table([0.1, 0.2, 0.3, 0.4], 0.25), 1).table["w"].tolist() == [0.2]
    twins, distance = tc.scenarios.reduce(table([5, 5, 5, 5], 0.25), 2)
    assert (twins["probability"].tolist(), distance) == ([0.75, 0.25], 0)


def test_whole_paths_are_kept_at_the_stated_distance():
    full = tc.examples.ieee118_wind(300)
    kept, distance = tc.scenarios.reduce(full, 10)
    every, few = (t.iloc[:, 3:].to_numpy().reshape(-1, 72) for t in (full, kept))
    apart = np.linalg.norm(every[:, None] - few, axis=2)
    assert (apart.min(axis=0) == 0).all()
    assert distance == pytest.approx(apart.min(axis=1).mean())
    assert kept["probability"][::24].tolist() == pytest.approx(np.bincount(apart.argmin(1)) / 300)


def test_more_cannot_be_kept_than_there_are():
    with pytest.raises(tc.InputError, match="the table has 2"):
        tc.scenarios.reduce(table([1, 2], 0.5), 3)
