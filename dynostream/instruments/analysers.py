"""Checks of how a gas analyser performs, and of how quickly a system responds."""

from typing import Literal

import numpy as np

from dynostream.arrays import Array, Floats
from dynostream.errors import InputError
from dynostream.instruments.made import Count, Gas, Made, NotNegative, pairs, share_pct
from dynostream.schema import Percent, Positive

ONLINE_S = 0.3  # R49 Annex 4, 9.4.6.1; 2017/654 Annex VI, 8.2.1.2


class Analyser(Made, frozen=True):
    """One range. `noise_ppm` is from peak to peak in 10 s, and the drifts are over an hour."""

    gas: Gas
    full_scale_ppm: Positive
    reference_ppm: tuple[NotNegative, ...]
    measured_ppm: tuple[float, ...]
    repeated_ppm: tuple[float, ...] = ()
    noise_ppm: NotNegative | None = None
    zero_drift_ppm: float | None = None
    span_drift_ppm: float | None = None
    detection_limit_ppm: NotNegative | None = None
    resolution_per_cm: Positive | None = None

    def validate(self) -> None:
        pairs(self.reference_ppm, self.measured_ppm, 1)

    @property
    def serves(self) -> tuple[str, ...]:
        return (self.gas,)

    @property
    def levels_ppm(self) -> Array:
        return np.array(self.reference_ppm)

    def of_tolerance_pct(self, tolerance_ppm: Floats) -> Array:
        return np.asarray(100 * np.abs(np.array(self.measured_ppm) - self.levels_ppm) / tolerance_ppm)

    @property
    def repeats(self) -> int | None:
        return len(self.repeated_ppm) or None

    @property
    def repeatability(self) -> float | None:
        """2.5 standard deviations."""
        spread = 2.5 * float(np.std(self.repeated_ppm, ddof=1)) if len(self.repeated_ppm) > 1 else None
        return share_pct(spread, self.full_scale_ppm)

    @property
    def noise(self) -> float | None:
        return share_pct(self.noise_ppm, self.full_scale_ppm)

    @property
    def zero_drift(self) -> float | None:
        return share_pct(self.zero_drift_ppm, self.full_scale_ppm)

    @property
    def span_drift(self) -> float | None:
        return share_pct(self.span_drift_ppm, self.full_scale_ppm)


class ResponseTime(Made, frozen=True):
    """Of an analyser with its sample line or, without a `gas`, of a partial-flow system with its exhaust flow meter.

    After a step, the response reaches 50 % at `transformation_s` and 90 % at `response_s`. It rises from 10 to 90 %.
    """

    gas: Gas | None = None
    response_s: NotNegative | None = None
    rise_s: NotNegative | None = None
    recording_hz: Positive | None = None
    step_pct: Percent | None = None
    steps: Count | None = None
    switching_s: NotNegative | None = None
    reference_s: NotNegative | None = None
    transformation_s: NotNegative | None = None
    look_ahead: bool | None = None

    def validate(self) -> None:
        if not self.gas and self.reference_s is None:
            raise InputError("give the analyser's gas; or reference_s, if this is a partial-flow system.")
        if not self.gas and (self.delay_s or 0) < 0:
            raise InputError("rise_s must not be above response_s, of which it is a part.")

    @property
    def serves(self) -> tuple[str, ...]:
        return (self.gas or "partial-flow",)

    @property
    def delay_s(self) -> float | None:
        """Until 10 % of the response."""
        return None if self.response_s is None or self.rise_s is None else self.response_s - self.rise_s

    @property
    def control(self) -> Literal["online", "look-ahead", "unknown"]:
        """What a partial-flow system needs. Its transformation time lies between its delay and its response time."""
        least, most = self.delay_s, self.response_s
        if self.transformation_s is not None:
            least = most = self.transformation_s
        if most is not None and most <= ONLINE_S:
            return "online"
        return "look-ahead" if least is not None and least > ONLINE_S else "unknown"
