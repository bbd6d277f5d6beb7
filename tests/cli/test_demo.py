import pytest

import pypsa_tcsuc as tc
from pypsa_tcsuc.cli import main


def test_the_demo_shows_a_saving_without_shedding(tmp_path, monkeypatch, capsys):
    # The first hours of the same day, so that the outcome does not hang on a time limit.
    monkeypatch.chdir(tmp_path)
    day = tc.examples.ieee118
    monkeypatch.setattr(tc.examples, "ieee118", lambda scenarios: day(2, 2))
    assert main(["demo", "-o", "plan.nc", "--gap", "0.06", "--time-limit", "60"]) == 0
    result, said = tc.read_result("plan.nc"), capsys.readouterr().out
    assert result.saving > 0.01 * result.objective
    assert float(result.data["shed"].max()) == pytest.approx(0, abs=1e-6)
    assert f"{result.saving:,.0f}  (" in said
    assert "made up" in said
    assert f"{result.saving:,.0f} (" in (tmp_path / "tcsuc-demo.html").read_text("utf-8")
