"""The test file's table of what was recorded about a test, apart from its samples."""

from typing import Annotated, Literal

from msgspec import Meta

from dynostream.schema import Percent, Positive, Table

NotNegative = Annotated[float, Meta(ge=0)]
Count = Annotated[int, Meta(ge=0)]
Ratio = Annotated[float, Meta(gt=0, le=1)]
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
    manifold_pressure_accuracy_kpa: Kilopascal | None = None
    crankcase_pressure_accuracy_kpa: Kilopascal | None = None

    # The map and the test speeds.
    overload_power_kw: Positive | None = None
    map_sweep_s: Positive | None = None
    map_step_s: Positive | None = None
    map_load_sweep_s: Positive | None = None
    map_logging_hz: Positive | None = None
    map_pressure_kpa: Annotated[float, Meta(ge=40, le=120)] | None = None
    speeds_from_power_test: bool = False
    rated_speed_specified_rpm: Positive | None = None
    control_area_speeds_rpm: Annotated[tuple[Positive, ...], Meta(max_length=3)] = ()

    # The tests behind the factors for regeneration and deterioration.
    regeneration: Literal["none", "continuous", "periodic"] | None = None
    regeneration_runs: dict[str, tuple[NotNegative, ...]] = {}
    regeneration_continued: bool = False
    runs_with_regeneration: Count | None = None
    runs_without_regeneration: Count | None = None
    ageing_extra_fuel_pct: float | None = None
    ageing_stabilisation_h: NotNegative | None = None
    ageing_retest_h: NotNegative | None = None

    # Before and after the test.
    preconditioning_min: NotNegative | None = None
    preconditioning_cycles: NotNegative | None = None
    run_in_co_change_pct: float | None = None
    start_temperatures_k: tuple[Kelvin, ...] = ()
    soak_min: NotNegative | None = None
    warm_up_s: NotNegative | None = None
    lead_in_s: NotNegative | None = None
    cranking_specified_s: Positive | None = None
    starter_motor: bool = False
    hc_contamination_check_h: NotNegative | None = None
    opacimeter_zero_pct: float | None = None
    opacimeter_span_pct: float | None = None
    dilution_running_min: NotNegative | None = None
    drift_check_min: NotNegative | None = None
    bag_analysis_min: NotNegative | None = None
    background_analysis_min: NotNegative | None = None

    # The gases' sampling.
    probe_temperature_k: Kelvin | None = None
    nox_path_k: tuple[Kelvin, ...] = ()
    nox_converter_k: Kelvin | None = None
    hc_bag_k: tuple[Kelvin, ...] = ()
    bag_sampling_s: NotNegative | None = None
    analyser_rise_s: Positive | None = None
    exhaust_flow_response_s: NotNegative | None = None
    ammonia_in_situ: bool = False
    ammonia_drift_specified_pct: NotNegative | None = None
    background_co2_ppm: tuple[float, float] | None = None
    background_nox_ppm: tuple[float, float] | None = None
    background_waived: bool = False
    dilution_ratio: Positive | None = None
    tunnel_pressure_kpa: Annotated[float, Meta(ge=-50, le=50)] | None = None
    tunnel_reynolds: Positive | None = None
    venturi_reynolds: tuple[Positive, ...] = ()
    venturi_reynolds_calibrated: tuple[Positive, Positive] | None = None
    venturi_pressure_ratio: Ratio | None = None
    venturi_pressure_ratio_calibrated: Ratio | None = None
    pump_inlet_calibrated_kpa: Kilopascal | None = None

    # Particulates.
    partial_flow_approved: bool | None = None
    partial_flow_transformation_s: NotNegative | None = None
    look_ahead: bool | None = None
    partial_flow_rise_s: NotNegative | None = None
    partial_flow_delay_s: NotNegative | None = None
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
    filter_bypass: bool | None = None

    # The weighing.
    weighing_room_stable_min: NotNegative | None = None
    conditioning_room_k: tuple[Kelvin, ...] = ()
    conditioning_dew_point_k: tuple[Kelvin, ...] = ()
    balance_zeroed_h: NotNegative | None = None
    weighing_session_h: NotNegative | None = None
    reference_filters_conditioning_min: NotNegative | None = None
    reference_filters_age_days: NotNegative | None = None
    reference_filters_ug: tuple[float, ...] = ()
    reference_filters_h: NotNegative | None = None
