"""Checks of how a gas analyser responds to gases other than its span gas."""

from typing import Annotated, Literal

from msgspec import Meta

from dynostream.arrays import Array
from dynostream.errors import InputError
from dynostream.formulas.humidity import saturation_pressure_kpa
from dynostream.instruments.made import Made, NotNegative, errors_pct, pairs, share_pct
from dynostream.schema import Percent, Positive


class _OfNox(Made, frozen=True):
    @property
    def serves(self) -> tuple[str, ...]:
        return ("nox",)


class Converter(_OfNox, frozen=True):
    """Readings in ppm, in the order of the procedure."""

    no_span: Positive
    no_with_oxygen: Positive  # c
    no_with_ozone: NotNegative  # d
    nox_with_ozone: NotNegative  # a
    nox_without_ozone: Positive  # b
    nox_final: Positive

    def validate(self) -> None:
        if self.no_with_oxygen <= self.no_with_ozone:
            raise InputError("no_with_ozone must be below no_with_oxygen: the ozone turns NO into NO2.")

    @property
    def efficiency(self) -> float:
        return 100 * (1 + (self.nox_with_ozone - self.nox_without_ozone) / (self.no_with_oxygen - self.no_with_ozone))

    @property
    def final_reading(self) -> float:
        return 100 * (self.nox_final / self.no_span - 1)

    @property
    def unreacted(self) -> float | None:
        return share_pct(self.no_with_ozone, self.no_span)


class Co2Quench(_OfNox, frozen=True):
    co2_undiluted_pct: Positive  # A
    co2_diluted_pct: Positive  # B
    no_diluted_ppm: Positive  # C
    no_undiluted_ppm: Positive  # D
    highest_co2_pct: Positive | None = None
    co2_full_scale_pct: Positive | None = None

    def validate(self) -> None:
        if self.co2_diluted_pct >= self.co2_undiluted_pct:
            raise InputError("co2_diluted_pct must be below co2_undiluted_pct.")

    @property
    def quench(self) -> float:
        a, b, c, d = self.co2_undiluted_pct, self.co2_diluted_pct, self.no_diluted_ppm, self.no_undiluted_ppm
        return 100 * (1 - c * a / (d * a - d * b))

    @property
    def gas_share(self) -> float | None:
        return share_pct(self.co2_undiluted_pct, self.co2_full_scale_pct)


class WaterQuench(_OfNox, frozen=True):
    no_dry_ppm: Positive  # D
    no_wet_ppm: Positive  # C
    bubbler_k: Annotated[float, Meta(ge=274, le=343)]
    pressure_kpa: Annotated[float, Meta(ge=40, le=200)]
    highest_water_pct: Annotated[float, Meta(gt=0, le=40)]  # Hm
    full_scale_ppm: Positive | None = None

    @property
    def gas_share(self) -> float | None:
        return share_pct(self.no_dry_ppm, self.full_scale_ppm)

    @property
    def quench(self) -> float:
        return self.quench_at(self.highest_water_pct)

    def quench_at(self, least_water_pct: float) -> float:
        """At the water that is declared, or at more. R49 Annex 4, eq. 78, 79 and 81."""
        water_pct = 100 * float(saturation_pressure_kpa(self.bubbler_k)) / self.pressure_kpa
        expected = self.no_dry_ppm * (1 - water_pct / 100)
        return 100 * (expected - self.no_wet_ppm) / expected * max(self.highest_water_pct, least_water_pct) / water_pct


class Humidified(Made, frozen=True, kw_only=True):
    """The response holds for gas with `water_pct`, and the lab expects at most `highest_water_pct` at the analyser."""

    water_pct: Percent | None = None
    highest_water_pct: Percent | None = None


class CoInterference(Humidified, frozen=True):
    response_ppm: float
    expected_co_ppm: NotNegative
    full_scale_ppm: Positive | None = None
    co2_pct: Positive | None = None
    co2_full_scale_pct: Positive | None = None
    highest_co2_pct: Positive | None = None

    def validate(self) -> None:
        if self.co2_pct is None and (self.co2_full_scale_pct or self.highest_co2_pct):
            raise InputError("give co2_pct: co2_full_scale_pct and highest_co2_pct are compared with it.")

    @property
    def serves(self) -> tuple[str, ...]:
        return ("co",)

    @property
    def gas_share(self) -> float | None:
        return share_pct(self.co2_pct, self.co2_full_scale_pct)


