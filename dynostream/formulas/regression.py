"""The least-squares line by which cycles and instruments are judged (eq. 11, 106 and 107)."""

from dataclasses import dataclass

import numpy as np

from dynostream.arrays import Array

__all__ = ["Line", "fit"]


@dataclass(frozen=True)
class Line:
    slope: float
    intercept: float
    standard_error: float
    r_squared: float


def fit(reference: Array, actual: Array) -> Line | None:
    """Actual on reference, over the pairs that have both. None for under three pairs or one reference value."""
    both = ~np.isnan(reference + actual)
    x, y = reference[both], actual[both]
    if len(x) < 3 or x.min() == x.max():
        return None
    dx, dy = x - x.mean(), y - y.mean()
    slope = float((dx * dy).sum() / (dx * dx).sum())
    residual, spread = float(((dy - slope * dx) ** 2).sum()), float((dy * dy).sum())
    r_squared = 1 - residual / spread if spread else 0.0
    return Line(slope, float(y.mean() - slope * x.mean()), (residual / (len(x) - 2)) ** 0.5, r_squared)
