"""From a pandapower net to a plan with line switching, and back into pandapower.

Needs the extra: pip install 'pypsa_tcsuc[pandapower]'
"""

import pandapower as pp
import pandapower.networks as pn

import pypsa_tcsuc as tc

net = pn.case39()
net.line["max_loading_percent"] = 70  # tighter limits, so that the grid is congested
net.poly_cost["cp2_eur_per_mw2"] = 0.0  # all units of this case cost the same; spread them
net.poly_cost["cp1_eur_per_mw"] = [10.0 + 5 * i for i in range(len(net.poly_cost))]

result = tc.solve(net, switching=tc.Switching(max_open=2), voll=None)
print(result)

switched = result.to_pandapower(net)
pp.rundcpp(switched, numba=False)
print("\nOpen lines:", switched.line.index[~switched.line["in_service"]].tolist())
print(
    f"Highest loading in pandapower's DC flow: {switched.res_line['loading_percent'].max():.1f} %"
)

# The plan is a DC plan. See what an AC flow makes of it before you trust the saving.
print(f"\n{tc.audit(net, result, ac=True).ac}")
