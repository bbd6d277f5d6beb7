"""Corrective switching against curtailment and emissions, after Ramesh and Li (2020).

Wind penetration rises, and the plan must survive the loss of any line at a wind farm, with and
without one opening after it. The paper has 24 buses, and lets every line fail.
"""

from common import MADE_UP, arguments, compare, effort, panels, save, show

import pypsa_tcsuc as tc

args = arguments(__doc__)
print(f"{MADE_UP}\nThe emergency ratings and the curtailment penalty are made up too.")
hours, scenarios = (1, 1) if args.small else (24, 5)
shares = [0.5] if args.small else [0.15, 0.3, 0.5, 0.6, 0.8]

n = tc.examples.ieee118(None, hours)
for branches in (n.lines, n.transformers):
    branches["s_emergency"] = 1.25 * branches["s_nom"]
farms = n.generators.query("carrier == 'wind'")["bus"]
at_farms = n.lines.index[n.lines["bus0"].isin(farms) | n.lines["bus1"].isin(farms)]
outages = ("Line:" + at_farms).tolist()[: 2 if args.small else None]
n = tc.with_scenarios(n, tc.examples.ieee118_wind(scenarios, hours))

FIGURES = {
    "objective": "objective",
    "expected_cost": "cost",
    "curtailed_energy": "BCC, MWh",
    "curtailed_after_outages": "PCC, MWh",
    "total_emissions": "emissions, t",
    "corrective_openings": "openings",
    "gap": "gap",
}
tables = {}
for name, corrective in (("without", 0), ("with", 1)):
    security = tc.Security(outages, corrective=corrective, curtailment_penalty=5)
    data = tc.sweep(n, "penetration", shares, security=security, **effort(args, seconds=120))
    tables[name] = data[list(FIGURES)].to_dataframe().rename(columns=FIGURES)
    show(f"{len(outages)} outages, {name} corrective switching", tables[name])
print("\nBCC is the curtailment before an outage, and PCC the mean after one.")
print("The objective is the cost plus the penalty on curtailment after outages.")

fall = tables["without"] - tables["with"]


def by_level(column):
    """What switching takes off a figure, at each penetration."""
    return ", ".join(f"{value:,.1f} at {share:.0%}" for share, value in fall[column].items())


compare(
    "Corrective switching is cheaper at every penetration; by 12.2 % at 30 %.",
    f"It lowers the cost by {by_level('cost')}.",
    (fall["cost"] > 0.05).all(),
)
compare(
    "Emissions are lower with it from 50 % up.",
    f"It lowers them, in t, by {by_level('emissions, t')}.",
    (fall.loc[0.5:, "emissions, t"] > 0.05).all(),
)
compare(
    "It need not lower curtailment: at 80 % there is more with it.",
    f"It lowers BCC, in MWh, by {by_level('BCC, MWh')}.",
    (fall["BCC, MWh"] < -0.05).any(),
)

axes = panels(3)
for ax, column in zip(axes, ("cost", "BCC, MWh", "emissions, t"), strict=True):
    for name, table in tables.items():
        ax.plot(100 * table.index, table[column], "o-", label=f"{name} corrective switching")
    ax.set(xlabel="Wind over load at the peak, %", ylabel=column)
axes[0].legend()
save(axes[0], args, "study_corrective_switching")
