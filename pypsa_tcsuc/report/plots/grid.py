"""Plots of the grid: the lines opened, the map, and the corrective openings."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from pypsa_tcsuc.errors import InputError
from pypsa_tcsuc.options.arguments import count
from pypsa_tcsuc.report.labels import snapshot_labels
from pypsa_tcsuc.report.layout import grid_layout, interest, loading
from pypsa_tcsuc.report.plots import style
from pypsa_tcsuc.report.plots.style import BLUE, LOADING, ORANGE, shown
from pypsa_tcsuc.results.dataset import actions_of, position
from pypsa_tcsuc.results.summary import is_open, opened_table

#: A map names this many buses, or open lines, at most.
_NAMED = 12


def plot_openings(data: xr.Dataset, most: int = 30, ax: Axes | None = None) -> Axes:
    """In how many scenarios each line is open when, for the `most` lines that are open longest."""
    every, scenarios = opened_table(data).index, data.sizes["scenario"]
    names = every[: count("most", most, 1)]
    cut = f": the {len(names)} most used of {len(every)}" if len(names) < len(every) else ""
    ax = style.canvas(ax, f"Open lines{cut}", max(2.4, 1.2 + 0.18 * len(names)))
    if names.empty:
        return style.note(ax, "No line is opened")
    counts = is_open(data).sum("scenario").sel(branch=names).transpose("branch", "snapshot")
    colours = ListedColormap(colormaps["Oranges"](np.linspace(0.85, 0.25, scenarios)[::-1]))
    image = ax.imshow(
        np.ma.masked_equal(counts.to_numpy(), 0),
        colours,
        Normalize(0.5, scenarios + 0.5),
        aspect="auto",
        interpolation="nearest",
        extent=(0, data.sizes["snapshot"], len(names), 0),
    )
    ax.hlines(range(1, len(names)), 0, data.sizes["snapshot"], color="#e6e6e6", linewidth=0.7)
    ax.set_yticks(np.arange(len(names)) + 0.5, map(shown, names), fontsize=8)
    style.time_axis(ax, data)
    if scenarios > 1:
        label = f"Scenarios, of {scenarios}"
        ax.figure.colorbar(image, ax=ax, label=label, ticks=MaxNLocator(integer=True), pad=0.02)
    return ax


def plot_grid(
    data: xr.Dataset, scenario: Any = None, snapshot: Any = None, ax: Axes | None = None
) -> Axes:
    """A map of loadings and open lines. What is not named is taken where most lines are open."""
    score = interest(data)
    for axis, (dim, label) in enumerate((("scenario", scenario), ("snapshot", snapshot))):
        if label is not None:
            score[np.indices(score.shape)[axis] != position(data, dim, label)] = -1
    s, t = np.unravel_index(score.argmax(), score.shape)
    within = f", scenario {shown(data.get_index('scenario')[s])}" if len(score) > 1 else ""
    ax = style.canvas(ax, f"Grid at snapshot {shown(snapshot_labels(data)[t])}{within}", 6.2)
    points, segments = grid_layout(data)
    load, opened = loading(data)[s, t], is_open(data).to_numpy()[s, t] > 0
    closed = np.flatnonzero(np.isfinite(segments[:, 0, 0]) & ~opened)
    closed = closed[load[closed].argsort()]  # the most loaded lie on top
    scale = np.clip(15 / np.sqrt(len(points)), 0.5, 1.4)
    lines = LineCollection(
        list(segments[closed]),
        array=load[closed],
        cmap=LOADING,
        norm=Normalize(0, 100),
        linewidths=scale * (0.8 + 2 * (load[closed].clip(max=100) / 100) ** 2),
    )
    ax.add_collection(lines)
    ax.scatter(points[:, 0], points[:, 1], s=5 * scale**2, color="#444444", linewidths=0, zorder=3)
    named = list(zip(data.get_index("bus"), points, strict=True)) if len(points) <= _NAMED else []
    for name, point in named:
        ax.annotate(shown(name), point, (4, 4), textcoords="offset points", fontsize=9)
    if opened.any():
        look: dict[str, Any] = {"colors": ORANGE, "linewidths": 2.4, "linestyles": [(0, (1.5, 1))]}
        dashed = LineCollection(list(segments[opened]), label="open", zorder=4, **look)
        ax.add_collection(dashed)
        ax.legend(handles=[dashed], loc="upper right", bbox_to_anchor=(1, 0), frameon=False)
    if opened.sum() <= _NAMED:
        _name_lines(ax, data.get_index("branch")[opened], segments[opened].mean(axis=1))
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    ax.figure.colorbar(lines, ax=ax, label="Loading, % of the rating", shrink=0.6, pad=0.02)
    return ax


def _name_lines(ax: Axes, names: Any, middles: np.ndarray) -> None:
    """Set each name above the one before, if they would meet."""
    placed: list[np.ndarray] = []
    for k in middles[:, 1].argsort():
        place = np.add(middles[k], [0.03, 0.03])
        while any((np.abs(place - other) < [0.16, 0.03]).all() for other in placed):
            place[1] += 0.01
        placed.append(place)
        ax.annotate(
            shown(names[k]),
            middles[k],
            tuple(place),
            color=ORANGE,
            fontsize=9,
            zorder=5,
            bbox={"fc": "white", "ec": "none", "alpha": 0.85, "pad": 1},
            arrowprops={"arrowstyle": "-", "color": ORANGE, "linewidth": 0.6},
        )


def plot_actions(data: xr.Dataset, most: int = 20, ax: Axes | None = None) -> Axes:
    """The `most` corrective openings that are planned most often."""
    if "outage_binds" not in data:
        raise InputError("This plan has no outages. Solve with security=tc.Security(corrective=1).")
    every = actions_of(data).groupby(["outage", "branch"]).size()
    often = every.sort_values(ascending=False, kind="stable").iloc[: count("most", most, 1)]
    cut = f": the {len(often)} most used of {len(every)}" if len(often) < len(every) else ""
    ax = style.canvas(ax, f"Corrective openings{cut}", max(2.0, 1.2 + 0.22 * len(often)))
    if often.empty:
        return style.note(ax, "No outage needs an opening")
    names = [f"lose {shown(outage)}, open {shown(branch)}" for outage, branch in often.index]
    ax.barh(range(len(often)), often, color=BLUE)
    ax.set_yticks(range(len(often)), names, fontsize=8)
    ax.set_ylim(len(often) - 0.4, -0.6)
    cases = data.sizes["scenario"] * data.sizes["snapshot"]
    style.value_axis(ax, f"Pairs of scenario and snapshot, of {cases}", "x")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax
