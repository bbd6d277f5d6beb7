import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_tcsuc as tc
from pypsa_tcsuc.scenarios import with_outages


@pytest.fixture
def n():
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="h"))
    n.add("Bus", "bus")
    n.add(
        "Generator", list("DCBA"), bus="bus", p_nom=100, marginal_cost=[10, 20, 30, 40], mttf=1000
    )
    n.add("Generator", "wind", bus="bus", p_nom=60, p_max_pu=[0.5, 0.5, 1])
    n.add("Load", "load", bus="bus", p_set=[90, 50, 120])
    return n


def test_the_probabilities_of_four_units(n):
    weights = with_outages(n).scenario_weightings["weight"]
    assert list(weights.index) == ["base", *(f"base without {unit}" for unit in "DCBA")]
    wanted = np.array([0.99600799, *[0.00099650616] * 4]) / 0.99999401
    assert weights.to_numpy() == pytest.approx(wanted, rel=1e-7)
    assert not n.has_scenarios
    assert "available" not in n.generators_t


def test_a_longer_snapshot_makes_failure_likelier(n):
    n.snapshot_weightings.loc[:, :] = 3.0
    weights = with_outages(n, "D").scenario_weightings["weight"]
    assert weights["base"] == pytest.approx(np.exp(-3 / 1000))


def test_a_unit_fails_at_the_highest_renewable_share_or_when_told(n):
    assert with_outages(n, "D").generators_t["available"].T.to_numpy().tolist() == [
        [1, 1, 1],
        [1, 0, 0],
    ]
    late = with_outages(n, "D", "2030-01-01 02:00").generators_t["available"]
    assert late["base without D", "D"].tolist() == [1, 1, 0]


def test_the_tree_is_crossed_with_the_wind_and_survives_netcdf(n, tmp_path):
    wind = pd.DataFrame(
        {
            "scenario": np.repeat(["windy", "calm"], 3),
            "snapshot": np.tile(n.snapshots, 2),
            "probability": np.repeat([0.25, 0.75], 3),
            "wind": [30, 40, 60, 0, 10, 0],
        }
    )
    n.generators.loc["D", "mttf"] = 1 / np.log(1 / 0.8)
    tree = with_outages(tc.with_scenarios(n, wind), ["D"])
    tree.export_to_netcdf(tmp_path / "tree.nc")
    costs = {"windy": 1300, "windy without D": 2000, "calm": 2700, "calm without D": 4300}
    for source in (tree, tmp_path / "tree.nc"):
        data = tc.solve(source, voll=None).data
        assert data["cost"].sum("cost_type").to_series().to_dict() == pytest.approx(costs)
        assert data["probability"].to_numpy() == pytest.approx([0.2, 0.05, 0.6, 0.15])


def test_a_unit_that_was_already_out_stays_out(n):
    n.generators_t["available"] = pd.DataFrame({"A": [0.0, 1, 1], "D": [0.0, 1, 1]}, n.snapshots)
    available = with_outages(n, "D", n.snapshots[2]).generators_t["available"]["base without D"]
    assert available.to_dict("list") == {"D": [0, 1, 0], "A": [0, 1, 1]}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"units": "wind"}, "'wind' has no usable mttf"),
        ({"units": "E"}, "not an active generator"),
        ({"units": ["A", "A"]}, "twice"),
        ({"units": []}, "No unit can fail"),
        ({"snapshot": "noon"}, "No snapshot 'noon'"),
    ],
)
def test_wrong_arguments_are_named(n, keywords, message):
    with pytest.raises(tc.InputError, match=message):
        with_outages(n, **keywords)


def test_a_second_tree_and_a_time_that_cannot_be_chosen_are_refused(n):
    with pytest.raises(tc.InputError, match="already has the scenario 'base without A'"):
        with_outages(with_outages(n, "A"), "A")
    n.remove("Generator", "wind")
    with pytest.raises(tc.InputError, match="Pass it as snapshot"):
        with_outages(n)
