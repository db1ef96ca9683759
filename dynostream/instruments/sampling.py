"""Checks of what brings a gas to its analyser: lines, dryers, dilution systems and cylinders."""

import datetime
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from dynostream.arrays import Array
from dynostream.errors import InputError
from dynostream.formulas.humidity import saturation_pressure_kpa
from dynostream.instruments.made import Count, Gas, Made, NotNegative, errors_pct, pairs, share_pct
from dynostream.schema import Percent, Positive

_CARBON_G_PER_MOL = 12.011
_WATER_PER_AIR_G_PER_KG = 622


class Leak(Made, frozen=True):
    """The leak's flow; the rise in pressure of the evacuated system; or a span gas as read through the probe.

    The rise was watched for `wait_min`, on a gauge with `resolution_kpa`. `repeatability_pct` is the analyser's.
    """

    in_use_l_per_min: Positive
    leak_l_per_min: NotNegative | None = None
    rise_kpa_per_min: NotNegative | None = None
    volume_l: Positive | None = None
    pressure_kpa: Annotated[float, Meta(ge=40, le=120)] | None = None
    vacuum_kpa: NotNegative | None = None
    span_gas: Positive | None = None
    span_reading: NotNegative | None = None
    sampling: Literal["raw", "dilute"] | None = None
    repeatability_pct: Percent | None = None
    volume_tolerance_pct: Percent | None = None
    wait_min: Positive | None = None
    resolution_kpa: Positive | None = None

    def validate(self) -> None:
        given = [self.leak_l_per_min, self.rise_kpa_per_min, self.span_reading]
        if given.count(None) != 2 or (self.leak is None and self.recovery is None):
            raise InputError(
                "give leak_l_per_min; or else rise_kpa_per_min with volume_l and pressure_kpa; "
                "or else span_reading with span_gas."
            )
        if (self.wait_min or self.resolution_kpa) and self.resolved is None:
            raise InputError("give wait_min and resolution_kpa together, and with volume_l and pressure_kpa.")

    @property
    def serves(self) -> tuple[str, ...]:
        return (self.sampling or "gas",)

    @property
    def leak(self) -> float | None:
        leak = self.leak_l_per_min
        if self.rise_kpa_per_min is not None and self.volume_l and self.pressure_kpa:
            leak = self.rise_kpa_per_min * self.volume_l / self.pressure_kpa
        return share_pct(leak, self.in_use_l_per_min)

    @property
    def recovery(self) -> float | None:
        return share_pct(self.span_reading, self.span_gas)

    @property
    def resolved(self) -> float | None:
        """By how many steps of the gauge a leak of 0.5 % would have raised the pressure."""
        if not (self.wait_min and self.resolution_kpa and self.volume_l and self.pressure_kpa):
            return None
        return 0.005 * self.in_use_l_per_min * self.wait_min / self.volume_l * self.pressure_kpa / self.resolution_kpa


class Dryer(Made, frozen=True):
    """The sample at its outlet; and NO2 without the dryer and after it, corrected for the water that is left.

    In between, the dryer is wetted with gas of `wetting_dew_point_k`. With `converter_first`, no NO2 reaches it.
    """

    dew_point_k: Annotated[float, Meta(ge=200, le=333)]
    pressure_kpa: Annotated[float, Meta(ge=40, le=300)]
    membrane: bool = False
    no2_reference_ppm: Positive | None = None
    no2_dried_ppm: NotNegative | None = None
    wetting_dew_point_k: Positive | None = None
    converter_first: bool = False

    def validate(self) -> None:
        if (self.no2_reference_ppm is None) != (self.no2_dried_ppm is None):
            raise InputError("give both no2_reference_ppm and no2_dried_ppm, or neither.")

    @property
    def serves(self) -> tuple[str, ...]:
        return ("dry",)

    @property
    def water(self) -> float:
        return 100 * float(saturation_pressure_kpa(self.dew_point_k)) / self.pressure_kpa

    @property
    def humidity(self) -> float:
        return _WATER_PER_AIR_G_PER_KG * self.water / (100 - self.water)

    @property
    def no2_penetration(self) -> float | None:
        return share_pct(self.no2_dried_ppm, self.no2_reference_ppm)


