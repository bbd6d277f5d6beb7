"""Whole statuses from an LP by rounding and solving again."""

import math
from itertools import count

import numpy as np

from pypsa_tcsuc.methods.subproblem import Subproblem

#: A status this near to a whole number is whole.
WHOLE = 1e-5
#: A dive rounds up from this value, and for so many steps lets whole statuses still change.
_ROUND_UP, _FREE_STEPS = 0.35, 6
#: Roundings that add the first share of the gross cost are tried last, and the second never: on an
#: LP without a solution the dual simplex can stall for minutes, at ever higher costs.
_DEAR, _HOPELESS = 0.002, 2.0
_MOST_SINGLES, _FEW = 30, 6


def is_whole(values: np.ndarray) -> np.ndarray:
    """Mask of the values that are whole numbers."""
    return np.abs(values - values.round()) <= WHOLE


def dive(lp: Subproblem, chosen: np.ndarray) -> bool:
    """Make the `chosen` statuses of an LP whole, a batch at a time and with no MILP.

    Returns False if that ends without a solution.
    """
    columns, cost, singles = lp.columns[chosen[lp.columns]], lp.solve().objective, 0
    gross = 1 + np.abs(lp.workspace.program.cost * lp.x)[lp.columns].sum()
    for step in count():
        values = lp.x[columns]
        whole = is_whole(values)
        if whole.all() or cost == math.inf or singles > _MOST_SINGLES:
            break
        if step >= _FREE_STEPS:
            lp.limit(columns[whole], *[values[whole].round()] * 2)
        # Too little capacity costs far more than too much, so rounding leans up.
        batch = np.flatnonzero(~whole)[np.argsort(-np.abs(values - _ROUND_UP)[~whole])]
        batch = batch[: max(3, len(batch) // 3)]
        rounded = np.floor(values[batch]) + (values[batch] % 1 >= _ROUND_UP)
        # Units rounded both ways at once may contradict each other's minimum times.
        value, single = rounded[values[batch].argmax()], batch[[values[batch].argmax()]]
        side, other = batch[rounded == value], value + np.sign(values[single[0]] - value)
        dear, hopeless = (cost + share * gross for share in (_DEAR, _HOPELESS))
        cost = _fixed(lp, columns[side], value, dear) if len(side) > 1 else math.inf
        if cost == math.inf and len(side) > _FEW:
            pushes = _DEAR * gross / len(side) / (values[side] - value)
            cost = _fixed_apart(lp, columns[side], pushes, (value, other), dear)
        if cost < math.inf:
            continue
        singles += len(side) > 1
        tries = [(value, dear), (other, dear)]
        tries += [(max(value, other), hopeless), (min(value, other), hopeless)]
        for to, cutoff in tries:
            if (cost := _fixed(lp, columns[single], to, cutoff)) < math.inf:
                break
    return cost < math.inf and bool(whole.all())


def hold(lp: Subproblem, chosen: np.ndarray) -> bool:
    """Fix the `chosen` statuses at their rounded values. Returns whether a solution is left."""
    columns = lp.columns[chosen[lp.columns]]
    lp.limit(columns, *[lp.x[columns].round()] * 2)
    return lp.solve().x is not None


def _fixed(lp: Subproblem, columns: np.ndarray, value: float, cutoff: float) -> float:
    """Fix columns, and return the LP's cost. If that is not below the cutoff: undo it, and inf."""
    lower, upper = lp.limits(columns)
    if lower.max() > value + WHOLE or upper.min() < value - WHOLE:
        return math.inf
    lp.limit(columns, *np.full((2, len(columns)), value))
    if (cost := lp.solve(cutoff=cutoff).objective) < cutoff:
        return cost
    lp.limit(columns, lower, upper)
    return math.inf


def _fixed_apart(
    lp: Subproblem,
    columns: np.ndarray,
    pushes: np.ndarray,
    ends: tuple[float, float],
    cutoff: float,
) -> float:
    """For a batch that cannot all go to the first end: fix there those that a price moves there.

    The rest go to the second end. Returns the LP's cost, or inf if neither group could be fixed.
    """
    lp.surcharge(columns, pushes)
    is_solved = lp.solve().x is not None
    lp.surcharge(columns, 0.0)
    yields, cost = np.abs(lp.x[columns] - ends[0]) <= WHOLE, math.inf
    for group, value in zip((yields, ~yields), ends, strict=True):
        if is_solved and group.any() and not yields.all():
            found = _fixed(lp, columns[group], value, cutoff)
            cost = found if found < math.inf else cost
    return cost
