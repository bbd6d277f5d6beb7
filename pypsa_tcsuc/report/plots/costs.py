"""Plots of what a plan costs, and of how the solve got there."""

import math

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pypsa_tcsuc.errors import InputError
from pypsa_tcsuc.report.plots import style
from pypsa_tcsuc.report.plots.style import BLUE, GREY, ORANGE, shown
from pypsa_tcsuc.results.summary import expected_costs


def plot_costs(data: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The expected cost by type, beside that of the plan without switching if there is one."""
    split = {"this plan": expected_costs(data).to_series()}
    if "cost_without_switching" in data:
        split["without switching"] = data["cost_without_switching"].to_series()
    table = pd.DataFrame(split).fillna(0.0)
    table = table[(table.abs() > 5e-3).any(axis=1)].rename(lambda kind: kind.replace("_", " "))
    table.loc["total"] = table.sum()
    without = data.attrs.get("objective_without_switching", math.inf)
    if len(split) == 1 and math.isfinite(without):
        is_total = math.isclose(data.attrs["objective"], table.iloc[-1, 0], abs_tol=0.1)
        row = "total" if is_total else "objective"
        table.loc[row, ["this plan", "without switching"]] = [data.attrs["objective"], without]
    ax = style.canvas(ax, "Expected cost by type", 1.4 + 0.26 * table.size)
    height, digits = 0.8 / table.shape[1], 0 if table.abs().max(axis=None) >= 1000 else 2
    for k, (name, costs) in enumerate(table.items()):
        rows = np.flatnonzero(costs.notna()) + (k + 0.5) * height - 0.4
        bars = ax.barh(rows, costs.dropna(), height, color=(BLUE, GREY)[k], label=name)
        ax.bar_label(
            bars, [f"{cost:,.{digits}f}" for cost in costs.dropna()], padding=3, fontsize=9
        )
    ax.set_yticks(range(len(table)), map(shown, table.index))
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.margins(x=0.17)
    style.value_axis(ax, "Money", "x")
    ax.xaxis.set_major_locator(MaxNLocator(5))
    if table.shape[1] > 1:
        style.legend(ax)
    return ax


def plot_bounds(data: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The best plan's objective and the proven bound, over the time of the solve."""
    if not data.sizes.get("step"):
        raise InputError("This plan has no record of its solve, so there are no bounds to draw.")
    ax = style.canvas(ax, "Best plan and lower bound during the solve")
    seconds = data["history_seconds"].to_numpy()
    seconds = np.append(seconds, max(seconds[-1], data.attrs["seconds"]))
    for name, label, colour in (("cost", "best plan", BLUE), ("bound", "lower bound", ORANGE)):
        values = data[f"history_{name}"].to_numpy()
        values = np.append(values, values[-1])
        if (known := np.isfinite(values)).any():
            line = "-" if name == "cost" else "--"
            ax.step(seconds[known], values[known], line, where="post", color=colour, label=label)
    # A first plan that sheds load would flatten the rest.
    final, (low, high) = data.attrs["objective"], ax.get_ylim()
    if high > final + (room := max(0.5 * abs(final), final - low)) and room > 0:
        floor = min(final, data.attrs["bound"]) if math.isfinite(data.attrs["bound"]) else final
        ax.set_ylim(floor - 0.2 * room, final + room)
    ax.set(xlabel="Seconds", xlim=(0, None))
    style.value_axis(ax, "Objective, money")
    style.legend(ax)
    return ax
