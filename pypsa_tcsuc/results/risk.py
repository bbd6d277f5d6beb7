"""Costs over scenarios, weighed by a risk preference."""

import numpy as np

from pypsa_tcsuc.options import Risk


def conditional_value_at_risk(costs: np.ndarray, probability: np.ndarray, alpha: float) -> float:
    """The mean cost of the dearest 1 - alpha of the probability."""
    order = np.argsort(-costs)
    in_tail = np.diff(np.minimum(np.cumsum(probability[order]), 1 - alpha), prepend=0.0)
    return float(costs[order] @ in_tail / (1 - alpha))


def risk_adjusted(costs: np.ndarray, probability: np.ndarray, risk: Risk | None) -> float:
    """(1 - omega) x expected cost + omega x CVaR; the expected cost without a preference."""
    expected = float(probability @ costs)
    if risk is None:
        return expected
    tail = conditional_value_at_risk(costs, probability, risk.alpha)
    return (1 - risk.omega) * expected + risk.omega * tail
