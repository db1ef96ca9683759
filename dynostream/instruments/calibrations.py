"""Checks that hold an instrument's readings against reference values."""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from dynostream.arrays import Array, Mask
from dynostream.errors import InputError
from dynostream.formulas.regression import Line, fit
from dynostream.instruments.made import Count, Gas, Made, NotNegative, errors_pct, pairs, share_pct
from dynostream.schema import Percent, Positive

System = Literal[
    "speed", "torque", "fuel-flow", "air-flow", "exhaust-flow", "diluent-flow", "diluted-exhaust-flow", "sample-flow",
    "gas-analyser", "gas-divider", "temperature", "pressure", "balance", "humidity",
]  # fmt: skip
Compared = Literal[
    "speed", "torque", "exhaust-flow", "diluted-exhaust-flow", "sample-flow", "equivalent-flow", "gas-divider", "cvs",
    "secondary-dilution", "chemical-balance", "partial-flow", "pre-test", "counter-flow",
]  # fmt: skip

_SERVES = {
    # A logged exhaust flow may have been worked out from these two.
    "fuel-flow": ("fuel-flow", "exhaust-flow"),
    "air-flow": ("air-flow", "exhaust-flow"),
    "gas-analyser": ("gas",),
    "equivalent-flow": ("partial-flow",),
    "pre-test": ("differential-flow",),
    "diluent-flow": ("cvs", "partial-flow"),
    "sample-flow": ("cvs", "partial-flow"),
    "counter-flow": ("pn",),
    **dict.fromkeys(("cvs", "secondary-dilution"), ("cvs",)),
    **{name: (name,) for name in ("exhaust-flow", "diluted-exhaust-flow", "balance", "partial-flow")},
}


class Linearity(Made, frozen=True):
    """`maximum` is the highest value expected in a test. `gas` and `principle` are those of a gas analyser.

    Torque was calibrated with `weights`. A simulator may stand in for a temperature sensor: `simulator_pct` and
    `sensor_pct` are their uncertainties, of the highest temperature.
    """

    system: System
    maximum: Positive
    reference: tuple[float, ...]
    measured: tuple[float, ...]
    gas: Gas | None = None
    principle: Literal["ftir", "nduv"] | None = None
    recording_hz: Positive | None = None
    weights: Count | None = None
    simulator_pct: Percent | None = None
    sensor_pct: Percent | None = None

    def validate(self) -> None:
        pairs(self.reference, self.measured, 3)
        if (self.gas or self.principle) and self.system != "gas-analyser":
            raise InputError('gas and principle belong to system = "gas-analyser". Remove them.')

    @property
    def serves(self) -> tuple[str, ...]:
        return (self.gas,) if self.gas else _SERVES.get(self.system, ())

    @property
    def line(self) -> Line:
        line = fit(np.array(self.reference), np.array(self.measured))
        assert line is not None
        return line

    @property
    def points(self) -> int:
        return len(set(self.reference))

    @property
    def zero_points(self) -> int:
        return self.reference.count(0)

    @property
    def reach(self) -> float:
        """A vacuum may be written as negative pressures."""
        return 100 * (max(self.reference) if max(self.reference) > 0 else -min(self.reference)) / self.maximum

    @property
    def offset(self) -> float:
        """At the lowest point, in the unit of the readings."""
        line = self.line
        return abs(min(self.reference) * (line.slope - 1) + line.intercept)


class CalibrationCurve(Made, frozen=True):
    """`response` is in any unit; the curve turns it into a concentration.

    `low_range` marks an analyser's lowest range, or one that is used below 15 % of its full scale.
    """

    full_scale: Positive
    nominal: tuple[NotNegative, ...]
    response: tuple[float, ...]
    degree: Annotated[int, Meta(ge=1, le=5)] = 1
    analyser: Literal["exhaust", "tracer"] = "exhaust"
    gas: Gas | None = None
    unit: Literal["ppm", "%"] = "ppm"
    low_range: bool = False

    def validate(self) -> None:
        pairs(self.response, self.nominal, self.degree + 2)

    @property
    def serves(self) -> tuple[str, ...]:
        return ("tracer",) if self.analyser == "tracer" else (self.gas or "gas",)

    @property
    def shares(self) -> Array:
        return np.asarray(np.array(self.nominal) / self.full_scale)

    @property
    def full_scale_ppm(self) -> float:
        return self.full_scale * (1e4 if self.unit == "%" else 1)

    @property
    def points(self) -> int:
        return len(set(self.nominal) - {0})

    @property
    def highest_point(self) -> float:
        return 100 * max(self.nominal) / self.full_scale

    @property
    def zero(self) -> float | None:
        return self.off_scale_pct(self.shares == 0)

    def points_between(self, lowest: float, below: float) -> int:
        """Other than zero; the bounds are shares of the full scale."""
        return int(((self.shares > 0) & (self.shares >= lowest) & (self.shares < below)).sum())

    def off_reading_pct(self, lowest: float = 0, below: float = np.inf) -> float | None:
        """The curve's worst deviation from the points between two shares of the full scale."""
        among = (self.shares > 0) & (self.shares >= lowest) & (self.shares < below)
        return float(100 * (self._off()[among] / np.array(self.nominal)[among]).max()) if among.any() else None

    def off_scale_pct(self, among: Mask) -> float | None:
        return float(100 * (self._off()[among] / self.full_scale).max()) if among.any() else None

    def _off(self) -> Array:
        response, nominal = np.array(self.response), np.array(self.nominal)
        return np.asarray(np.abs(np.polynomial.Polynomial.fit(response, nominal, self.degree)(response) - nominal))


