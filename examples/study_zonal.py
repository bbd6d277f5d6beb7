"""The three-bus case and the zonal heuristic, after Shi and Oren (2018).

First, switching changes the commitment although no line is congested. Then the 118-bus grid is
solved zone by zone, beside the search on the whole grid.
"""

import warnings

import pandas as pd
from common import MADE_UP, arguments, compare, effort, panels, save, show

import pypsa_tcsuc as tc

args = arguments(__doc__)
print("Data: the three-bus case has the paper's loads, ratings and units. Its reactances and the")
print("places of the units are a reconstruction.")
# These ramp limits draw a note on how PyPSA reads them, which changes nothing here.
warnings.filterwarnings("ignore", ".*with these ramp limits", tc.Warning)

three = tc.examples.three_bus()
closed, opened = tc.solve(three), tc.solve(three, switching=tc.Switching(max_open=1))
output = {"closed": closed.data["p"][0].to_pandas(), "one open": opened.data["p"][0].to_pandas()}
show("Three buses: output, MW", pd.concat(output, axis=1))
running = output["one open"].columns[output["one open"].max() > 1e-6]
compare(
    "With a line open only G2 runs, and the cost falls.",
    f"{' and '.join(running)} runs. The cost goes from {closed.objective:.0f} "
    f"to {opened.objective:.0f}.",
    list(running) == ["G2"] and opened.objective < closed.objective,
)

print(f"\n{MADE_UP}")
n = tc.examples.ieee118(1, snapshots=1) if args.small else tc.examples.ieee118(10)
switching, zones = tc.Switching(max_open=3), tc.Zonal(zones=1 if args.small else 3)
plans = {
    "zonal": tc.solve(n, switching=switching, **effort(args, 180, zones)),
    "search": tc.solve(n, switching=switching, **effort(args, 180)),
}
# One baseline for both, since each method has found its own plan without switching.
baseline = min(plan.data.attrs["objective_without_switching"] for plan in plans.values())
table = pd.DataFrame(
    [[p.objective, 100 * (1 - p.objective / baseline), p.bound, p.seconds] for p in plans.values()],
    index=list(plans),
    columns=["cost", "saving %", "bound", "seconds"],
)
show(f"118 buses; the best plan found without switching costs {baseline:,.2f}", table)
by_zone = plans["zonal"].data[["net_load_ramping", "congestion_rate"]].to_dataframe()
by_zone["congestion_rate"] *= 100
show("Zones", by_zone.set_axis(["net load ramping, MW", "line-hours at the limit, %"], axis=1))
saving = table["saving %"]
compare(
    "Switching zone by zone saves 0.75 % in Central Europe, and about 3.3 % at a heavier load.",
    f"It saves {saving['zonal']:.2f} %, and the search on the whole grid {saving['search']:.2f} %.",
    saving["zonal"] > 0.005,
)

left, right = panels(2)
opened.plot.grid(ax=left)
saving.plot.bar(ax=right, rot=0, ylabel="Saving, %", title="Saving on 118 buses")
save(left, args, "study_zonal")
