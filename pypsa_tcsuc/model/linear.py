"""Linear expressions on bare arrays.

The blocks compute with these and hand linopy finished rows. linopy's own arithmetic aligns
coordinates at every step, which takes longer than all else in building a day's model.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Relation(NamedTuple):
    """The rows  left <sign> 0."""

    left: "Linear"
    sign: str


@dataclass(frozen=True, eq=False)
class Linear:
    """An array of expressions. The terms of each lie along the last axis; label -1 is no term.

    Operands broadcast by the names of their dimensions. One must have all those of the other.
    """

    dims: tuple[str, ...]
    coefficients: np.ndarray
    labels: np.ndarray
    constant: np.ndarray

    @classmethod
    def of(cls, dims: tuple[str, ...], constant: np.ndarray) -> "Linear":
        """Numbers, as expressions without terms."""
        empty = (*constant.shape, 0)
        return cls(dims, np.empty(empty), np.empty(empty, dtype=int), constant)

    def spread(self, dims: tuple[str, ...], shape: tuple[int, ...]) -> "Linear":
        """The same expressions, repeated along further dimensions."""
        if tuple(dim for dim in dims if dim in self.dims) != self.dims:
            raise ValueError(f"An expression over {self.dims} does not fit {dims}.")
        new = tuple(k for k, dim in enumerate(dims) if dim not in self.dims)
        coefficients, labels, constant = (
            np.broadcast_to(np.expand_dims(part, new), (*shape, *part.shape[len(self.dims) :]))
            for part in (self.coefficients, self.labels, self.constant)
        )
        return Linear(dims, coefficients, labels, constant)

    def sum(self, dim: str) -> "Linear":
        """The sum along a dimension."""
        axis = self.dims.index(dim)
        constant = np.asarray(self.constant.sum(axis=axis))
        length = self.labels.shape[axis] * self.labels.shape[-1]
        coefficients, labels = (
            np.moveaxis(part, axis, -2).reshape(*constant.shape, length)
            for part in (self.coefficients, self.labels)
        )
        return Linear(self.dims[:axis] + self.dims[axis + 1 :], coefficients, labels, constant)

    def _aligned(self, other: "Linear | float") -> tuple["Linear", "Linear"]:
        if not isinstance(other, Linear):
            other = Linear.of((), np.array(float(other)))
        widest = max(self, other, key=lambda side: len(side.dims))
        dims, shape = widest.dims, widest.constant.shape
        return self.spread(dims, shape), other.spread(dims, shape)

    def __add__(self, other: "Linear | float") -> "Linear":
        left, right = self._aligned(other)
        return Linear(
            left.dims,
            np.concatenate([left.coefficients, right.coefficients], axis=-1),
            np.concatenate([left.labels, right.labels], axis=-1),
            np.asarray(left.constant + right.constant),
        )

    def __mul__(self, numbers: "Linear | float") -> "Linear":
        left, right = self._aligned(numbers)
        if right.labels.size:
            raise ValueError("The factor of an expression must not hold variables.")
        coefficients = _product(left.coefficients, right.constant[..., None])
        return Linear(left.dims, coefficients, left.labels, _product(left.constant, right.constant))

    def __neg__(self) -> "Linear":
        return Linear(self.dims, -self.coefficients, self.labels, -self.constant)

    def __sub__(self, other: "Linear | float") -> "Linear":
        return self + -other

    def __le__(self, other: "Linear | float") -> Relation:
        return Relation(self - other, "<=")

    def __ge__(self, other: "Linear | float") -> Relation:
        return Relation(self - other, ">=")

    def __eq__(self, other: "Linear | float") -> Relation:  # type: ignore[override]
        return Relation(self - other, "=")


def _product(values: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """What is absent stays absent, also times an unlimited factor."""
    return np.multiply(values, factor, out=np.zeros(values.shape), where=values != 0)
