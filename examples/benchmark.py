"""Run named cases, each in a process of its own, and print cost, bound, seconds and peak memory.

    python examples/benchmark.py --list
    python examples/benchmark.py rts_jan_5 rts_jan_5/3 --extensive

The cases are read from the folder `cases` in TCSUC_DATA (default ../shared). Seconds are those of
the whole process, imports included. Run nothing else meanwhile.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RESERVE = "--no-shedding --reserve-largest-unit"
KIM = "--no-shedding --reserve-net-load 0.04"
FREQUENCY = "--loss 250 --rocof 0.5 --nadir 0.2 --steady-state 0.1"

#: The flags of `tcsuc solve` for each run. The name starts with that of the case's file.
RUNS = {
    "rts_jan_5": "--voll 1000",
    "rts_jan_5/3": "--voll 1000 --max-open 3 --time-limit 60",
    "rts_nov_10/3": "--voll 1000 --max-open 3 --time-limit 60",
    "ieee118_10/3": "--voll 5000 --max-open 3 --time-limit 60",
    "rts_jan_5/1": "--voll 1000 --max-open 1 --gap 0.02 --time-limit 120",
    "rts_jan_5/3/rules": "--voll 1000 --max-open 3 --min-snapshots 4 --time-limit 60",
    "rts_jan_forecast": "--voll 1000",
    "rts_five_days_3/rolling": "--voll 1000 --horizon 24",
    "li_xia_24/corrective": f"{RESERVE} --no-redispatch --corrective 1",
    "ramesh_li_24": "",
    "ramesh_li_24/preventive": "--no-shedding --n-1 --no-redispatch --time-limit 30",
    "ramesh_li_24/n-1": f"{RESERVE} --cyclic --n-1 --time-limit 30",
    "ramesh_li_24/corrective": f"{RESERVE} --cyclic --corrective 1 --time-limit 30",
    "ramesh_li_wind_5/corrective": f"{RESERVE} --corrective 1 --gap 0.01 --time-limit 120",
    "rts_jan_5/corrective": "--voll 1000 --corrective 1 --gap 0.02 --time-limit 300",
    "rts_jan_5/1/corrective": "--voll 1000 --corrective 1 --max-open 1 --time-limit 600",
    "rts_jan_5/frequency": f"--voll 1000 {FREQUENCY} --gap 0.01 --time-limit 60",
    "kim_zavala_4": f"{KIM} --gap 0.001 --time-limit 120",
    "kim_zavala_4/dual": f"{KIM} --method dual --gap 0.001 --time-limit 600",
    "kim_zavala_4/hedging": f"{KIM} --method hedging --gap 0.002 --time-limit 600",
    "kim_zavala_16": f"{KIM} --gap 0.001 --time-limit 600",
    "kim_zavala_64": f"{KIM} --gap 0.001 --time-limit 1200",
    "cwe_3": "--voll 3000 --gap 0.01 --time-limit 900",
    "cwe_3/3/zonal": "--voll 3000 --max-open 3 --method zonal --time-limit 1200",
    "cwe_10/3/zonal": "--voll 3000 --max-open 3 --method zonal --time-limit 2700",
}

#: The runs that stock PyPSA can do too, and its call, on the same solver and to the same gap.
STOCK_RUNS = {
    "rts_jan_forecast": "n.optimize(solver_options=options)",
    "ramesh_li_24": "n.optimize(solver_options=options)",
    "ramesh_li_24/preventive": "n.optimize.optimize_security_constrained("
    "branch_outages=n.lines.index.drop('L11'), solver_options=options | {'time_limit': 60})",
}
STOCK = """
import sys, pypsa
n, options = pypsa.Network(sys.argv[1]), {{"mip_rel_gap": 0.005, "output_flag": False}}
{call}
print(n.objective, n.model.solver_model.getInfo().mip_dual_bound)
"""


def measured(command):
    """The last line that a command prints, its exit status, its seconds and its peak MB."""
    began = time.monotonic()
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        seconds = time.monotonic() - began
        output.seek(0)
        lines = output.read().splitlines() or [""]
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return lines[-1], process.returncode, seconds, megabytes


def print_row(name, method, cost, bound, seconds, megabytes):
    figures = "no plan | - | -"
    if cost is not None:
        figures = f"{cost:,.0f} | {bound:,.0f} | {(cost - bound) / abs(cost):.2%}"
    print(f"| `{name}` | {method} | {figures} | {seconds:.0f} | {megabytes:,.0f} |", flush=True)


def run_package(name, case, flags, folder):
    """Solve through the command line. Returns the path of the plan, if there is one."""
    import xarray as xr

    plan = folder / f"{name.replace('/', '-')}{'-extensive' * ('extensive' in flags)}.nc"
    command = [sys.executable, "-m", "pypsa_tcsuc", "solve", case, "-o", plan, *flags]
    message, status, seconds, megabytes = measured(command)
    if status:
        print_row(
            name, "extensive" if "extensive" in flags else "-", None, None, seconds, megabytes
        )
        print(message, file=sys.stderr)
        return None
    with xr.open_dataset(plan) as data:
        figures = [data.attrs[key] for key in ("method", "objective", "bound")]
    print_row(name, *figures, seconds, megabytes)
    return plan


def run_stock(name, case):
    script = STOCK.format(call=STOCK_RUNS[name])
    message, status, seconds, megabytes = measured([sys.executable, "-c", script, case])
    cost, bound = (None, None) if status else map(float, message.split())
    print_row(
        name, "stock PyPSA", cost if cost != float("inf") else None, bound, seconds, megabytes
    )


def plot(plans, path):
    """Each run's best cost and bound against time, in per cent of its final cost."""
    import matplotlib.pyplot as plt
    import xarray as xr

    figure, axes = plt.subplots(figsize=(7, 3.8), layout="constrained")
    for name, plan in plans.items():
        with xr.open_dataset(plan) as data:
            seconds = [*data["history_seconds"].to_numpy(), data.attrs["seconds"]]
            cost, bound = (100 * data[f"history_{k}"] / data.objective for k in ("cost", "bound"))
            (line,) = axes.step(seconds, [*cost, cost[-1]], where="post", label=name)
            axes.step(seconds, [*bound, bound[-1]], ":", where="post", color=line.get_color())
    axes.set(xlabel="seconds from the call", ylabel="% of the final cost (dotted: bound)")
    axes.legend()
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("runs", nargs="*", metavar="RUN", help="names from --list")
    parser.add_argument("--list", action="store_true", help="show the runs and their flags")
    parser.add_argument("--extensive", action="store_true", help="also run the plain MILP")
    parser.add_argument("--stock", action="store_true", help="also run stock PyPSA where it can")
    parser.add_argument("--time-limit", metavar="S", help="replace the runs' own limits")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the plans here")
    parser.add_argument("--plot", metavar="FILE", help="draw cost against time")
    args = parser.parse_args()
    cases = Path(os.environ.get("TCSUC_DATA", "../shared")) / "cases"
    if args.list or not args.runs:
        print("\n".join(f"{name:30}{flags}" for name, flags in RUNS.items()))
        return
    if unknown := [name for name in args.runs if name not in RUNS]:
        parser.error(f"no run is named {unknown[0]}; see --list")
    if not cases.is_dir():
        parser.error(f"{cases} does not exist; point TCSUC_DATA to the folder that holds it")

    print(
        "| Run | Method | Cost | Bound | Gap | Seconds | Peak MB |\n|---|---|--:|--:|--:|--:|--:|"
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder, plans = args.keep or Path(scratch), {}
        folder.mkdir(parents=True, exist_ok=True)
        for name in args.runs:
            case = cases / f"{name.split('/')[0]}.nc"
            flags = RUNS[name].split() + ["--time-limit", args.time_limit] * bool(args.time_limit)
            if plan := run_package(name, case, flags, folder):
                plans[name] = plan
            if args.extensive:
                run_package(name, case, [*flags, "--method", "extensive"], folder)
            if args.stock and name in STOCK_RUNS:
                run_stock(name, case)
        if args.plot:
            plot(plans, args.plot)


if __name__ == "__main__":
    main()
