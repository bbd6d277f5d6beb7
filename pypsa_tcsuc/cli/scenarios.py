"""`tcsuc scenarios generate` and `tcsuc scenarios reduce`."""

import argparse
from typing import Any

import pandas as pd

import pypsa_tcsuc as tc
from pypsa_tcsuc.cli.shared import check_output

#: The flag that chooses each way to generate, and the further flags that it takes.
_WAYS = {
    "history": ("order", "power_curve"),
    "past_forecasts": ("past_actuals",),
    "error": ("relative_to", "autocorrelation", "correlation"),
}


def add_parser(commands: Any) -> None:
    """Add the command, with its two actions."""
    parser = commands.add_parser("scenarios", help="generate or reduce a scenario table")
    actions = parser.add_subparsers(title="actions", required=True, metavar="ACTION")
    generating = actions.add_parser(
        "generate",
        help="draw paths of wind, sun or load",
        description="Draw scenarios for a network, which gives snapshots, forecast and capacities.",
    )
    generating.add_argument("network", metavar="NETWORK", help="the network to draw them for")
    _add_common(generating, "how many scenarios to draw")
    generating.add_argument("--seed", type=int, default=0, metavar="N", help="of the draw (0)")
    way = generating.add_mutually_exclusive_group(required=True).add_argument
    way("--history", metavar="FILE", help="fit an autoregression to this table of MW or speeds")
    way("--past-forecasts", metavar="FILE", help="add past days' errors to the forecast")
    way(
        "--error",
        action="append",
        metavar="[SITE=]X",
        help="add normal errors of this share, to all variable generators or, repeated, to sites",
    )
    add = generating.add_argument_group("with --history").add_argument
    add("--order", type=int, metavar="P", help="of the autoregression (3)")
    add("--power-curve", metavar="POINTS", help="for speeds: SPEED:SHARE, like 3:0,12:1,25:1")
    add = generating.add_argument_group("with --past-forecasts").add_argument
    add("--past-actuals", metavar="FILE", help="what came on those days")
    add = generating.add_argument_group("with --error").add_argument
    add("--relative-to", choices=["forecast", "capacity"], help="of what it is a share (forecast)")
    add("--autocorrelation", type=float, metavar="X", help="from snapshot to snapshot (0.9)")
    add("--correlation", type=float, metavar="X", help="between sites (0.5)")
    generating.set_defaults(run=generate)

    reducing = actions.add_parser(
        "reduce",
        help="keep the scenarios that stand best for all",
        description="Reduce a scenario table by fast forward selection.",
    )
    reducing.add_argument("table", metavar="TABLE", help="a scenario table (CSV or Excel)")
    _add_common(reducing, "how many scenarios to keep")
    reducing.set_defaults(run=reduce)


def _add_common(parser: argparse.ArgumentParser, meaning: str) -> None:
    parser.add_argument("-n", "--count", type=int, required=True, metavar="N", help=meaning)
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help=".csv or .xlsx")


def generate(args: argparse.Namespace) -> int:
    """Draw scenarios in the way that the flags choose, and write them."""
    check_output(args.output, args.network, args.history, args.past_forecasts, args.past_actuals)
    given = {name: value for name, value in vars(args).items() if value is not None}
    for way, flags in _WAYS.items():
        if way not in given and (stray := [flag for flag in flags if flag in given]):
            raise tc.InputError(f"{_flag(stray[0])} has an effect only with {_flag(way)}. Drop it.")
    keywords = {flag: given[flag] for flags in _WAYS.values() for flag in flags if flag in given}
    n, keywords["seed"] = tc.read_network(args.network), args.seed
    if args.history is not None:
        if args.power_curve is not None:
            keywords["power_curve"] = [point.split(":") for point in args.power_curve.split(",")]
        table = tc.scenarios.from_history(args.history, n, args.count, **keywords)
    elif args.past_forecasts is not None:
        if args.past_actuals is None:
            raise tc.InputError("--past-forecasts needs --past-actuals, the table of what came.")
        table = tc.scenarios.from_past_errors(
            n, args.past_forecasts, scenarios=args.count, **keywords
        )
    else:
        table = tc.scenarios.from_error_level(n, args.count, _error(args.error), **keywords)
    return _write(table, args.output)


def reduce(args: argparse.Namespace) -> int:
    """Reduce, write, and report the distance."""
    check_output(args.output, args.table)
    table, distance = tc.scenarios.reduce(args.table, args.count)
    return _write(table, args.output, f" Distance to the full set: {distance:,.6g} MW.")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _error(texts: list[str]) -> float | dict[str, float]:
    try:
        levels = {site: float(x) for site, _, x in (text.rpartition("=") for text in texts)}
    except ValueError:
        levels = {}
    if len(levels) < len(texts) or ("" in levels and len(levels) > 1):
        raise tc.InputError(
            f"Cannot read --error {' '.join(texts)}. Give one share, like 0.15, or SITE=0.15 once "
            "for each site."
        )
    return levels.get("", levels)


def _write(table: pd.DataFrame, path: str, note: str = "") -> int:
    tc.scenarios.write_table(table, path)
    scenarios, snapshots = table["scenario"].nunique(), table["snapshot"].nunique()
    sites = table.shape[1] - 3
    print(f"Wrote {path}: scenarios {scenarios}, snapshots {snapshots}, sites {sites}.{note}")
    return 0
