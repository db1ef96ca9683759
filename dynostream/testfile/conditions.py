"""The test file's table of what was recorded about a test, apart from its samples."""

from typing import Annotated, Literal

from msgspec import Meta

from dynostream.schema import Percent, Positive, Table

NotNegative = Annotated[float, Meta(ge=0)]
Kelvin = Annotated[float, Meta(ge=200, le=1500)]  # A temperature in degrees Celsius is refused, not judged.
Kilopascal = Annotated[float, Meta(ge=0, le=120)]


class Conditions(Table, frozen=True):
    """Each value decides a check, which is named for its key without the unit."""

    # The engine's set-up, at rated speed and full load, beside what its maker specifies.
    charge_air_k: Kelvin | None = None
    charge_air_specified_k: Kelvin | None = None
    charge_coolant_k: Kelvin | None = None
    charge_air_drop_kpa: Kilopascal | None = None
    charge_air_drop_specified_kpa: Kilopascal | None = None
    intake_restriction_kpa: Kilopascal | None = None
    intake_restriction_specified_kpa: Kilopascal | None = None
    intake_restriction_dirty_kpa: Kilopascal | None = None
    back_pressure_kpa: Kilopascal | None = None
    back_pressure_specified_kpa: Kilopascal | None = None
    exhaust_volume_l: Positive | None = None
    exhaust_volume_specified_l: Positive | None = None
    fuel_temperature_k: Kelvin | None = None
    fuel_temperature_specified_k: tuple[Kelvin, Kelvin] | None = None
    overload_power_kw: Positive | None = None
    map_sweep_s: Positive | None = None
    map_pressure_kpa: Annotated[float, Meta(ge=40, le=120)] | None = None
    regeneration: Literal["none", "continuous", "periodic"] | None = None
    regeneration_runs: dict[str, tuple[NotNegative, ...]] = {}

    # Before and after the test.
    preconditioning_min: NotNegative | None = None
    preconditioning_cycles: NotNegative | None = None
    run_in_co_change_pct: float | None = None
    start_temperatures_k: tuple[Kelvin, ...] = ()
    soak_min: NotNegative | None = None
    warm_up_s: NotNegative | None = None
    lead_in_s: NotNegative | None = None
    cranking_specified_s: Positive | None = None
    dilution_running_min: NotNegative | None = None
    drift_check_min: NotNegative | None = None
    bag_analysis_min: NotNegative | None = None
    background_analysis_min: NotNegative | None = None

    # The gases' sampling.
    probe_temperature_k: Kelvin | None = None
    ammonia_in_situ: bool = False
    ammonia_drift_specified_pct: NotNegative | None = None
    background_co2_ppm: tuple[float, float] | None = None
    background_nox_ppm: tuple[float, float] | None = None
    tunnel_pressure_kpa: Annotated[float, Meta(ge=-50, le=50)] | None = None
    tunnel_reynolds: Positive | None = None
    venturi_reynolds: tuple[Positive, ...] = ()
    venturi_reynolds_calibrated: tuple[Positive, Positive] | None = None

    # Particulates.
    max_exhaust_kg_per_h: Positive | None = None
    sample_returned: bool | None = None
    hepa_filter: bool | None = None
    residence_s: Positive | None = None
    secondary_residence_s: Positive | None = None
    filter_diameter_mm: Positive | None = None
    filter_stain_mm: Positive | None = None
    filter_efficiency_pct: Percent | None = None
    filter_pressure_rise_kpa: Kilopascal | None = None
    filter_conditioning_before_min: NotNegative | None = None
    filter_conditioning_after_min: NotNegative | None = None
    filter_out_h: NotNegative | None = None
    filter_return_min: NotNegative | None = None
    filter_sampling_s: tuple[NotNegative, ...] = ()
    filter_sampling_end_s: NotNegative | None = None
    reference_filters_ug: tuple[float, ...] = ()
    reference_filters_h: NotNegative | None = None
