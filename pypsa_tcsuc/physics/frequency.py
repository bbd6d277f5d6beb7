"""The frequency response of an island to a step loss, in closed form.

A response vector holds (M, D, R, F) along its last axis: inertia in MW s, then damping, governor
gain and its immediate part, each in MW per unit of frequency. With x the drop per unit and T the
turbine time:  M x' = P - (D + F) x - y  and  T y' = (R - F) x - y.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm


class Response(NamedTuple):
    """Magnitudes: Hz/s, Hz, s (inf without overshoot) and Hz."""

    rocof: np.ndarray
    nadir: np.ndarray
    nadir_time: np.ndarray
    steady_state: np.ndarray


def reduced(vectors: np.ndarray, turbine_time: float) -> np.ndarray:
    """The three numbers that decide the nadir: m = M / T, a = D + F and b = R - F."""
    inertia, damping, gain, prompt = np.moveaxis(np.asarray(vectors, dtype=float), -1, 0)
    return np.stack([inertia / turbine_time, damping + prompt, gain - prompt], axis=-1)


def _peak(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stiffness, and the time of the nadir in turbine times."""
    m, a, b = np.moveaxis(np.maximum(points, 0.0), -1, 0)
    q = 4 * m * b - (a - m) ** 2
    w = np.sqrt(np.abs(q))
    critical = (a > m) & (np.abs(q) < 1e-12 * (a - m) ** 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        time = np.select(
            [(b == 0) | ((q <= 0) & (a <= m)), m == 0, critical, q > 0],
            [np.inf, 0.0, 2 * m / (a - m), 2 * m / w * np.arctan2(w, a - m)],
            2 * m / w * np.log((a - m + w) / (2 * np.sqrt(m * b))),
        )
        overshoot = np.sqrt(b / m) * np.exp(-(m + a) * time / (2 * m))
        return np.select([np.isinf(time), m == 0], [a + b, a], (a + b) / (1 + overshoot)), time


def stiffness(points: np.ndarray) -> np.ndarray:
    """h(m, a, b): the MW of loss per unit of frequency at the nadir.

    It is homogeneous of degree 1 and rises with each of M, D, R and F, but is not concave.
    """
    return _peak(points)[0]


def response(
    vectors: np.ndarray, loss: np.ndarray | float, nominal: float, turbine_time: float
) -> Response:
    """What a loss of `loss` MW does to each response vector."""
    vectors = np.asarray(vectors, dtype=float)
    stiff, time = _peak(reduced(vectors, turbine_time))

    def drop(resistance: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(np.asarray(loss) > 0, nominal * loss / np.maximum(resistance, 0), 0.0)

    lasting = vectors[..., 1] + vectors[..., 2]
    return Response(drop(vectors[..., 0]), drop(stiff), time * turbine_time, drop(lasting))


def trajectory(
    vector: np.ndarray, loss: float, nominal: float, turbine_time: float, times: np.ndarray
) -> np.ndarray:
    """The drop in Hz at each time after the loss."""
    m, a, b = reduced(vector, turbine_time)
    scaled_times = np.asarray(times, dtype=float) / turbine_time
    if m == 0:
        return nominal * loss * (1 + b / a * np.exp(-(a + b) / a * scaled_times)) / (a + b)
    system = np.array([[-a / m, -1 / m, loss / m], [b, -1.0, 0.0], [0.0, 0.0, 0.0]])
    return nominal * expm(system * scaled_times[:, None, None])[:, 0, 2]
