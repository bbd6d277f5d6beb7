"""A day on the IEEE 118-bus grid, with three wind scenarios and up to three lines open."""

from common import MADE_UP, arguments, effort, save

import pypsa_tcsuc as tc

args = arguments(__doc__)
print(MADE_UP, end="\n\n")

# Any pypsa.Network will do. Its scenarios are PyPSA's own, from n.set_scenarios.
n = tc.examples.ieee118(scenarios=3, snapshots=1 if args.small else 24)

result = tc.solve(n, switching=tc.Switching(max_open=3), **effort(args, seconds=30))

print(result)  # cost, bound, and the saving from switching
print(result.opened.head())  # the lines opened most
print(tc.audit(n, result))  # flows, unit rules and cost, computed again

result.to_netcdf(args.output / "plan.nc")
save(result.plot.grid(), args, "quickstart")
