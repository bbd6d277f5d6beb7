"""An evaluation's dataset, from whatever form the user has it in."""

import os
from typing import Any

import xarray as xr

from pypsa_tcsuc.errors import InputError
from pypsa_tcsuc.results.storage import read_dataset


def evaluation_data(evaluation: Any) -> xr.Dataset:
    """The dataset of an evaluation, from itself, its dataset or its file."""
    if isinstance(evaluation, str | os.PathLike):
        evaluation = read_dataset(evaluation, kind="evaluation")
    data = evaluation if isinstance(evaluation, xr.Dataset) else getattr(evaluation, "data", None)
    is_whole = isinstance(data, xr.Dataset) and all(
        name in data and data[name].dims == ("scenario",)
        for name in ("cost", "shed", "probability")
    )
    if data is None or not is_whole:
        raise InputError(
            f"This {type(evaluation).__name__} is no evaluation. Pass what tc.evaluate returns, "
            "or its file."
        )
    return data
