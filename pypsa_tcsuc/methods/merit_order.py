"""Each hour on its own, with no starts or ramps; and the bound that any prices prove."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_tcsuc.methods.dispatch import bus_duals
from pypsa_tcsuc.methods.highs import Status
from pypsa_tcsuc.methods.program import SHARED, Hour
from pypsa_tcsuc.methods.rules.base import Cut
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.workspace import Workspace

#: A reduced cost above this share of the price presses a column firmly against its limit.
_FIRM = 0.3
_OWN_ROWS = ("Generator-", "Link-", "StorageUnit-", "Store-")


@dataclass
class Prices:
    """Duals of the program's rows, and of lazy rows."""

    rows: np.ndarray
    cuts: list[tuple[Cut, float]]


def prices_of(lp: Subproblem) -> Prices:
    """The duals of a solved LP."""
    rows, (row_duals, cut_duals) = np.zeros(len(lp.workspace.layout.is_kept_row)), lp.duals()
    rows[lp.rows] = row_duals
    return Prices(rows, [pair for pair in zip(lp.cuts.values(), cut_duals, strict=True) if pair[1]])


@dataclass
class MeritOrder:
    """What the hours choose alone. A shared column has its lowest and highest value."""

    lowest: np.ndarray
    highest: np.ndarray
    is_firm: np.ndarray
    prices: Prices
    bus_duals: np.ndarray


def merit_order(workspace: Workspace, **how: Any) -> MeritOrder | None:
    """Solve every hour. They leave the lazy rows that bind, which spares later LPs some rounds."""
    size, layout = len(workspace.program.cost), workspace.layout
    found = MeritOrder(
        np.full(size, np.inf), np.full(size, -np.inf), np.zeros(size, dtype=bool),
        Prices(np.zeros(len(layout.is_kept_row)), []), np.zeros(layout.nodal.shape),
    )  # fmt: skip
    hours = workspace.hours
    for hour, solved in zip(
        hours, workspace.map(_hour_alone, [(h, how) for h in hours]), strict=True
    ):
        if solved is None:
            return None
        columns, values, firm, rows, row_duals, cuts, found.bus_duals[hour] = solved
        np.minimum.at(found.lowest, columns, values)
        np.maximum.at(found.highest, columns, values)
        found.is_firm[firm], found.prices.rows[rows] = True, row_duals
        found.prices.cuts += cuts
    return found


def _hour_alone(workspace: Workspace, task: tuple[Hour, dict[str, Any]]) -> tuple | None:
    (hour, how), layout = task, workspace.layout
    own, shared = layout.hour_columns(hour), layout.hour_columns((SHARED, hour[1]))
    columns, weight = np.concatenate([own, shared]), workspace.weights[hour[0]]
    cost = np.concatenate([layout.neutral_cost[own], weight * layout.neutral_cost[shared]])
    known, rows = set(workspace.memory[hour].cuts), layout.hour_rows(hour)
    topology = layout.resting_topology()
    lp = Subproblem(workspace, topology, None, columns, hours=[hour], rows=rows, cost=cost, **how)
    lp.highs.set(presolve="off")
    if lp.solve().x is None:
        return None
    row_duals, cut_duals = lp.duals()
    for ((_, key), cut), dual in zip(lp.cuts.items(), cut_duals, strict=True):
        if not dual and key not in known and cut.outage is None:
            del workspace.memory[hour].cuts[key]
    price = np.abs(row_duals[layout.is_island_row[lp.rows]]).mean()
    firm = lp.columns[np.abs(lp.highs.reduced_costs()) > max(_FIRM * price, weight)]
    return columns, lp.x[columns], firm, lp.rows, row_duals, prices_of(lp).cuts, bus_duals(lp)[hour]


def priced_bound(
    workspace: Workspace, prices: Prices, cost: np.ndarray, **how: Any
) -> tuple[float, np.ndarray]:
    """The Lagrangian bound on `cost` at any prices of proven rows, and what each asset does there.

    The rows that join the assets are charged at those prices, which leaves each asset to itself.
    """
    program = workspace.program
    rows = program.rows
    is_own = program.row_mask(lambda name: name.startswith(_OWN_ROWS))
    is_own |= (np.diff(rows.matrix.indptr) == 1) & ~workspace.layout.is_kept_row
    charged, constant = _signed(prices.rows * ~is_own, rows.lower, rows.upper)
    cost = cost - charged @ rows.matrix
    for cut, dual in prices.cuts:
        price, paid = _signed(np.array([dual]), np.array([cut.lower]), np.array([cut.upper]))
        cost[cut.columns] -= price * cut.values
        constant += paid
    apart = Subproblem(
        workspace, {}, workspace.layout.placed(np.zeros(len(cost)), workspace.layout.resting_topology()),
        hours=[], rows=np.flatnonzero(is_own), cost=np.where(np.abs(cost) > 1e-9, cost, 0.0), **how,
    )  # fmt: skip
    answer, held = apart.run(), np.ones(len(cost), dtype=bool)
    held[apart.free] = False
    value = answer.objective + cost[held] @ apart.x[held] + constant
    return (value if answer.status is Status.OPTIMAL else -math.inf), apart.x


def _signed(duals: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, float]:
    """Duals without those that price a side the row does not have, and their sum times the sides."""
    side = np.where(duals > 0, lower, upper)
    duals = np.where(np.isfinite(side), duals, 0.0)
    return duals, float(duals @ np.where(duals != 0, side, 0.0))
