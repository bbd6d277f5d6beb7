"""Whole statuses from an LP by rounding and solving again."""

from itertools import count

import numpy as np

from pypsa_tcsuc.methods.subproblem import Subproblem

#: A status this near to a whole number is whole.
WHOLE = 1e-5
#: A dive rounds up from this value, and for so many steps lets whole statuses still change.
_ROUND_UP, _FREE_STEPS = 0.35, 6
#: A rounding that multiplies the gross cost by this much has failed.
_HOPELESS = 3
_MOST_FAILURES = 10


def dive(lp: Subproblem, chosen: np.ndarray) -> bool:
    """Make the `chosen` statuses of a solved LP whole, a batch at a time and with no MILP.

    Returns False if that ends without a solution.
    """
    columns = lp.columns[chosen[lp.columns]]
    failures = 0
    # On an LP without a solution the dual simplex can stall for minutes, at ever higher costs.
    cutoff = _HOPELESS * (1 + np.abs(lp.workspace.program.cost) @ np.abs(lp.x))
    for step in count():
        values = lp.x[columns]
        is_whole = np.abs(values - values.round()) <= WHOLE
        if is_whole.all():
            break
        if step >= _FREE_STEPS:
            lp.limit(columns[is_whole], *[values[is_whole].round()] * 2)
        # Too little capacity costs far more than too much, so rounding leans up.
        batch = np.flatnonzero(~is_whole)[np.argsort(-np.abs(values - _ROUND_UP)[~is_whole])]
        batch = batch[: max(3, len(batch) // 3)]
        rounded = np.floor(values[batch]) + (values[batch] % 1 >= _ROUND_UP)
        # Units rounded both ways at once may contradict each other's minimum times.
        value, single = rounded[values[batch].argmax()], batch[[values[batch].argmax()]]
        side = batch[rounded == value]
        other = value + np.sign(values[single[0]] - value)
        if not _holds(lp, columns[side], value, cutoff):
            failures += 1
            tries = (value, other) if failures <= _MOST_FAILURES else ()
            if not any(_holds(lp, columns[single], to, cutoff) for to in tries):
                return False
    return True


def _holds(lp: Subproblem, columns: np.ndarray, value: float, cutoff: float) -> bool:
    """Fix columns if the LP then has a solution below the cutoff."""
    lp.limit(columns, *np.full((2, len(columns)), value))
    if lp.solve(cutoff=cutoff).x is None:
        lp.limit(columns, *lp.limits(columns))
        return False
    return True
