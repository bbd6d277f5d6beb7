"""Add a constraint of your own: a limit on the sum of two lines' flows, with switching."""

import pandas as pd
from common import MADE_UP, arguments, effort, save, show

import pypsa_tcsuc as tc

args = arguments(__doc__)
print(MADE_UP)

n = tc.examples.ieee118(scenarios=None, snapshots=1 if args.small else 24)
keywords = {"switching": tc.Switching(max_open=1), **effort(args, seconds=30)}
free = tc.solve(n, **keywords)

# A corridor: the two lines that carry most from bus0 to bus1, held to 90 % of their peak.
lines = free.data["flow"].sel(branch=("Line:" + n.lines.index).tolist())
labels = lines.mean(["scenario", "snapshot"]).to_series().nlargest(2).index.tolist()
names = [label.removeprefix("Line:") for label in labels]
limit = 0.9 * float(lines.sel(branch=labels).sum("branch").max())


def corridor(n, snapshots):
    """As for n.optimize(extra_functionality=...). The fast methods honour it too."""
    flows = n.model["Line-s"].sel(name=names, snapshot=snapshots)
    n.model.add_constraints(flows.sum("name") <= limit, name="corridor")


limited = tc.solve(n, extra_functionality=corridor, **keywords)

results = {"free": free, "limited": limited}
flows = pd.DataFrame(
    {
        name: result.data["flow"].sel(branch=labels).sum("branch").max("scenario").to_series()
        for name, result in results.items()
    }
)
costs = {name: result.objective for name, result in results.items()}
show(
    f"Lines {' and '.join(names)}, limited to {limit:,.2f} MW together",
    pd.DataFrame({"cost": costs, "peak flow, MW": flows.max()}),
)
ax = flows.reset_index(drop=True).plot(style="o-", xlabel="Hour", ylabel="Corridor flow, MW")
ax.axhline(limit, color="black", linestyle=":")
save(ax, args, "own_constraint")
