"""The result of an out-of-sample evaluation, and its statistics."""

import math

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from pypsa_tcsuc.files import PathLike
from pypsa_tcsuc.results.storage import read_dataset, write_dataset
from pypsa_tcsuc.results.summary import as_text

SOLVED, INFEASIBLE, UNSOLVED, PENDING = "solved", "infeasible", "no plan found", "pending"
BASELINE = "baseline_"


class Evaluation:
    """What a plan's first stage costs in other scenarios.

    Attributes:
        data: By scenario: `probability`, `status`, `cost`, `penalty`, and `shed` and `curtailment`
            in MWh. With a baseline, the same again with the prefix `baseline_`.
    """

    def __init__(self, data: xr.Dataset) -> None:
        self.data = data

    @property
    def expected_cost(self) -> float:
        """The mean cost. It is inf if a scenario is infeasible, and NaN if one is unsolved."""
        if (self.data["status"] == INFEASIBLE).any():
            return math.inf
        return float(self.data["probability"].to_numpy() @ self.data["cost"].to_numpy())

    @property
    def infeasible(self) -> int:
        """The number of scenarios that the first stage provably cannot serve."""
        return int((self.data["status"] == INFEASIBLE).sum())

    @property
    def saving(self) -> float:
        """Against the baseline in per cent, over the scenarios that both plans serve."""
        return self.data.attrs.get("saving", math.nan)

    @property
    def interval(self) -> tuple[float, float]:
        """The confidence interval of `saving`, in per cent."""
        attrs = self.data.attrs
        return attrs.get("saving_low", math.nan), attrs.get("saving_high", math.nan)

    def to_frame(self) -> pd.DataFrame:
        """One row per scenario."""
        return self.data.to_dataframe()

    def to_netcdf(self, path: PathLike) -> None:
        """Write the evaluation; `read_evaluation` reads it back."""
        write_dataset(self.data, path)

    def __repr__(self) -> str:
        data, rows = self.data, [("Scenarios", str(self.data.sizes["scenario"]))]
        for title, prefix in (("Plan", ""), ("Baseline", BASELINE)):
            if f"{prefix}status" in data:
                counts = data[f"{prefix}status"].to_series().value_counts()
                rows.append((title, ", ".join(f"{n} {status}" for status, n in counts.items())))
                weight = data["probability"].where(data[f"{prefix}status"] == SOLVED, 0.0)
                for name, unit in (("cost", ""), ("shed", " MWh"), ("curtailment", " MWh")):
                    mean = float(data[prefix + name].weighted(weight).mean())
                    rows.append((f"  {name}", f"{mean:,.2f}{unit}, mean of the solved"))
        if "saving" in data.attrs:
            low, high = self.interval
            interval = f"{data.attrs['confidence']:.0%} interval {low:.2f} to {high:.2f} %"
            rows.append(
                ("Saving", f"{self.saving:.2f} % ({interval}, {data.attrs['pairs']} pairs)")
            )
        return as_text(rows)


def read_evaluation(path: PathLike) -> Evaluation:
    """Read a file written by `Evaluation.to_netcdf` or `tcsuc evaluate -o`."""
    return Evaluation(read_dataset(path, "evaluation"))


def paired_saving(data: xr.Dataset, confidence: float) -> dict[str, float]:
    """The mean difference over the baseline's mean, with Student's interval for that ratio."""
    cost, baseline = data["cost"].to_numpy(), data[f"{BASELINE}cost"].to_numpy()
    both = np.isfinite(cost) & np.isfinite(baseline)
    saving, half = math.nan, math.nan
    if both.any():
        weight = data["probability"].to_numpy()[both] / data["probability"].to_numpy()[both].sum()
        gained, reference = (baseline - cost)[both], weight @ baseline[both]
        with np.errstate(divide="ignore", invalid="ignore"):
            saving = weight @ gained / abs(reference)
            # With unequal probabilities the sample counts for fewer scenarios.
            effective = 1 / (weight @ weight)
            if both.sum() > 1:
                residual = (gained - saving * np.sign(reference) * baseline[both]) / abs(reference)
                error = math.sqrt(np.square(weight * residual).sum() * effective / (effective - 1))
                half = error * stats.t.ppf((1 + confidence) / 2, effective - 1)
    return {
        "saving": 100 * float(saving),
        "saving_low": 100 * float(saving - half),
        "saving_high": 100 * float(saving + half),
        "confidence": confidence,
        "pairs": int(both.sum()),
    }