class Interference(Humidified, frozen=True):
    """What other gases add to a reading. For NOx by NDUV, that is its reading less a CLD's, at `hc_ppm`."""

    gas: Literal["co2", "nox", "nh3"]
    response_ppm: float
    expected_ppm: Positive | None = None
    hc_ppm: Positive | None = None
    expected_hc_ppm: Positive | None = None

    def validate(self) -> None:
        if self.gas == "nox" and not (self.hc_ppm and self.expected_hc_ppm):
            raise InputError("give hc_ppm and expected_hc_ppm: they scale an NDUV's interference.")

    @property
    def serves(self) -> tuple[str, ...]:
        return (self.gas,)

    @property
    def of_expected_pct(self) -> float | None:
        scale = self.expected_hc_ppm / self.hc_ppm if self.gas == "nox" and self.hc_ppm and self.expected_hc_ppm else 1
        return share_pct(self.response_ppm * scale, self.expected_ppm)


class _OfFid(Made, frozen=True):
    @property
    def serves(self) -> tuple[str, ...]:
        return ("thc", "thc_cutter", "ch4")


class FidResponse(_OfFid, frozen=True):
    """`flow_shifts_pct` are of its fuel, air and sample, as flows or pressures, from those last recorded."""

    gas: Literal["methane", "propylene", "toluene"]
    cylinder_ppm_c1: Positive
    reading_ppm_c1: Positive
    natural_gas_engine: bool = False
    previous_factor: Positive | None = None
    cylinder_tolerance_pct: Percent | None = None
    conditioned_h: NotNegative | None = None
    conditioned_k: Positive | None = None
    flow_shifts_pct: tuple[float, ...] = ()
    optimising_ppm_c1: Positive | None = None

    @property
    def factor(self) -> float:
        return self.reading_ppm_c1 / self.cylinder_ppm_c1

    @property
    def change(self) -> float | None:
        return 100 * (self.factor / self.previous_factor - 1) if self.previous_factor else None


class OxygenInterference(_OfFid, frozen=True):
    """A FID's readings of propane in gases with different shares of oxygen.

    It is spanned with `span_oxygen_pct`, for engines of one `ignition`. Its zero is read after that, and at the end.
    """

    oxygen_pct: tuple[Percent, ...]
    reference_ppm_c1: tuple[Positive, ...]
    measured_ppm_c1: tuple[Positive, ...]
    zero_shift_pct: float | None = None
    burner_oxygen_shift_pct: float | None = None
    first_zero_shift_pct: float | None = None
    full_scale_ppm_c1: Positive | None = None
    span_oxygen_pct: Percent | None = None
    ignition: Literal["compression", "spark"] | None = None
    spanned_at_mean_oxygen: bool | None = None

    def validate(self) -> None:
        pairs(self.oxygen_pct, self.reference_ppm_c1, 1)
        pairs(self.reference_ppm_c1, self.measured_ppm_c1, 1)
        if self.span_oxygen_pct is not None and not self.ignition:
            raise InputError(
                'span_oxygen_pct needs ignition: "compression" or "spark", for the engines it is meant for.'
            )

    @property
    def gas_share(self) -> list[float]:
        return [100 * each / self.full_scale_ppm_c1 for each in self.reference_ppm_c1] if self.full_scale_ppm_c1 else []

    @property
    def interference(self) -> Array:
        """R49 Annex 4, eq. 73."""
        return -errors_pct(self.reference_ppm_c1, self.measured_ppm_c1)

    @property
    def points(self) -> int:
        return len(set(self.oxygen_pct))

    @property
    def blends(self) -> int:
        """How many there are of the two with about 5 and 10 % of oxygen."""
        return sum(any(abs(oxygen - nominal) <= 1 for oxygen in self.oxygen_pct) for nominal in (5, 10))


class Cutter(_OfFid, frozen=True):
    methane_bypassing_ppm: Positive
    methane_through_ppm: NotNegative
    ethane_bypassing_ppm: Positive
    ethane_through_ppm: NotNegative

    @property
    def methane_efficiency(self) -> float:
        return 1 - self.methane_through_ppm / self.methane_bypassing_ppm

    @property
    def ethane_efficiency(self) -> float:
        return 1 - self.ethane_through_ppm / self.ethane_bypassing_ppm
