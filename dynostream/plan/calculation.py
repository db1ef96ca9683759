"""A calculation as a list of named steps, so that what is computed, reported and explained cannot part."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dynostream.arrays import Array, Floats, Mask

Formula = Callable[..., Floats]


@dataclass(frozen=True)
class Step:
    """`formula` of `inputs`, which name channels or earlier steps.

    The outcome is kept point by point, or reduced `over` the points to one number for the test. The points
    are the time grid, or the modes of a modal test.
    """

    name: str
    unit: str
    method: str
    clause: str
    formula: Formula
    inputs: tuple[str, ...]
    over: Literal["integral", "mean"] | None = None
    bundle: bool = False  # an iteration's several results, a row each, which later steps pick from


def unchanged(value: Floats) -> Floats:
    return value


class Calculation:
    def __init__(self) -> None:
        self.steps: dict[str, Step] = {}

    def add(self, step: Step) -> str:
        """Returns the step's name, for use as a later step's input. A name is defined once."""
        self.steps.setdefault(step.name, step)
        return step.name

    def rename(self, name: str, new_name: str) -> str:
        """Frees the name of a step that no other has used yet."""
        return self.add(replace(self.steps.pop(name), name=new_name))

    def needed_for(self, names: Iterable[str]) -> set[str]:
        """`names` and every step and channel behind them."""
        needed = set(names)
        for step in reversed(self.steps.values()):
            if step.name in needed:
                needed.update(step.inputs)
        return needed

    def following(self, names: Iterable[str]) -> set[str]:
        """`names` and every step that depends on them."""
        found = set(names)
        for step in self.steps.values():
            if not found.isdisjoint(step.inputs):
                found.add(step.name)
        return found

    def is_instantaneous(self, name: str) -> bool:
        """Whether a moment's samples are all that the step needs, so that it can be shown live."""
        steps = [self.steps[needed] for needed in self.needed_for([name]) if needed in self.steps]
        return name in self.steps and not any(s.over or (not s.inputs and np.ndim(s.formula())) for s in steps)

    def run(
        self,
        channels: Mapping[str, Floats],
        points: int,
        period_s: float,
        only: set[str] | None = None,
        weights: Array | None = None,
    ) -> "Values":
        """With `weights` the points are modes: a mean is weighted, and has no value if a mode is missing."""
        values = Values(self, points, dict(channels), {})
        with np.errstate(all="ignore"):
            for step in self.steps.values():
                if only is not None and step.name not in only:
                    continue
                outcome = step.formula(*(np.asarray(values[name]) for name in step.inputs))
                outcome = np.where(np.isfinite(outcome), outcome, np.nan)
                if step.over:
                    series = np.broadcast_to(outcome, points)
                    if weights is not None:
                        values.present[step.name] = ~np.isnan(series[weights > 0])
                        outcome = np.asarray((series * weights)[weights > 0].sum())
                    else:
                        present = values.present[step.name] = ~np.isnan(series)
                        weight = period_s if step.over == "integral" else 1 / max(1, int(present.sum()))
                        outcome = np.asarray(series[present].sum() * weight if present.any() else np.nan)
                values.by_name[step.name] = outcome if outcome.ndim else float(outcome)
        return values


@dataclass(frozen=True)
class Values:
    """Every channel and step of one run, and for each step over the points those that went into it."""

    calculation: Calculation
    points: int
    by_name: dict[str, Floats]
    present: dict[str, Mask]

    def __getitem__(self, name: str) -> Floats:
        return self.by_name[name]

    def totals(self) -> "Values":
        """Without the steps that have a value for each point."""
        return replace(self, by_name={name: v for name, v in self.by_name.items() if np.size(v) == 1}, present={})

    def series(self, name: str) -> Array:
        return np.broadcast_to(self[name], self.points)

    def number(self, name: str | None) -> float | None:
        """None for a step that has no value, or is not there."""
        return optional(self.by_name.get(name or "", np.nan))

    def spread(self, name: str) -> tuple[float, float, float] | None:
        """Mean, lowest and highest, where there is any value."""
        return spread(self[name])

    def coverage(self, name: str) -> float:
        """The share of the test's points at which everything that `name` needs was present."""
        masks = [self.present[step] for step in self.calculation.needed_for([name]) if step in self.present]
        return float(np.logical_and.reduce(masks).mean()) if masks else 1.0


def optional(value: Floats) -> float | None:
    return float(value) if np.isfinite(value) else None


def spread(series: Floats) -> tuple[float, float, float] | None:
    values = np.atleast_1d(series)
    values = values[~np.isnan(values)]
    return (float(values.mean()), float(values.min()), float(values.max())) if len(values) else None
