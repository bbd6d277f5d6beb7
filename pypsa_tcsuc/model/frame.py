"""The axes that all blocks share, and short ways to declare things on them.

Every expression here has the dimensions (scenario, snapshot, ...). Variables follow PyPSA
instead: on a network without scenarios they have no such dimension.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import linopy
import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy import LinearExpression
from linopy.constraints import ConstraintBase

from pypsa_tcsuc.inputs.problem import Problem

#: Ends the names of the rows that make a decision the same in every scenario.
SHARED = "-nonanticipativity"
#: Starts the names of the expressions that hold each type of cost.
COST = "Cost-"


@dataclass(frozen=True)
class Frame:
    """A linopy model under construction, seen along some leading axes."""

    problem: Problem
    model: linopy.Model
    axes: tuple[pd.Index, ...]
    by_scenario: bool
    costs: dict[str, list[LinearExpression]] = field(default_factory=dict)

    def first_stage(self) -> "Frame":
        """The frame of what is decided once, before the scenario is known."""
        return replace(self, axes=(self.axes[0][:1], *self.axes[1:]), by_scenario=False)

    def each(self, index: pd.Index) -> "Frame":
        """The frame with one more axis."""
        return replace(self, axes=(*self.axes, index))

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(map(len, self.axes))

    @property
    def dims(self) -> list[Any]:
        """The name of each axis."""
        return [axis.name for axis in self.axes]

    def __call__(self, values: Any) -> xr.DataArray:
        """Label numbers that broadcast to this frame."""
        return xr.DataArray(np.broadcast_to(values, self.shape), self._coords(), self.dims)

    def _coords(self) -> xr.Coordinates:
        if "coords" not in self.__dict__:
            self.__dict__["coords"] = xr.Coordinates(dict(zip(self.dims, self.axes, strict=True)))
        return self.__dict__["coords"]

    def variable(
        self,
        name: str,
        lower: Any = 0.0,
        upper: Any = np.inf,
        where: Any = True,
        integer: bool = False,
    ) -> LinearExpression:
        """Add a variable. As an expression it is 0 outside `where`."""
        arrays = [self(value) for value in (lower, upper, where)]
        if not arrays[2].any():
            return self.constant(0.0)
        if not self.by_scenario:
            arrays = [array.isel(scenario=0, drop=True) for array in arrays]
        mask = None if arrays[2].all() else arrays[2]
        if integer:
            self.model.add_variables(coords=arrays[0].coords, name=name, mask=mask, binary=True)
        else:
            self.model.add_variables(arrays[0], arrays[1], name=name, mask=mask)
        return self[name]

    def __getitem__(self, name: str) -> LinearExpression:
        """A variable of the model as an expression, 0 where it does not exist."""
        return self.terms(1.0, self.labels(name)[..., None])

    def labels(self, name: str) -> np.ndarray:
        """The labels of a variable on this frame, -1 where it does not exist."""
        if name not in self.model.variables:
            return np.full(self.shape, -1)
        labels = self.model.variables[name].labels
        values = labels.transpose(*(dim for dim in self.dims if dim in labels.dims)).to_numpy()
        for position, axis in enumerate(self.axes):
            if axis.name not in labels.dims:
                values = np.expand_dims(values, position)
            elif not labels.indexes[axis.name].equals(axis):
                found = labels.indexes[axis.name].get_indexer(axis)
                known = np.expand_dims(found >= 0, tuple(range(1, len(self.axes) - position)))
                values = np.where(known, values.take(found, position), -1)
        return np.broadcast_to(values, self.shape)

    def terms(self, coefficients: Any, labels: np.ndarray, constant: Any = 0.0) -> LinearExpression:
        """The expression whose terms lie along the last axis of the arrays."""
        labels = np.broadcast_to(labels, (*self.shape, labels.shape[-1]))
        coefficients = np.where(labels >= 0, coefficients, 0.0)
        dims = [*self.dims, "_term"]
        data = {
            "coeffs": (dims, coefficients),
            "vars": (dims, np.where(coefficients != 0, labels, -1)),
            "const": (self.dims, np.broadcast_to(constant, self.shape).astype(float)),
        }
        return LinearExpression(xr.Dataset(data, self._coords()), self.model)

    def constant(self, values: Any) -> LinearExpression:
        """An expression without variables."""
        return self.terms(0.0, np.full((*self.shape, 1), -1), values)

    def parts(self, expression: LinearExpression) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Coefficients, labels and constant of an expression, in this frame's order of axes."""
        data = expression.data.transpose(*(d for d in self.dims if d in expression.data.dims), ...)
        coefficients, labels, constant = (data[k].to_numpy() for k in ("coeffs", "vars", "const"))
        return np.where(labels >= 0, coefficients, 0.0), labels, np.nan_to_num(constant)

    def mapped(self, matrix: sp.sparray, expression: LinearExpression) -> LinearExpression:
        """A sparse matrix times an expression whose last axis it turns into this frame's last."""
        rows = sp.csr_array(matrix)
        if not rows.nnz:
            return self.constant(0.0)
        lengths = np.diff(rows.indptr)
        used = np.arange(lengths.max()) < lengths[:, None]
        source, weight = np.zeros(used.shape, dtype=int), np.zeros(used.shape)
        source[used], weight[used] = rows.indices, rows.data
        coefficients, labels, constant = replace(self, axes=self.axes[:-1]).parts(expression)
        return self.terms(
            (coefficients[..., source, :] * weight[..., None]).reshape(*self.shape, -1),
            labels[..., source, :].reshape(*self.shape, -1),
            (constant[..., source] * weight).sum(axis=-1),
        )

    def shifted(
        self, expression: LinearExpression, by: int, cyclic: bool, outside: Any = 0.0
    ) -> LinearExpression:
        """The expression `by` snapshots earlier; `outside` where that is beyond the horizon."""
        coefficients, labels, constant = (np.roll(a, by, axis=1) for a in self.parts(expression))
        if not cyclic:
            beyond = slice(None, by) if by > 0 else slice(by, None)
            labels[:, beyond], constant[:, beyond] = -1, outside
        return self.terms(coefficients, labels, constant)

    def window(self, name: str, length: Any, cyclic: bool) -> LinearExpression:
        """A variable summed over each asset's last `length` snapshots, this one included."""
        labels, snapshots = self.labels(name), self.shape[1]
        lags = np.arange(min(int(np.max(length)), snapshots))
        inside = (lags < np.reshape(length, (-1, 1))) & (
            cyclic | (lags <= np.arange(snapshots)[:, None, None])
        )
        return self.terms(inside * 1.0, np.stack([np.roll(labels, k, axis=1) for k in lags], -1))

    def require(self, name: str, rows: ConstraintBase, where: Any = True) -> None:
        """Add the rows that `where` selects."""
        mask = self(where)
        if mask.any():
            self.model.add_constraints(rows, name=name, mask=None if mask.all() else mask)

    def share(self, name: str, where: Any = True) -> None:
        """Make a variable the same in every scenario:  x[s] = x[first scenario]."""
        labels = self.labels(name)
        if len(labels) > 1:
            pairs = np.stack(np.broadcast_arrays(labels, labels[:1]), axis=-1)
            rows = self.terms(np.array([1.0, -1.0]), pairs) == 0
            self.require(name + SHARED, rows, where & (labels != labels[:1]))

    def once_if(self, shared: Any) -> np.ndarray:
        """Mask that keeps, of rows that are alike in all scenarios, those of the first."""
        first = np.arange(self.shape[0]).reshape(-1, *[1] * (len(self.axes) - 1)) == 0
        return first | ~np.asarray(shared)

    def expose(self, name: str, expression: LinearExpression) -> None:
        """Name an expression, for the methods, the result and the user's hook."""
        self.model.add_expressions(self.terms(*self.parts(expression)), name=name)

    def charge(self, cost_type: str, price: Any, amount: LinearExpression) -> None:
        """Add price x amount, summed over any assets, to each scenario and snapshot's cost."""
        if not np.any(price):
            return
        coefficients, labels, constant = self.parts(amount)
        price = np.broadcast_to(price, self.shape)
        hours = replace(self, axes=self.axes[:2])
        coefficients = (coefficients * price[..., None]).reshape(*hours.shape, -1)
        used = coefficients.any(axis=(0, 1))
        used[0] = True
        cost = hours.terms(
            coefficients[..., used],
            labels.reshape(*hours.shape, -1)[..., used],
            (constant * price).reshape(*hours.shape, -1).sum(axis=2),
        )
        self.costs.setdefault(cost_type, []).append(cost)
