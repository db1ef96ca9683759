"""The test file's tables on dilution, bags, filters and smoke."""

from typing import Annotated, Literal

from msgspec import Meta

from dynostream.schema import Positive, Table

Weighed = float | tuple[float, ...]  # one figure, or one for each mode


class Dilution(Table, frozen=True):
    """The full-flow system. Totals stand in for channels that were not logged."""

    meter: Literal["pdp", "cfv", "ssv"] | None = None
    flow_compensation: bool = True
    mass_kg: Positive | None = None
    standard_volume_m3: Positive | None = None
    m3_per_revolution: Positive | None = None
    revolutions: Positive | None = None
    venturi_calibration: Positive | None = None
    throat_mm: Positive | None = None
    diameter_ratio: Annotated[float, Meta(gt=0, lt=1)] | None = None
    discharge_coefficient: Annotated[float, Meta(gt=0.5, lt=1.2)] | None = None
    sampled_kg: Positive | None = None


class Bag(Table, frozen=True):
    value: Weighed
    unit: str
    basis: Literal["dry", "wet"]


class Bags(Table, frozen=True):
    sample: dict[str, Bag] = {}
    background: dict[str, Bag] = {}


class Balance(Table, frozen=True):
    """The air in the weighing room."""

    pressure_kpa: Annotated[float, Meta(ge=40, le=120)]
    temperature_k: Annotated[float, Meta(ge=273, le=323)]
    dew_point_k: Annotated[float, Meta(ge=233, le=323)] | None = None


class Filter(Table, frozen=True):
    """Both weighings, or else the gain, already corrected for buoyancy."""

    before_mg: Weighed | None = None
    after_mg: Weighed | None = None
    gain_mg: Weighed | None = None


class Particulates(Table, frozen=True):
    method: Literal["full-flow", "flows", "sample-ratio", "carbon-balance", "tracer", "isokinetic"] | None = None
    filter: Filter | None = None
    backup_filter: Filter | None = None
    background_filter: Filter | None = None
    sample_kg: Weighed | None = None
    secondary_air_kg: Weighed | None = None
    background_air_kg: Positive | None = None
    exhaust_sample_kg: Positive | None = None
    tunnel_kg: Positive | None = None
    counter_sample_kg: Positive | None = None
    probe_area_ratio: Annotated[float, Meta(gt=0, le=1)] | None = None
    balance_before: Balance | None = None
    balance_after: Balance | None = None
    filter_density_kg_per_m3: Annotated[float, Meta(ge=500)] = 2300.0
    weight_density_kg_per_m3: Annotated[float, Meta(ge=2000)] = 8000.0


class ParticleNumber(Table, frozen=True):
    reduction_factor: Annotated[float, Meta(ge=1)]
    calibration_factor: Annotated[float, Meta(gt=0.5, lt=2)] = 1.0
    draw_kg_per_h: Annotated[float, Meta(ge=0, le=100)] | None = None  # from the tunnel, less what is fed back


class Smoke(Table, frozen=True):
    """The opacimeter."""

    path_length_m: Annotated[float, Meta(gt=0, le=5)] | None = None
    physical_response_s: Annotated[float, Meta(ge=0, le=0.6)] | None = None
    electrical_response_s: Annotated[float, Meta(ge=0, le=0.6)] | None = None
    zero_drift_per_m: float | None = None
