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
_DEAR, _HOPELESS = 0.01, 2.0
_MOST_SINGLES = 30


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
        tries = [(side, value, _DEAR), (single, value, _DEAR), (single, other, _DEAR)]
        tries += [(single, max(value, other), _HOPELESS), (single, min(value, other), _HOPELESS)]
        before = cost
        for which, to, share in tries[len(side) == 1 :]:
            if (cost := _fixed(lp, columns[which], to, before + share * gross)) < math.inf:
                singles += which is single and len(side) > 1
                break
    return cost < math.inf and bool(whole.all())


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
