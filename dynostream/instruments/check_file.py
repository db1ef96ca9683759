"""The check file: what was read during each check of an instrument."""

import datetime
from collections.abc import Iterator
from typing import Annotated, Literal

from msgspec import Meta

from dynostream.schema import Id, Positive, Table

System = Literal[
    "speed", "torque", "fuel-flow", "air-flow", "exhaust-flow", "diluent-flow", "diluted-exhaust-flow", "sample-flow",
    "gas-analyser", "gas-divider", "temperature", "pressure", "balance", "humidity",
]  # fmt: skip
NotNegative = Annotated[float, Meta(ge=0)]


class Made(Table, frozen=True, kw_only=True):
    """`interval_days` is the lab's own; where the regulation sets one too, the shorter counts."""

    instrument: Annotated[str, Meta(min_length=1, max_length=100)]
    date: datetime.date
    interval_days: Annotated[int, Meta(ge=1, le=3660)] | None = None


class Linearity(Made, frozen=True):
    """`maximum` is the highest value expected in a test."""

    system: System
    maximum: Positive
    reference: tuple[float, ...]
    measured: tuple[float, ...]


class CalibrationCurve(Made, frozen=True):
    """`response` is in any unit; the curve turns it into a concentration."""

    full_scale: Positive
    nominal: tuple[NotNegative, ...]
    response: tuple[float, ...]
    degree: Annotated[int, Meta(ge=1, le=5)] = 1
    analyser: Literal["exhaust", "tracer"] = "exhaust"


class Converter(Made, frozen=True):
    """Readings in ppm, in the order of the procedure."""

    no_span: Positive
    no_with_oxygen: Positive  # c
    no_with_ozone: NotNegative  # d
    nox_with_ozone: NotNegative  # a
    nox_without_ozone: Positive  # b
    nox_final: Positive


class Co2Quench(Made, frozen=True):
    co2_undiluted_pct: Positive  # A
    co2_diluted_pct: Positive  # B
    no_diluted_ppm: Positive  # C
    no_undiluted_ppm: Positive  # D


class WaterQuench(Made, frozen=True):
    no_dry_ppm: Positive  # D
    no_wet_ppm: Positive  # C
    bubbler_k: Annotated[float, Meta(ge=274, le=343)]
    pressure_kpa: Annotated[float, Meta(ge=40, le=200)]
    highest_water_pct: Annotated[float, Meta(gt=0, le=40)]  # Hm


class CoInterference(Made, frozen=True):
    response_ppm: float
    expected_co_ppm: NotNegative


class FidResponse(Made, frozen=True):
    gas: Literal["methane", "propylene", "toluene"]
    cylinder_ppm_c1: Positive
    reading_ppm_c1: Positive
    natural_gas_engine: bool = False


class Cutter(Made, frozen=True):
    methane_bypassing_ppm: Positive
    methane_through_ppm: NotNegative
    ethane_bypassing_ppm: Positive
    ethane_through_ppm: NotNegative


class Leak(Made, frozen=True):
    """The leak's flow, or the rise in pressure of the evacuated system with its volume and pressure."""

    in_use_l_per_min: Positive
    leak_l_per_min: NotNegative | None = None
    rise_kpa_per_min: NotNegative | None = None
    volume_l: Positive | None = None
    pressure_kpa: Annotated[float, Meta(ge=40, le=120)] | None = None


class LambdaSensor(Made, frozen=True):
    reference: tuple[Positive, ...]
    measured: tuple[Positive, ...]


class Instruments(Table, frozen=True):
    """Checks of one cell. `test_date` is the day of the test that they are held against."""

    cell: Id | None = None
    test_date: datetime.date | None = None
    linearity: tuple[Linearity, ...] = ()
    calibration_curve: tuple[CalibrationCurve, ...] = ()
    converter: tuple[Converter, ...] = ()
    co2_quench: tuple[Co2Quench, ...] = ()
    water_quench: tuple[WaterQuench, ...] = ()
    co_interference: tuple[CoInterference, ...] = ()
    fid_response: tuple[FidResponse, ...] = ()
    cutter: tuple[Cutter, ...] = ()
    leak: tuple[Leak, ...] = ()
    lambda_sensor: tuple[LambdaSensor, ...] = ()

    def each(self) -> Iterator[tuple[str, int, Made]]:
        """The kind, the place among those of its kind from 1, and the check."""
        for kind in KINDS:
            for number, made in enumerate(getattr(self, kind), 1):
                yield kind, number, made


KINDS = Instruments.__struct_fields__[2:]
