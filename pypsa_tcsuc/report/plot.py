"""Plots of studies, as `tc.plot`. Those of one plan are under `result.plot`."""

from pypsa_tcsuc.report.plots import plot_saving as saving
from pypsa_tcsuc.report.plots import plot_sweep as sweep

__all__ = ["saving", "sweep"]