class Accuracy(Made, frozen=True):
    """A system's readings, and the true values in the same unit.

    `stable` says that a partial-flow system's records show its calibration to hold. `verified_at_pct` is the share of
    an analyser's full scale at which a divider's blend was compared with a cylinder; without it, the divider was
    checked with a linear analyser. `for_linearity` marks a divider that blends the gases of linearity checks.
    """

    system: Compared
    reference: tuple[Positive, ...]
    measured: tuple[Positive, ...]
    full_scale: Positive | None = None
    dilution_ratios: tuple[Positive, ...] = ()
    stable: bool = False
    blend_tolerance_pct: Percent | None = None
    reference_tolerance_pct: Percent | None = None
    contamination_ppm: NotNegative | None = None
    verified_at_pct: Percent | None = None
    for_linearity: bool = False
    weighing_g: Positive | None = None
    injection_min: Positive | None = None

    def validate(self) -> None:
        pairs(self.reference, self.measured, 1)
        if self.dilution_ratios and len(self.dilution_ratios) != len(self.reference):
            raise InputError("dilution_ratios: expected one for each reference value.")

    @property
    def serves(self) -> tuple[str, ...]:
        return _SERVES.get(self.system, ())

    @property
    def errors(self) -> Array:
        return errors_pct(self.reference, self.measured)

    @property
    def points(self) -> int:
        return len(set(self.reference))


class LambdaSensor(Made, frozen=True):
    reference: tuple[Positive, ...]
    measured: tuple[Positive, ...]

    def validate(self) -> None:
        pairs(self.reference, self.measured, 1)

    @property
    def serves(self) -> tuple[str, ...]:
        return ("lambda", "exhaust-flow")

    def worst_pct(self, lowest: float, below: float) -> float | None:
        reference, measured = np.array(self.reference), np.array(self.measured)
        errors = (100 * (measured - reference) / measured)[(reference >= lowest) & (reference < below)]
        return float(max(errors, key=abs)) if len(errors) else None


class SpanCheck(Made, frozen=True):
    """An analyser's responses before it is adjusted for a test, all in one unit."""

    gas: Gas
    full_scale: Positive
    span_gas: Positive
    zero: float
    span: float

    @property
    def serves(self) -> tuple[str, ...]:
        return (self.gas,)

    @property
    def deviation(self) -> Array:
        return np.asarray(100 * np.array([self.zero, self.span - self.span_gas]) / self.full_scale)

    @property
    def span_share(self) -> float | None:
        return share_pct(self.span_gas, self.full_scale)


class Opacimeter(Made, frozen=True):
    """Readings of neutral-density filters. All figures in % are of opacity."""

    reference_pct: tuple[Percent, ...]
    measured_pct: tuple[float, ...]
    zero_drift_pct: float | None = None
    resolution_pct: Positive | None = None
    resolution_per_m: Positive | None = None
    filter_tolerance_pct: Percent | None = None
    filter_age_months: NotNegative | None = None
    range_pct: Positive | None = None
    range_per_m: Positive | None = None

    def validate(self) -> None:
        pairs(self.reference_pct, self.measured_pct, 1)

    @property
    def serves(self) -> tuple[str, ...]:
        return ("smoke",)

    @property
    def points(self) -> int:
        return len(set(self.reference_pct) - {0})

    @property
    def deviation(self) -> Array:
        return np.asarray(np.subtract(self.measured_pct, self.reference_pct))
