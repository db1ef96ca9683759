"""Lays out a chart for `templates/chart.html`. Positions are per cent of the plot, so it fits any width."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from dynostream.arrays import Array, stretches

_MOST_POINTS = 1000
_TIME_STEPS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21_600, 43_200, 86_400)


@dataclass(frozen=True)
class Series:
    """`style` is a class of the style sheet. With `notes` each point is a dot, and with `marked` some stand out."""

    label: str
    x: Array
    y: Array
    style: str = "s0"
    notes: Sequence[str] = ()
    marked: Sequence[bool] = ()


@dataclass(frozen=True)
class Level:
    label: str
    y: float
    style: str = "limit"


class Chart:
    """`x` is seconds of a test, or with `dated` Unix seconds."""

    def __init__(
        self,
        title: str,
        unit: str,
        series: Sequence[Series],
        levels: Sequence[Level] = (),
        x_range: tuple[float, float] | None = None,
        dated: bool = False,
        from_zero: bool = False,
    ) -> None:
        self.title, self.unit, self.series, self.levels, self._dated = title, unit, series, levels, dated
        self.empty = not any(np.isfinite(s.y).any() for s in series)
        if self.empty:
            return
        xs = np.concatenate([s.x for s in series])
        ys = np.concatenate([*(s.y[np.isfinite(s.y)] for s in series), [level.y for level in levels]])
        self._left, self._right = x_range or (float(xs.min()), float(xs.max()))
        margin = max(1.0, 0.04 * (self._right - self._left)) if dated or self._right == self._left else 0
        self._left, self._right = self._left - margin, self._right + margin
        low, high = float(ys.min()), float(ys.max())
        if from_zero:
            low, high = min(low, 0), max(high, 0)
        if high - low <= 1e-6 * abs(high):
            low, high = low - (abs(low) * 0.01 or 1), high + (abs(high) * 0.01 or 1)
        self._step = _round_step((high - low) / 4)
        self._low, self._high = low - 0.06 * (high - low), high + 0.06 * (high - low)

    def across(self, x: float) -> str:
        return f"{100 * (x - self._left) / (self._right - self._left):.2f}%"

    def down(self, y: float) -> str:
        return f"{100 * (self._high - y) / (self._high - self._low):.2f}%"

    def y_ticks(self) -> list[tuple[str, str]]:
        digits = max(0, -math.floor(math.log10(self._step)))
        plain = digits <= 5 and max(-self._low, self._high) < 1e6
        ticks = _multiples(self._step, self._low, self._high)
        return [(self.down(y), f"{y:.{digits}f}" if plain else f"{y:.3g}") for y in ticks]

    def x_ticks(self) -> list[tuple[str, str]]:
        least = (self._right - self._left) / 5
        step = next((s for s in _TIME_STEPS_S if s >= least), math.ceil(least / 86_400) * 86_400)
        ticks = _multiples(step, self._left, self._right)
        if not self._dated:
            return [(self.across(x), f"{x:.0f} s") for x in ticks]
        form = "%d %b" if step >= 86_400 else "%H:%M" if step >= 60 else "%H:%M:%S"
        return [(self.across(x), datetime.fromtimestamp(x, UTC).strftime(form)) for x in ticks]

    def path(self, series: Series) -> str:
        """In a box of 1000 by 1000. A missing value breaks the line."""
        x, y = _thinned(series.x, series.y)
        across = np.rint(1000 * (x - self._left) / (self._right - self._left)).tolist()
        down = np.rint(1000 * (self._high - y) / (self._high - self._low)).tolist()
        return "".join(
            "M" + " ".join(f"{across[i]:.0f},{down[i]:.0f}" for i in range(first, past)) + "h0"
            for first, past in stretches(np.isfinite(y))
        )

    def dots(self, series: Series) -> list[tuple[str, str, str, bool]]:
        marked = series.marked or [False] * len(series.notes)
        points = zip(series.x.tolist(), series.y.tolist(), series.notes, marked, strict=False)
        return [(self.across(x), self.down(y), note, mark) for x, y, note, mark in points if math.isfinite(y)]


def _round_step(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least * 0.8)


def _multiples(step: float, low: float, high: float) -> list[float]:
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _thinned(x: Array, y: Array) -> tuple[Array, Array]:
    """Keeps the lowest and the highest of each stretch, so that no peak is lost."""
    size = math.ceil(2 * len(y) / _MOST_POINTS)
    if size <= 2:
        return x, y
    firsts = np.arange(0, len(y), size)
    lasts = np.minimum(firsts + size, len(y)) - 1
    low, high = np.fmin.reduceat(y, firsts), np.fmax.reduceat(y, firsts)
    rising = y[firsts] <= y[lasts]
    ends = np.where(rising, low, high), np.where(rising, high, low)
    return np.column_stack((x[firsts], x[lasts])).ravel(), np.column_stack(ends).ravel()
