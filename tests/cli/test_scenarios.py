import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_tcsuc as tc
from pypsa_tcsuc.cli import main


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, n = tmp_path_factory.mktemp("scenarios"), pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-20", periods=4, freq="h"))
    n.add("Bus", "bus")
    n.add("Generator", "wind", bus="bus", p_nom=50, p_max_pu=[0.2, 0.4, 0.6, 0.5])
    n.add("Load", "town", bus="bus", p_set=30.0)
    n.export_to_netcdf(folder / "n.nc")
    times = pd.date_range("2030-01-01", periods=240, freq="h", name="time")
    for seed, name in enumerate(["past.csv", "came.csv"]):
        values = np.random.default_rng(seed).uniform(0, 20, 240)
        pd.DataFrame({"wind": values}, times).to_csv(folder / name)
    return folder


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


@pytest.mark.parametrize(
    "way",
    [
        "--history past.csv --order 1 --power-curve 3:0,12:1,25:1",
        "--past-forecasts past.csv --past-actuals came.csv",
        "--error wind=0.2 --error town=0.02 --correlation 0",
    ],
)
def test_generated_and_reduced_tables_fit_the_network(way, capsys):
    assert main(f"scenarios generate n.nc -n 8 -o all.csv {way}".split()) == 0
    assert main(["scenarios", "reduce", "all.csv", "-n", "2", "-o", "few.xlsx"]) == 0
    distance = tc.scenarios.reduce("all.csv", 2).distance
    assert f"Distance to the full set: {distance:,.6g} MW" in capsys.readouterr().out
    assert len(tc.with_scenarios(tc.read_network("n.nc"), "few.xlsx").scenarios) == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o a.csv --error 0.1 --order 2", "only with --history"),
        ("-o a.csv --error 0.1 --error wind=0.2", "Cannot read --error"),
        ("-o a.csv --past-forecasts past.csv", "needs --past-actuals"),
        ("-o a.csv --history past.csv --power-curve 3,x", "power curve"),
        ("-o past.csv --history past.csv", "also an input"),
    ],
)
def test_wrong_flags_are_bad_input(flags, message, capsys):
    assert main(f"scenarios generate n.nc -n 2 {flags}".split()) == 2
    assert message in capsys.readouterr().err
