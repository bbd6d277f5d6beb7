"""`tcsuc report`."""

import argparse
from typing import Any

import pypsa_tcsuc as tc
from pypsa_tcsuc.cli.shared import add_network, check_output, load_network


def add_parser(commands: Any) -> None:
    """Add the command."""
    parser = commands.add_parser(
        "report",
        help="show a plan as an HTML page",
        description="Audit a plan, and write one HTML page that opens offline.",
    )
    add_network(parser)
    parser.add_argument("plan", metavar="PLAN", help="a result file")
    parser.add_argument(
        "-o", "--output", default="report.html", metavar="FILE", help="the page (report.html)"
    )
    parser.add_argument("--evaluation", metavar="FILE", help="the plan's test on fresh scenarios")
    parser.add_argument("--csv", metavar="FOLDER", help="also write the plan's tables as CSV")
    parser.add_argument("--excel", metavar="FILE", help="also write them as an .xlsx workbook")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Write the page, whatever the audit finds; the status is 1 if it finds violations."""
    inputs = (args.network, args.plan, args.units, args.evaluation)
    check_output(args.output, *inputs)
    check_output(args.excel, args.output, *inputs)
    result = tc.read_result(args.plan)
    violations = result.to_html(args.output, load_network(args), evaluation=args.evaluation)
    print(f"Wrote {args.output}. {violations}")
    for path, write in ((args.csv, result.to_csv), (args.excel, result.to_excel)):
        if path is not None:
            write(path)
            print(f"Wrote {path}.")
    return 1 if violations else 0
