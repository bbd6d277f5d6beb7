"""Small grids for the tests of the readers and converters."""

from unittest import mock

import pandas as pd
import pypsa

TRIANGLE = """function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 110 1 1.1 0.9;
    2 1 0 0 0 0 1 1 0 110 1 1.1 0.9;
    3 2 90 20 0 0 1 1 0 110 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 99 -99 1.02 100 1 200 0;
    3 0 0 99 -99 1.00 100 1 200 0;
];
mpc.branch = [
    1 2 0.01 0.1 0 100 0 120 0 0 1 -360 360;
    2 3 0.01 0.1 0 100 0 0 0 0 1 -360 360;
    1 3 0.01 0.1 0 20 0 0 0 0 1 -360 360;
];
mpc.gencost = [
    2 0 0 2 10 0;
    2 0 0 2 50 0;
];
"""


def windy() -> pypsa.Network:
    """One bus, two hours of 2 January, a wind farm, a gas unit and a load."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-02", periods=2, freq="h"))
    n.add("Bus", "b")
    n.add("Generator", "Süd_wind", bus="b", p_nom=2000, carrier="wind")
    n.add("Generator", "gas", bus="b", p_nom=100, marginal_cost=10, carrier="gas")
    n.add("Load", "town", bus="b", p_set=50, q_set=10)
    return n


def triangle_net(pp):
    """`TRIANGLE` in pandapower: opening line 2 lets the cheap side serve all 90 MW."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110)
    for start, end, mw in ((0, 1, 100), (1, 2, 100), (0, 2, 20)):
        kiloamps = mw / 110 / 3**0.5
        pp.create_line_from_parameters(
            net, start, end, 1, 1.21, 12.1, 0, kiloamps, max_loading_percent=100
        )
    pp.create_ext_grid(net, 0, vm_pu=1.02, min_p_mw=0, max_p_mw=200)
    pp.create_gen(net, 2, 0, min_p_mw=0, max_p_mw=200, controllable=True)
    pp.create_load(net, 2, 90, 20)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_poly_cost(net, 0, "gen", 50)
    return net


def dc_flows(n: pypsa.Network, p_set: dict[str, float] | None = None) -> dict[str, float]:
    """PyPSA's own linear power flow, by branch name; the slack takes the rest."""
    n = n.copy()
    for name, mw in (p_set or {}).items():
        n.generators.loc[name, "p_set"] = mw
    n.generators["p_set"] = n.generators["p_set"].fillna(0.0)
    # The search for cycles takes most of the time on a large grid, and lpf does not use them.
    with mock.patch("pypsa.networks.find_cycles"):
        n.lpf()
    flows = pd.concat([n.lines_t.p0.iloc[0], n.transformers_t.p0.iloc[0]])
    return flows.reindex([*n.lines.index, *n.transformers.index]).fillna(0.0).to_dict()
