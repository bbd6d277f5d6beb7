"""Checks of plain numbers, for the arguments of functions and the fields of options."""

import math
from numbers import Real
from typing import Any

import numpy as np

from pypsa_tcsuc.errors import InputError


def count(name: str, value: Any, least: int = 0) -> int:
    """A whole number from `least` up."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number from {least} up, not {value!r}.")
    return int(value)


def amount(name: str, value: Any, positive: bool = False) -> float:
    """A finite number from 0 up, or above 0."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not math.isfinite(value) or value < 0 or (positive and value == 0):
        wanted = "above 0" if positive else "from 0 up"
        raise InputError(f"{name} must be a finite number {wanted}, not {value!r}.")
    return float(value)
