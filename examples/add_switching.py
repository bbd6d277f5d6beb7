"""Add line switching to a PyPSA model that you already have."""

import pandas as pd
import pypsa
from common import arguments, save, show

import pypsa_tcsuc as tc

args = arguments(__doc__)
print("Data: this three-bus network is made up.")

# Your model, as it is. The weak line A-C keeps cheap coal from reaching the city.
n = pypsa.Network()
n.set_snapshots(range(3))
n.add("Carrier", ["AC", "coal", "gas"])
n.add("Bus", ["A", "B", "C"])
for name, rating in {"A-B": 200, "B-C": 200, "A-C": 60}.items():
    n.add("Line", name, bus0=name[0], bus1=name[2], r=0.01, x=0.1, s_nom=rating, carrier="AC")
n.add("Generator", "coal", bus="A", carrier="coal", p_nom=200, marginal_cost=20)
n.add("Generator", "gas", bus="C", carrier="gas", p_nom=200, marginal_cost=60)
n.add("Load", "city", bus="C", p_set=[80, 150, 180])
n.optimize(log_to_console=False, include_objective_constant=False)

# The one new line. It leaves n as it was.
result = n.tcsuc.solve(switching=tc.Switching(max_open=1))

# Back in PyPSA, with its tables, statistics and plots.
solved = result.to_network()
print(f"\nn.optimize() costs {n.objective:,.0f}. With switching it is {result.objective:,.0f}.")
dispatch = {"n.optimize()": n.generators_t.p, "with switching": solved.generators_t.p}
show("Dispatch, MW", pd.concat(dispatch, axis=1))
show("Flows with switching, MW", solved.lines_t.p0)
save(result.plot.costs(), args, "add_switching")
