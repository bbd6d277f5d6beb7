"""Decomposition by scenario, after Kim and Zavala (2016).

Five ways to move the multipliers and progressive hedging stand beside the extensive form, on a
commitment with spinning reserve and no switching.
"""

import pandas as pd
from common import MADE_UP, arguments, compare, effort, panels, save, show

import pypsa_tcsuc as tc

args = arguments(__doc__)
print(MADE_UP)
n = tc.examples.ieee118(2, snapshots=1) if args.small else tc.examples.ieee118(8)
rounds = 1 if args.small else 30
updates = ["interior_point", "subgradient", "cutting_plane", "bundle", "trust_region"]
methods = {
    "extensive": tc.Extensive(),
    **{u: tc.Dual(update=u, max_rounds=rounds) for u in updates[: 1 if args.small else None]},
    "hedging": tc.Hedging(max_rounds=rounds),
}

reserve = tc.Reserve(load_share=0.1)
plans = {
    name: tc.solve(n, reserve=reserve, **effort(args, 300, method, gap=1e-4))
    for name, method in methods.items()
}
table = pd.DataFrame(
    [
        [p.objective, p.bound, 100 * p.gap, p.data.sizes.get("round", 0), p.seconds]
        for p in plans.values()
    ],
    index=list(plans),
    columns=["cost", "bound", "gap %", "rounds", "seconds"],
)
show(f"{len(n.scenarios)} scenarios", table)

dual, hedging, extensive = (plans[k] for k in ("interior_point", "hedging", "extensive"))
compare(
    "The interior-point method with cuts ends within 0.01 % of its bound in every case.",
    f"Its gap is {dual.gap:.3%}.",
    dual.gap <= 1e-4,
)
for name, other in (("the extensive form", extensive), ("progressive hedging", hedging)):
    compare(
        f"On 4 to 64 scenarios it needs less time than {name}, or gets further.",
        f"It takes {dual.seconds:.1f} s against {other.seconds:.1f} s, "
        f"to gaps of {dual.gap:.3%} and {other.gap:.3%}.",
        dual.seconds < other.seconds and dual.gap <= max(other.gap, 1e-4),
    )

left, right = panels(2)
for name, plan in plans.items():
    if "round" in plan.data.dims:
        below = 100 * (1 - plan.data["round_bound"] / table["cost"].min())
        left.plot(below["round"] + 1, below, "o-", label=name)
left.set(xlabel="Round", ylabel="Bound below the best plan, %", title="Bounds")
left.legend()
table["seconds"].plot.barh(ax=right, xlabel="Seconds", title="Time")
save(left, args, "study_decomposition")
