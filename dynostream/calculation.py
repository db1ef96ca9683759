"""A calculation as a list of named steps, so that what is computed and what is reported cannot part."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dynostream.arrays import Floats, Mask

Formula = Callable[..., Floats]


@dataclass(frozen=True)
class Step:
    """`formula` of `inputs`, which name channels or earlier steps.

    The outcome is kept point by point, or reduced `over_time` to one number for the test.
    """

    name: str
    unit: str
    method: str
    clause: str
    formula: Formula
    inputs: tuple[str, ...]
    over_time: Literal["integral", "mean"] | None = None


def unchanged(value: Floats) -> Floats:
    return value


class Calculation:
    """Each method that adds a step returns the step's name, for use as a later step's input."""

    def __init__(self) -> None:
        self.steps: dict[str, Step] = {}

    def _add(self, step: Step) -> str:
        self.steps.setdefault(step.name, step)
        return step.name

    def constant(self, name: str, unit: str, method: str, clause: str, value: float) -> str:
        return self._add(Step(name, unit, method, clause, lambda: value, ()))

    def derive(self, name: str, unit: str, method: str, clause: str, formula: Formula, *inputs: str) -> str:
        return self._add(Step(name, unit, method, clause, formula, inputs))

    def integral(self, name: str, unit: str, method: str, clause: str, formula: Formula, *inputs: str) -> str:
        """The sum of `formula` times the seconds that each point stands for. Missing points add nothing."""
        return self._add(Step(name, unit, method, clause, formula, inputs, "integral"))

    def mean(self, name: str, unit: str, method: str, clause: str, of: str) -> str:
        return self._add(Step(name, unit, method, clause, unchanged, (of,), "mean"))

    def needed_for(self, names: Iterable[str]) -> set[str]:
        """`names` and every step and channel behind them."""
        needed = set(names)
        for step in reversed(self.steps.values()):
            if step.name in needed:
                needed.update(step.inputs)
        return needed

    def run(
        self, channels: Mapping[str, Floats], points: int, period_s: float, only: set[str] | None = None
    ) -> "Values":
        values = Values(self, points, dict(channels), {})
        with np.errstate(all="ignore"):
            for step in self.steps.values():
                if only is not None and step.name not in only:
                    continue
                outcome = step.formula(*(np.asarray(values[name]) for name in step.inputs))
                outcome = np.where(np.isfinite(outcome), outcome, np.nan)
                if step.over_time:
                    series = np.broadcast_to(outcome, points)
                    present = values.present[step.name] = ~np.isnan(series)
                    weight = period_s if step.over_time == "integral" else 1 / max(1, int(present.sum()))
                    outcome = np.asarray(series[present].sum() * weight if present.any() else np.nan)
                values.by_name[step.name] = outcome if outcome.ndim else float(outcome)
        return values


@dataclass(frozen=True)
class Values:
    """Every channel and step of one run, and for each step over time the points that went into it."""

    calculation: Calculation
    points: int
    by_name: dict[str, Floats]
    present: dict[str, Mask]

    def __getitem__(self, name: str) -> Floats:
        return self.by_name[name]

    def number(self, name: str) -> float | None:
        value = float(self[name])
        return None if np.isnan(value) else value

    def spread(self, name: str) -> tuple[float, float, float] | None:
        """Mean, lowest and highest, where there is any value."""
        values = np.atleast_1d(self[name])
        values = values[~np.isnan(values)]
        return (float(values.mean()), float(values.min()), float(values.max())) if len(values) else None

    def coverage(self, name: str) -> float:
        """The share of the test's points at which everything that `name` needs was present."""
        masks = [self.present[step] for step in self.calculation.needed_for([name]) if step in self.present]
        return float(np.logical_and.reduce(masks).mean()) if masks else 1.0
