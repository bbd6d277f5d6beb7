"""Plots of studies: the saving out of sample, and a sweep."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from pypsa_tcsuc.errors import InputError, listing
from pypsa_tcsuc.report.evaluation import evaluation_data
from pypsa_tcsuc.report.plots import style
from pypsa_tcsuc.report.plots.style import BLUE, GREY, ORANGE, SERIES, shown

_UNITS = {
    "objective": "Objective, money",
    "expected_cost": "Expected cost, money",
    "cost_split": "Expected cost, money",
    "bound": "Lower bound, money",
    "gap": "Gap, as a share",
    "shed_energy": "Load shed, MWh",
    "curtailed_energy": "Curtailment, MWh",
    "total_emissions": "Emissions, t",
}


def plot_saving(evaluation: Any, ax: Axes | None = None) -> Axes:
    """How the saving against the baseline is spread over an evaluation's scenarios.

    `evaluation` is what `evaluate` returns, its dataset or its file.
    """
    data = evaluation_data(evaluation)
    if "baseline_cost" not in data:
        raise InputError("This evaluation has no saving to draw. Evaluate with baseline=.")
    baseline = data["baseline_cost"].where(data["baseline_cost"] != 0)
    saving = (100 * (baseline - data["cost"]) / abs(baseline)).to_numpy()
    paired = np.isfinite(saving)
    left_out = "" if paired.all() else f"; {(~paired).sum()} more cannot be compared"
    ax = style.canvas(ax, f"Saving out of sample, {paired.sum()} scenarios{left_out}")
    if not paired.any():
        return style.note(ax, "No scenario has a cost under both plans")
    bins = int(np.clip(1.5 * np.sqrt(paired.sum()), 5, 40))
    weights = 100 * data["probability"].to_numpy()[paired]
    ax.hist(saving[paired].round(6), bins, weights=weights, color=SERIES[-1], edgecolor="white")
    ax.axvline(0, color="black", linewidth=0.8)
    mean, low, high = (data.attrs.get(f"saving{end}", math.nan) for end in ("", "_low", "_high"))
    if math.isfinite(mean):
        ax.axvline(mean, color=ORANGE, label=f"overall, {mean:.2f} %")
    if math.isfinite(low) and math.isfinite(high):
        label = f"confidence interval,\n{low:.2f} to {high:.2f} %"
        ax.axvspan(low, high, color=ORANGE, alpha=0.3, linewidth=0, zorder=0, label=label)
    ax.set_xlabel("Saving, % of the baseline's cost in that scenario")
    style.value_axis(ax, "Probability, %")
    style.legend(ax)
    return ax


def plot_sweep(data: xr.Dataset, ax: Axes | None = None, *, variable: str = "objective") -> Axes:
    """One variable of what `sweep` returns, over its parameter.

    The objective comes with its lower bound, and "cost_split" is drawn as stacked bars.
    """
    dim = data.attrs.get("parameter") if isinstance(data, xr.Dataset) else None
    if dim is None or dim not in data.dims:
        raise InputError("This is no sweep. Pass the dataset that tc.sweep returns.")
    known = [k for k, v in data.items() if v.dims == (dim,) and v.dtype.kind in "fiu"]
    if variable not in (known := known + ["cost_split"] * ("cost_split" in data)):
        raise InputError(f"variable must be one of {listing(known, len(known))}, not {variable!r}.")
    unit = _UNITS.get(variable, shown(variable))
    ax = style.canvas(ax, f"{unit.partition(',')[0]} by {shown(dim)}")
    values = data[dim].to_numpy()
    is_numeric = values.dtype.kind in "fiu" and np.isfinite(values).all()
    if is_numeric and variable != "cost_split":
        data = data.sortby(dim)
        x = data[dim].to_numpy()
        if values.dtype.kind != "f":
            ax.locator_params(axis="x", integer=True)
    else:  # "no limit" has no place on a scale
        x = np.arange(len(values))
        ax.set_xticks(x, [shown(f"{v:g}" if isinstance(v, float) else v) for v in values.tolist()])
    if variable == "cost_split":
        _stack(ax, x, data["cost_split"].transpose("cost_type", dim))
    else:
        ax.plot(x, data[variable], "o-", color=BLUE, label="plan")
    if variable == "objective" and "bound" in data and np.isfinite(data["bound"]).any():
        ax.plot(x, data["bound"], "v--", color=ORANGE, label="lower bound")
    if (failed := data["objective"].isnull().to_numpy()).any():
        look: dict[str, Any] = {"color": GREY, "transform": ax.get_xaxis_transform()}
        ax.plot(x[failed], np.full(failed.sum(), 0.04), "x", label="no plan", **look)
    ax.set_xlabel(shown(dim))
    style.value_axis(ax, unit)
    if len(ax.get_legend_handles_labels()[0]) > 1 or variable == "cost_split":
        style.legend(ax, reverse=variable == "cost_split")
    return ax


def _stack(ax: Axes, x: np.ndarray, split: xr.DataArray) -> None:
    top, bottom = np.zeros(len(x)), np.zeros(len(x))
    for k, (kind, costs) in enumerate(split.fillna(0.0).to_pandas().iterrows()):
        if costs.abs().max() > 5e-3:
            base, label = np.where(costs < 0, bottom, top), shown(kind.replace("_", " "))
            ax.bar(x, costs, bottom=base, color=SERIES[k % len(SERIES)], label=label)
            top, bottom = top + costs.to_numpy().clip(0), bottom + costs.to_numpy().clip(max=0)
    ax.set_ylim(1.05 * bottom.min(), 1.05 * top.max() or 1.0)
