"""Each hour on its own, with no starts or ramps."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pypsa_tcsuc.methods.dispatch import bus_duals
from pypsa_tcsuc.methods.lagrangian import Prices
from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.program import SHARED, Hour
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.workspace import Workspace


@dataclass
class MeritOrder:
    """What the hours choose alone. A shared column has the highest of its values."""

    x: np.ndarray
    prices: Prices
    bus_duals: np.ndarray


def merit_order(workspace: Workspace, **how: Any) -> MeritOrder | None:
    """Solve every hour. They leave the lazy rows that bind, which spares later LPs some rounds."""
    layout, hours = workspace.layout, workspace.hours
    x, duals = np.full(len(workspace.program.cost), -np.inf), np.zeros(layout.nodal.shape)
    prices = Prices(np.zeros(len(layout.is_kept_row)), [])
    alone = partial(_hour_alone, layout.resting_topology(), workspace.program.origin(), how)
    for hour, solved in zip(hours, workspace.map(alone, hours), strict=True):
        if solved is None:
            return None
        columns, values, rows, row_duals, cuts, duals[hour] = solved
        x[columns], prices.rows[rows] = np.maximum(x[columns], values), row_duals
        prices.cuts += cuts
    return MeritOrder(np.where(np.isinf(x), 0.0, x), prices, duals)


def _hour_alone(
    topology: Topology, x: np.ndarray, how: dict[str, Any], workspace: Workspace, hour: Hour
) -> tuple | None:
    layout = workspace.layout
    own, shared = layout.hour_columns(hour), layout.hour_columns((SHARED, hour[1]))
    columns, weight = np.concatenate([own, shared]), workspace.weights[hour[0]]
    cost = np.concatenate([layout.neutral_cost[own], weight * layout.neutral_cost[shared]])
    known, rows = set(workspace.memory[hour].cuts), layout.hour_rows(hour)
    lp = Subproblem(workspace, topology, x, columns, hours=[hour], rows=rows, cost=cost, **how)
    if lp.solve().x is None:
        return None
    row_duals, cut_duals = lp.duals()
    for ((_, key), cut), dual in zip(lp.cuts.items(), cut_duals, strict=True):
        if not dual and key not in known and cut.outage is None:
            del workspace.memory[hour].cuts[key]
    cuts = [(cut, dual) for _, cut, dual in lp.priced_cuts()]
    return columns, lp.x[columns], lp.rows, row_duals, cuts, bus_duals(lp)[0]
