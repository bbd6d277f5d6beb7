import html
import json
import os
import re
import shutil
import subprocess

import pypsa
import pytest
from matplotlib import pyplot

import pypsa_tcsuc as tc
from pypsa_tcsuc.cli import main
from pypsa_tcsuc.report import page as report_page
from pypsa_tcsuc.report.answers import answers, opening_times
from pypsa_tcsuc.results.storage import write_dataset
from tests.report import samples
from tests.report.samples import LINE, SCENARIO

# Sets the map's controls as a reader would, and reports what the page then shows.
READER = """<!DOCTYPE html><iframe src="report.html" width="1000"></iframe><pre></pre><script>
onload = () => {
  const page = document.querySelector("iframe").contentDocument;
  const all = (selector) => [...page.querySelectorAll(selector)];
  const choose = (id, value) => {
    page.getElementById(id).value = value;
    page.getElementById(id).dispatchEvent(new Event("input"));
  };
  const states = all("option").map((option) => [0, 1, 2].map((snapshot) => {
    choose("scenario", option.value);
    choose("snapshot", snapshot);
    return all("#map line").map((line) => [line.classList.contains("open"), line.textContent]);
  }));
  document.querySelector("pre").textContent = JSON.stringify({
    states,
    title: all("h1")[0].textContent,
    scenarios: all("option").map((option) => option.text),
    loaded: all("img").map((image) => image.naturalWidth > 0),
    markup: all("b, i").length,
    overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth,
  });
};
</script>"""


@pytest.fixture(scope="module")
def page(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    assert result.to_html(path, evaluation=samples.evaluation()) == []
    assert not pyplot.get_fignums()
    return path


def headlines(path):
    return re.findall(r"<strong>(.*?)</strong>", path.read_text("utf-8"))


def test_the_page_leads_with_the_answers_and_needs_nothing_else(result, page):
    text = page.read_text("utf-8")
    cost, saving, *rest = headlines(page)
    assert cost == f"{result.expected_cost:,.0f}"
    assert saving.startswith(f"{result.saving:,.0f} (")
    assert rest == ["Saves 2.7% to 3.4%", "1 line", "Nothing", "Passed"]
    assert "This plan has no solution in 1 of the 40" in text
    assert "1 shed load: up to 7 MWh" in text
    assert set(re.findall(r'(?:src|href)="(\w*)', text)) == {"data"}
    assert LINE not in text


def test_the_page_works_in_a_browser(result, page):
    if (browser := shutil.which("chromium")) is None:
        pytest.skip("chromium is not on PATH")
    (reader := page.with_name("reader.html")).write_text(READER)
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    )
    command = [browser, *flags.split(), f"--user-data-dir={page.parent / 'profile'}"]
    command += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    done = subprocess.run([*command, reader.as_uri()], capture_output=True, timeout=120, check=True)
    seen = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", done.stdout.decode())[1]))
    assert seen["title"] == "Plan for <b>Grid</b> & co"
    assert seen["scenarios"] == [SCENARIO, "windy"]
    assert seen["loaded"] == [True] * 11
    assert (seen["markup"], seen["overflows"]) == (0, False)
    opened = [[[line[0] for line in hour] for hour in day] for day in seen["states"]]
    assert opened == (result.data["closed"] == 0).to_numpy().tolist()
    assert [line[1] for line in seen["states"][0][2]] == [
        "Line:ab: 100.0 MW from a to b, 100%",
        "Line:bc: 100.0 MW from b to @c, 100%",
        f"Line:{LINE}: open",
    ]


def test_a_map_too_large_keeps_the_likeliest_scenarios_and_says_so(result, monkeypatch):
    monkeypatch.setattr(report_page, "_MOST_FLOWS", 10)
    markup = report_page._map(result.data.isel(scenario=[1, 0]))
    assert "the 1 likeliest of the 2 scenarios" in markup
    assert json.loads(re.search('json">(.*)</script>', markup)[1])["scenario"] == [SCENARIO]


def test_times_of_opening_are_told_apart_by_scenario(result):
    data = result.data.copy(deep=True)
    data["closed"][...] = 1
    data["closed"].loc[{"branch": "Line:ab"}] = [[0, 0, 0], [1, 1, 0]]
    assert opening_times(data) == [["Line:ab", "a to b", "83.3%", "02:00", "00:00 to 01:00"]]


def test_the_answers_claim_no_more_than_is_known(result):
    data = result.data.assign_attrs(bound=-float("inf"), bound_without_switching=0.0)
    data["shed"] = data["shed"] + 1
    _, _, sure, _, shed, verdict = answers(data, None, None)
    assert (sure.headline, shed.headline, verdict.headline) == (
        "No bound",
        "9 MWh",
        "Not checked again",
    )
    assert "not proven" in " ".join(sure.details)
    proven = result.data.assign_attrs(bound_without_switching=result.objective + 70)
    assert "without switching is at least 70.00 dearer" in answers(proven, None, None)[2].details[1]


def test_the_command_reports_a_failed_audit(network, result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    network.export_to_netcdf("n.nc")
    tc.Result(result.data.assign(p=result.data["p"] + 5)).to_netcdf("plan.nc")
    write_dataset(samples.evaluation(), "test.nc")
    start = ["report", "n.nc", "plan.nc"]
    assert main([*start, "--evaluation", "test.nc", "--csv", "tables", "--excel", "t.xlsx"]) == 1
    assert headlines(tmp_path / "report.html")[2::3] == ["Saves 2.7% to 3.4%", "Failed"]
    assert (tmp_path / "tables" / "p.csv").exists()
    assert (tmp_path / "t.xlsx").exists()
    assert main([*start, "-o", "plan.nc"]) == 2
    assert main([*start, "--evaluation", "plan.nc"]) == 2


@pytest.mark.filterwarnings("ignore:Load is shed")
def test_a_plan_for_one_bus_and_one_snapshot_has_a_page(tmp_path):
    n = pypsa.Network()
    n.add("Bus", "bus")
    n.add("Generator", "unit", bus="bus", p_nom=5, marginal_cost=2)
    n.add("Load", "town", bus="bus", p_set=6)
    result = tc.solve(n, voll=100)
    assert tc.Result(result.data).to_html(tmp_path / "page.html") is None
    assert headlines(tmp_path / "page.html") == [
        *("110.00", "Not compared", "Gap 0.0%"),
        *("None", "1 MWh", "Not checked again"),
    ]
    result.to_csv(tmp_path)
    assert (tmp_path / "shed.csv").read_text().split() == ["scenario,snapshot,bus", "base,now,1.0"]
