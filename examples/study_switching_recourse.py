"""Line switching as recourse on 118 buses, after Shi and Oren (2016).

1,000 wind paths are reduced to 10. The budget of open lines rises from 0 to no limit, and the
plan with 3 is tested on fresh paths against the plan with none.
"""

import pandas as pd
from common import MADE_UP, arguments, compare, effort, panels, save, show

import pypsa_tcsuc as tc

args = arguments(__doc__)
print(MADE_UP)
hours, drawn, kept, fresh = (1, 50, 2, 2) if args.small else (24, 1000, 10, 200)
budgets = [0, 3] if args.small else [0, 1, 2, 3, 10, None]

table, distance = tc.scenarios.reduce(tc.examples.ieee118_wind(drawn, hours), kept)
n = tc.with_scenarios(tc.examples.ieee118(None, hours), table)
print(f"\n{drawn} paths are reduced to {kept}, at an expected distance of {distance:,.0f} MW.")

plans, last = {}, None
for budget in budgets:
    switching = None if budget == 0 else tc.Switching(max_open=budget)
    last = tc.solve(n, switching=switching, start=last, **effort(args, seconds=120))
    plans["no limit" if budget is None else str(budget)] = last

split = pd.DataFrame({label: plan.costs for label, plan in plans.items()}).T
split = split.loc[:, split.any()].rename_axis(index="lines open", columns=None)
total = split.sum(axis=1)
saving = 100 * (1 - total / total["0"])
gaps = [100 * plan.gap for plan in plans.values()]
show("Expected cost", split.assign(**{"total": total, "saving %": saving, "gap %": gaps}))

evaluation = tc.evaluate(
    n,
    plans["3"],
    tc.examples.ieee118_wind(fresh, hours, seed=1),
    baseline=plans["0"],
    **({"gap": 0.1, "workers": 1} if args.small else {}),
)
print(f"\nThe plan with 3 lines open against that with none, on fresh paths\n{evaluation}")

compare("3 open lines save over 12 %.", f"They save {saving['3']:.2f} %.", saving["3"] > 0.005)
fell = split.columns[split.loc["3"] < split.loc["0"] - 0.01]
compare(
    "Fuel, start-up, no-load and shedding costs all fall.",
    f"Of {', '.join(split.columns)}, these fall: {', '.join(fell) or 'none'}.",
    len(fell) == len(split.columns),
)
cheaper = int((evaluation.data["cost"] < evaluation.data["baseline_cost"] - 0.01).sum())
compare(
    "Out of sample, switching is cheaper in all 1,000 scenarios, by 12.9 % on average.",
    f"It is cheaper in {cheaper} of {fresh}; the mean saving is {evaluation.saving:.2f} %.",
    cheaper == fresh,
)

left, right = panels(2)
split.plot.bar(ax=left, stacked=True, rot=0, ylabel="Expected cost", title="Cost by budget")
tc.plot.saving(evaluation, ax=right)
save(left, args, "study_switching_recourse")
