import csv

import openpyxl
import pandas as pd
import pytest

import pypsa_tcsuc as tc
from tests.report.samples import LINE, SCENARIO, UNIT


def test_csv_files_hold_the_plan_and_no_formula(result, tmp_path):
    result.to_csv(tmp_path / "plan")
    p, openings = (pd.read_csv(tmp_path / "plan" / f"{name}.csv") for name in ("p", "openings"))
    assert list(p.columns) == ["scenario", "snapshot", f"'{UNIT}", "gas", "wind"]
    assert p.iloc[:, 2:].to_numpy() == pytest.approx(result.data["p"].to_numpy().reshape(6, 3))
    assert openings["branch"].tolist() == [f"Line:{LINE}"] * int((result.data["closed"] == 0).sum())
    for file in (tmp_path / "plan").iterdir():
        cells = [cell for row in csv.reader(file.read_text("utf-8").splitlines()) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "+", "@", "-<"))]


def test_a_workbook_keeps_names_as_text_and_numbers_as_numbers(result, tmp_path):
    data = result.data.assign_coords(generator=[UNIT, "snapshot", "bell\a"])
    tc.Result(data.assign_attrs(bound=-float("inf"))).to_excel(tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    header, first, *_ = book["p"].values
    assert header[2:] == (UNIT, "snapshot", "bell?")
    assert first[:2] == (SCENARIO, pd.Timestamp("2030-01-01"))
    assert first[2:] == pytest.approx(list(data["p"][0, 0].to_numpy()))
    assert dict(book["summary"].values)["bound"] == "-inf"
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}


def test_a_failed_export_replaces_nothing(result, tmp_path):
    (tmp_path / "summary.csv").write_text("earlier")
    (tmp_path / "flow.csv").mkdir()
    with pytest.raises(tc.InputError, match=r"flow\.csv"):
        result.to_csv(tmp_path)
    assert {file.name for file in tmp_path.iterdir()} == {"summary.csv", "flow.csv"}
    assert (tmp_path / "summary.csv").read_text() == "earlier"
    with pytest.raises(tc.InputError, match="Cannot make the folder"):
        result.to_csv(tmp_path / "summary.csv")
    with pytest.raises(tc.InputError, match=r"in \.xlsx"):
        result.to_excel(tmp_path / "plan.xls")


def test_tables_left_by_an_earlier_plan_are_pointed_out(result, tmp_path):
    result.to_csv(tmp_path)
    with pytest.warns(tc.Warning, match=r"also holds 'nadir\.csv'"):
        tc.Result(result.data.drop_vars("nadir")).to_csv(tmp_path)
