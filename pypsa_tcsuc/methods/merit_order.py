"""Each hour on its own, with no starts or ramps; and the bound that any prices prove."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pypsa_tcsuc.methods.dispatch import bus_duals
from pypsa_tcsuc.methods.highs import Status
from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.program import SHARED, Hour
from pypsa_tcsuc.methods.rules.base import Cut
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.workspace import Form, Workspace

#: A program is large from this many columns, those of the grid aside, in all and in each hour.
#: Its dense rows then make each simplex step take milliseconds.
LARGE, WIDE = 100_000, 1_200
_OWN_ROWS = ("Generator-", "Link-", "StorageUnit-", "Store-")


def is_large(workspace: Workspace) -> bool:
    """Whether the whole relaxation may take minutes."""
    return workspace.size >= max(LARGE, WIDE * len(workspace.hours))


@dataclass
class Prices:
    """Duals of the program's rows, and of lazy rows."""

    rows: np.ndarray
    cuts: list[tuple[Cut, float]]


def prices_of(lp: Subproblem) -> Prices:
    """The duals of a solved LP."""
    return Prices(lp.prices(), [(cut, dual) for _, cut, dual in lp.priced_cuts()])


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


def own_rows(workspace: Workspace) -> np.ndarray:
    """Mask of the rows that concern one asset alone."""
    program = workspace.program
    is_bound = (np.diff(program.rows.matrix.indptr) == 1) & ~workspace.layout.is_kept_row
    return is_bound | program.row_mask(lambda name: name.startswith(_OWN_ROWS))


def charged_cost(
    workspace: Workspace, prices: Prices, cost: np.ndarray
) -> tuple[np.ndarray, float]:
    """The cost with all other rows charged at these prices, and the constant that this adds."""
    rows = workspace.program.rows
    charged, constant = _signed(prices.rows * ~own_rows(workspace), rows.lower, rows.upper)
    cost = cost - charged @ rows.matrix
    for cut, dual in prices.cuts:
        price, paid = _signed(np.array([dual]), np.array([cut.lower]), np.array([cut.upper]))
        cost[cut.columns] -= price * cut.values
        constant += paid
    return np.where(np.abs(cost) > 1e-9, cost, 0.0), constant


def self_schedule(
    workspace: Workspace, topology: Topology, prices: Prices, cost: np.ndarray, **how: Any
) -> tuple[float, np.ndarray | None]:
    """The Lagrangian bound on `cost` at any prices of proven rows, and what the assets choose.

    The rows that join the assets are charged at those prices, which leaves each asset to itself.
    A bound on the expected cost holds with a risk preference too, which never lowers it.
    """
    cost, constant = charged_cost(workspace, prices, cost)
    layout, program, rows = workspace.layout, workspace.program, own_rows(workspace)
    x = layout.placed(program.origin(), topology)
    apart = Subproblem(workspace, topology, x, hours=[], rows=rows.nonzero()[0], cost=cost, **how)
    answer, is_held = apart.run(), layout.is_switch & (apart.form is Form.SHIFT_FACTORS)
    value = answer.objective + cost[is_held] @ x[is_held] + constant
    return (value, apart.x) if answer.status is Status.OPTIMAL else (-math.inf, None)


def _signed(duals: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, float]:
    """Duals without those that price a side the row lacks, and their sum times the sides."""
    side = np.where(duals > 0, lower, upper)
    duals = np.where(np.isfinite(side), duals, 0.0)
    return duals, float(duals @ np.where(duals != 0, side, 0.0))
