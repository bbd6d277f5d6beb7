"""Low inertia over five rolling days, with and without frequency limits.

After Paturet et al. (2020). They hold the limits where a unit fails in one chosen hour, in a
two-settlement market. Here a fixed loss must be survived in every hour, and there is no market.
"""

import pandas as pd
from common import MADE_UP, arguments, compare, effort, panels, save, show

import pypsa_tcsuc as tc

LOSS = 400  # MW
args = arguments(__doc__)
print(MADE_UP)
hours, horizon, overlap, scenarios = (2, 1, 0, 2) if args.small else (120, 30, 6, 5)

# 3,600 MW of wind. One farm acts as a virtual synchronous machine, and one has droop control.
n = tc.examples.ieee118(None, hours, wind=2)
n.generators["converter"] = pd.Series({"wind 11": "vsm", "wind 23": "droop"})
n = tc.with_typical_inertia(n)
n = tc.with_scenarios(n, tc.examples.ieee118_wind(scenarios, hours, wind=2))

limits = tc.Frequency(LOSS)
# With every limit lifted, the result still has the frequency figures.
lifted = tc.Frequency(LOSS, rocof=None, nadir=None, steady_state=None)
plans = {
    name: tc.solve(n, frequency=f, horizon=horizon, overlap=overlap, **effort(args, 300))
    for name, f in {"without limits": lifted, "with limits": limits}.items()
}


def online(plan):
    """The expected number of thermal units that run, by snapshot."""
    data = plan.data
    status = data["status"].sel(generator=data["committable"]).sum("generator")
    return (status * data["probability"]).sum("scenario").to_series()


table = pd.DataFrame(
    {
        name: {
            "cost": plan.expected_cost,
            "of which start-up": plan.costs["start_up"],
            "curtailment, MWh": plan.curtailment,
            "fewest units on": online(plan).min(),
            "worst RoCoF, Hz/s": float(plan.data["rocof"].max()),
            "worst nadir, Hz": float(plan.data["nadir"].max()),
            "worst steady state, Hz": float(plan.data["steady_state"].max()),
        }
        for name, plan in plans.items()
    }
)
show(f"{hours} hours in windows of {horizon}, for a loss of {LOSS} MW", table)

before, after = table.loc["cost"]
rise = 100 * (after / before - 1)
compare(
    "The limits raise the cost of the day with the outage by 5.3 %.",
    f"They change the cost of all {hours} hours by {rise:+.2f} %.",
    rise > 0.005,
)
before, after = table.loc["fewest units on"]
compare(
    "Around the outage 10 units run instead of 4.",
    f"At the fewest, {after:.1f} run with the limits and {before:.1f} without.",
    after > before,
)
tightest = plans["with limits"].data["tightest_limit"].to_series().value_counts().index[0]
compare("RoCoF binds.", f"The limit most often tightest is {tightest}.", tightest == "rocof")

left, right = panels(2)
for name, plan in plans.items():
    left.step(range(hours), online(plan), where="mid", label=name)
    right.plot(plan.data["rocof"].max(["scenario", "island"]), ".-", label=name)
right.axhline(limits.rocof, color="black", linestyle=":", label="limit")
left.set(xlabel="Hour", ylabel="Thermal units on, expected", title="Commitment")
right.set(xlabel="Hour", ylabel="Hz/s", title="Worst RoCoF")
right.legend()
save(left, args, "study_low_inertia")
