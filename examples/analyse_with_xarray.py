"""Answer questions about a plan from its xarray dataset."""

from common import MADE_UP, arguments, effort, save, show

import pypsa_tcsuc as tc

args = arguments(__doc__)
print(MADE_UP)

n = tc.examples.ieee118(scenarios=3, snapshots=1 if args.small else 24)
data = tc.solve(n, **effort(args, seconds=30)).data  # or tc.read_result("plan.nc").data
hours = ["scenario", "snapshot"]
weight = data["probability"] * data["hours"]  # turns MW into expected MWh

energy = (data["p"] * weight).sum(hours).groupby("carrier").sum()
show("Expected energy by carrier, MWh", energy.to_series())

full = abs(data["flow"]) >= 0.999 * data["rating"]
congestion = 100 * full.weighted(weight).mean(hours)
show("Time at the limit, %", congestion.to_series().nlargest(5))

fast = data["status"].sel(generator=data["fast"])
show("Unit-hours of fast units, by scenario", fast.sum(["snapshot", "generator"]).to_series())

paid = data["price"].weighted(data["load"]).mean("bus")
ax = (
    paid.to_pandas()
    .T.reset_index(drop=True)
    .plot(style="o-", xlabel="Hour", ylabel="Price paid by load, per MWh")
)
save(ax, args, "analyse_with_xarray")
