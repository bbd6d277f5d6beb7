"""The manual's snippets run, and its reference pages keep up with the code."""

import argparse
import re
import runpy
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import pypsa_tcsuc as tc
from pypsa_tcsuc.cli import build_parser
from pypsa_tcsuc.cli.solve import solve_keywords

ROOT = Path(__file__).parents[1]
#: A block right under `<!-- not run: why -->` is only compiled.
SNIPPET = re.compile(r"(<!-- not run: .* -->\n+)?^```python\n((?s:.*?))^```", re.MULTILINE)


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


PAGES = ["README.md", *(f"docs/{path.name}" for path in sorted((ROOT / "docs").glob("*.md")))]


@pytest.mark.filterwarnings("ignore:.*with these ramp limits:pypsa_tcsuc.Warning")
@pytest.mark.parametrize("page", [page for page in PAGES if SNIPPET.search(read(page))])
def test_snippets_run_in_order(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    text, names = read(page), {}
    for found in SNIPPET.finditer(text):
        # Blank lines in front make a traceback point into the page.
        source = "\n" * text.count("\n", 0, found.start(2)) + found[2]
        code = compile(source, str(ROOT / page), "exec")
        if not found[1]:
            exec(code, names)
    plt.close("all")


def test_the_table_of_columns_is_current():
    fill = runpy.run_path(str(ROOT / "tools" / "column_table.py"))["on_page_markdown"]
    page = read("docs/columns.md")
    assert "| `fast` |" in page
    assert fill(page) == page, "run python tools/column_table.py"


def test_the_api_page_has_every_public_name():
    page = read("docs/api.md")
    assert [name for name in tc.__all__ if f"::: pypsa_tcsuc.{name}\n" not in page] == []


def test_the_command_line_page_has_every_flag_of_solve():
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    flags = [action.option_strings[0] for action in commands.choices["solve"]._actions[2:]]
    page = read("docs/cli.md")
    assert [flag for flag in flags if not re.search(f"`{flag}[` ]", page)] == []


def test_the_config_file_is_read_with_flags_over_it(tmp_path):
    config = tmp_path / "study.toml"
    config.write_text(re.search(r"```toml\n(.*?)```", read("docs/cli.md"), re.DOTALL)[1])
    args = build_parser().parse_args(["solve", "n.nc", "--config", str(config), "--max-open", "1"])
    keywords = solve_keywords(args)
    assert keywords["switching"] == tc.Switching(1, cost=50)
    assert isinstance(keywords["method"], tc.Dual)


def test_the_readme_lists_every_page():
    listed = re.findall(r"\]\((docs/\w+\.md)\)", read("README.md"))
    assert {*PAGES} - {*listed} == {"README.md", "docs/index.md"}