class CvsCalibration(Made, frozen=True):
    """At each point the measured V0, Kv or Cd and, but for a CFV, what the calibration's equation gives.

    R96 has a sequence for each `calculation`. The molar one may leave out a venturi's `omitted` last points.
    `intercepts` are a pump's D0 from its slowest speed up. Critical venturis give `combinations` of flow.
    """

    meter: Literal["pdp", "cfv", "ssv"]
    measured: tuple[Positive, ...]
    fitted: tuple[Positive, ...] = ()
    leak_pct: Percent | None = None
    temperature_swing_pct: Percent | None = None
    reference_tolerance_pct: Percent | None = None
    propane_exponent: float | None = None
    propane_deviation_pct: float | None = None
    calculation: Literal["mass", "molar"] = "mass"
    omitted: Annotated[int, Meta(ge=0)] = 0
    standard_error_pct: NotNegative | None = None
    r_squared: Annotated[float, Meta(ge=0, le=1)] | None = None
    intercepts: tuple[Positive, ...] = ()
    propane_flows: Count | None = None
    combinations: Count = 1

    def validate(self) -> None:
        if self.kept_points < 2:
            raise InputError("measured: expected two or more points that are not omitted.")
        if self.fitted:
            pairs(self.measured, self.fitted, 1)

    @property
    def serves(self) -> tuple[str, ...]:
        return ("cvs",)

    @property
    def points(self) -> int:
        return len(self.measured)

    @property
    def deviation(self) -> Array | None:
        return errors_pct(self.measured, self.fitted) if self.fitted else None

    @property
    def kept_points(self) -> int:
        return self.points - self.omitted

    @property
    def intercept_rise(self) -> Array:
        """From each speed to the next slower one."""
        return np.asarray(-np.diff(self.intercepts))

    def scatter_pct(self, points: int) -> float:
        """The standard deviation of the first `points`, in % of their mean."""
        return float(100 * np.std(self.measured[:points], ddof=1) / np.mean(self.measured[:points]))


class CarbonFlow(Made, frozen=True):
    """One steady mode with a partial-flow system. CO2 is wet."""

    fuel_kg_per_h: Positive
    fuel_carbon_pct: Annotated[float, Meta(gt=0, le=100)]
    exhaust_kg_per_h: Positive
    exhaust_co2_pct: Percent
    tunnel_co2_pct: Percent
    ambient_co2_pct: Percent
    dilution_ratio: Annotated[float, Meta(ge=1)]
    exhaust_g_per_mol: Annotated[float, Meta(ge=20, le=35)] = 28.9

    @property
    def serves(self) -> tuple[str, ...]:
        return ("partial-flow",)

    @property
    def spread(self) -> float:
        """Of the carbon in the fuel, the exhaust and the tunnel, in % of the first (R49 Annex 4, Appendix 4)."""
        per_pct = self.exhaust_kg_per_h * _CARBON_G_PER_MOL / self.exhaust_g_per_mol / 100
        flows = (
            self.fuel_kg_per_h * self.fuel_carbon_pct / 100,
            (self.exhaust_co2_pct - self.ambient_co2_pct) * per_pct,
            (self.tunnel_co2_pct - self.ambient_co2_pct) * self.dilution_ratio * per_pct,
        )
        return 100 * (max(flows) - min(flows)) / flows[0]


class SpanGas(Made, frozen=True):
    """A cylinder's certificate. `no2_pct` is the NO2 in an NO gas, in % of the NO."""

    gas: Gas
    tolerance_pct: Percent
    expires: datetime.date
    no2_pct: Percent | None = None

    @property
    def serves(self) -> tuple[str, ...]:
        return (self.gas,)


class PureGas(Made, frozen=True):
    """The certificate of a cylinder, or the analysis of a purifier's gas."""

    gas: Literal["nitrogen", "air", "oxygen", "fid-fuel"]
    expires: datetime.date | None = None
    thc_ppm: NotNegative | None = None
    co_ppm: NotNegative | None = None
    co2_ppm: NotNegative | None = None
    no_ppm: NotNegative | None = None
    oxygen_pct: Percent | None = None
    hydrogen_pct: Percent | None = None

    @property
    def serves(self) -> tuple[str, ...]:
        return ("gas",)
