"""Checks of what weighs and counts particles."""

import numpy as np

from dynostream.arrays import Array
from dynostream.instruments.made import Made, NotNegative, errors_pct, pairs
from dynostream.schema import Percent, Positive


class Balance(Made, frozen=True):
    """`precision_ug` is a standard deviation. `filter_mm` is the diameter of the smallest filters that it weighs."""

    precision_ug: NotNegative
    resolution_ug: Positive
    filter_mm: Positive = 47.0

    @property
    def serves(self) -> tuple[str, ...]:
        return ("balance",)


class _OfCounter(Made, frozen=True):
    @property
    def serves(self) -> tuple[str, ...]:
        return ("pn",)


class ParticleCounter(_OfCounter, frozen=True):
    """Its readings are without a calibration factor."""

    reference_per_cm3: tuple[NotNegative, ...]
    measured_per_cm3: tuple[NotNegative, ...]
    efficiency_23nm_pct: Percent
    against_counter: bool = False

    def validate(self) -> None:
        pairs(self.reference_per_cm3, self.measured_per_cm3, 2)

    @property
    def points(self) -> int:
        return len(set(self.reference_per_cm3))

    @property
    def zero_points(self) -> int:
        return self.reference_per_cm3.count(0)

    @property
    def low_points(self) -> int:
        return sum(point < 1000 for point in set(self.reference_per_cm3))

    @property
    def deviation(self) -> Array:
        return errors_pct(self.reference_per_cm3, self.measured_per_cm3)

    @property
    def r_squared(self) -> float:
        """Of the line through the origin."""
        x, y = np.array(self.reference_per_cm3), np.array(self.measured_per_cm3)
        residual, spread = ((y - x * (x @ y) / (x @ x)) ** 2).sum(), ((y - y.mean()) ** 2).sum()
        return float(1 - residual / spread) if spread else 0.0


class ParticleRemover(_OfCounter, frozen=True):
    """The reduction factor at three sizes, and the mean factor of the first calibration."""

    reduction_30nm: Positive
    reduction_50nm: Positive
    reduction_100nm: Positive
    first_mean_reduction: Positive
    tetracontane_removed_pct: Percent
    solid_inlet_per_cm3: Positive | None = None
    tetracontane_inlet_per_cm3: Positive | None = None
    temperature_alarms: bool = False

    @property
    def ratio_30nm(self) -> float:
        return self.reduction_30nm / self.reduction_100nm

    @property
    def ratio_50nm(self) -> float:
        return self.reduction_50nm / self.reduction_100nm

    @property
    def change(self) -> float:
        mean = (self.reduction_30nm + self.reduction_50nm + self.reduction_100nm) / 3
        return 100 * (mean / self.first_mean_reduction - 1)


class ParticleZero(_OfCounter, frozen=True):
    """With a HEPA filter before the whole system, with one before the counter (the higher reading), and in room air."""

    system_per_cm3: NotNegative
    counter_per_cm3: NotNegative
    ambient_per_cm3: NotNegative
    temperature_error_k: float | None = None


class ParticleSystem(_OfCounter, frozen=True):
    """What its maker or the lab has found of the whole system, from the probe to the counter.

    The transfer tube leads to the remover, and the outlet tube from there to the counter. With
    `equivalent_penetration`, other tubes were shown to pass as many particles of 30 nm.
    """

    probe_diameters: Positive | None = None
    transfer_reynolds: Positive | None = None
    transfer_s: Positive | None = None
    outlet_mm: Positive | None = None
    outlet_s: Positive | None = None
    equivalent_penetration: bool = False
    first_diluter_c: float | None = None
    first_dilution: Positive | None = None
    counter_inlet_c: float | None = None
    resolution_per_cm3: Positive | None = None
    reporting_hz: Positive | None = None
    counter_response_s: Positive | None = None
    coincidence_pct: Percent | None = None
    efficiency_41nm_pct: Percent | None = None
    total_s: Positive | None = None
    step_pct: Percent | None = None
    switching_s: NotNegative | None = None
