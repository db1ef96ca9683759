"""The test file's table of what was recorded about a test, apart from its samples."""

from typing import Annotated, Literal

from msgspec import Meta

from dynostream.schema import Percent, Positive, Table
from dynostream.testfile.fuel_certificate import FuelCertificate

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
    coolant_k: tuple[Kelvin, ...] = ()
    coolant_specified_k: tuple[Kelvin, Kelvin] | None = None
    oil_k: tuple[Kelvin, ...] = ()
    oil_specified_k: tuple[Kelvin, Kelvin] | None = None
    crankcase_back_pressure_kpa: float | None = None
    crankcase_back_pressure_specified_kpa: tuple[float, float] | None = None
    shared_barometer_kpa: float | None = None
    shared_hygrometer_k: float | None = None
    feedback_update_hz: Positive | None = None
    manifold_pressure_accuracy_kpa: Kilopascal | None = None
    crankcase_pressure_accuracy_kpa: Kilopascal | None = None

    # How the cell is built.
    command_rate_hz: Positive | None = None
    exhaust_pipe_mm: Positive | None = None
    after_treatment_pipe_diameters: NotNegative | None = None
    after_treatment_distance_mm: NotNegative | None = None
    after_treatment_distance_specified_mm: tuple[NotNegative, NotNegative] | None = None
    equivalent_system_approved: bool | None = None
    probe_to_outlet_mm: NotNegative | None = None
    mixing_chamber_pipe_mm: NotNegative | None = None
    tracer_mixing_mm: NotNegative | None = None
    tracer_mixing_verified: bool | None = None
    chemical_dryer: bool | None = None
    filter_material: Literal["ptfe-coated-glass-fibre", "ptfe-membrane", "other"] | None = None
    filter_gap_mm: Positive | None = None
    counter_signal_error_pct: float | None = None
    counter_signal_rate_hz: Positive | None = None

    # The fuel.
    fuel_certificate: FuelCertificate = FuelCertificate()
    market_fuel: bool = False
    adaptation_cycles: Count | None = None

    # The map and the test speeds.
    overload_power_kw: Positive | None = None
    map_sweep_s: Positive | None = None
    map_step_s: Positive | None = None
    map_load_sweep_s: Positive | None = None
    map_no_load_s: NotNegative | None = None
    map_torque_nm: Positive | None = None
    map_deviation_justified: bool | None = None
    map_logging_hz: Positive | None = None
    map_downward: bool | None = None
    map_warm_up_pct: float | None = None
    map_warm_up_min: NotNegative | None = None
    map_pressure_kpa: Annotated[float, Meta(ge=40, le=120)] | None = None
    speeds_from_power_test: bool = False
    max_power_speed_specified_rpm: Positive | None = None
    rated_speed_specified_rpm: Positive | None = None
    control_area_speeds_rpm: Annotated[tuple[Positive, ...], Meta(max_length=3)] = ()

    # The tests behind the factors for regeneration and deterioration.
    regeneration: Literal["none", "continuous", "periodic"] | None = None
    regeneration_runs: dict[str, tuple[NotNegative, ...]] = {}
    regeneration_continued: bool = False
    regeneration_as_declared: bool | None = None
    regeneration_in_warm_up: bool | None = None
    regeneration_from_discrete_modes: bool | None = None
    runs_with_regeneration: Count | None = None
    runs_without_regeneration: Count | None = None
    steady_between_regenerations: bool | None = None
    ageing_extra_fuel_pct: float | None = None
    ageing_stabilisation_h: NotNegative | None = None
    ageing_retest_h: NotNegative | None = None
    ageing_breakdown: bool | None = None

    # Before and after the test.
    preconditioning_min: NotNegative | None = None
    preconditioning_cycles: NotNegative | None = None
    run_in_co_change_pct: float | None = None
    start_temperatures_k: tuple[Kelvin, ...] = ()
    after_treatment: bool = True
    soak_min: NotNegative | None = None
    warm_up_s: NotNegative | None = None
    warmed_up: bool | None = None
    lead_in_ramp_s: NotNegative | None = None
    analysers_on_s: NotNegative | None = None
    lead_in_s: NotNegative | None = None
    cranking_specified_s: Positive | None = None
    cranking_speed_rpm: Positive | None = None
    cranking_speed_specified_rpm: Positive | None = None
    cranking_overrun_s: NotNegative | None = None
    starter_motor: bool = False
    hc_contamination_check_h: NotNegative | None = None
    longer_modes_accepted: bool | None = None
    opacimeter_zero_pct: float | None = None
    opacimeter_span_pct: float | None = None
    dilution_running_min: NotNegative | None = None
    drift_check_min: NotNegative | None = None
    drift_rule: Literal["r96", "2017/654"] | None = None
    bag_analysis_min: NotNegative | None = None
    background_analysis_min: NotNegative | None = None

    # The gases' sampling.
    probe_temperature_k: Kelvin | None = None
    nox_path_k: tuple[Kelvin, ...] = ()
    nox_converter_k: Kelvin | None = None
    hc_bag_k: tuple[Kelvin, ...] = ()
    nox_bag_k: Kelvin | None = None
    nox_bag_dew_point_k: Kelvin | None = None
    tracer_full_scale_ppm: Positive | None = None
    bag_flow_set_kg_per_h: Positive | None = None
    bag_sampling_s: NotNegative | None = None
    gas_samples_kg: NotNegative | None = None
    analyser_response_s: NotNegative | None = None
    analyser_rise_s: Positive | None = None
    exhaust_flow_response_s: NotNegative | None = None
    ammonia_in_situ: bool = False
    ammonia_drift_specified_pct: NotNegative | None = None
    ammonia_drift_interval_h: Positive | None = None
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
    ambient_k: Kelvin | None = None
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
    filter_flow_set_kg_per_h: Positive | None = None

    # The weighing.
    weighing_room_stable_min: NotNegative | None = None
    conditioning_room_k: tuple[Kelvin, ...] = ()
    conditioning_dew_point_k: tuple[Kelvin, ...] = ()
    balance_zeroed_h: NotNegative | None = None
    weighing_session_h: NotNegative | None = None
    substitution_same_weight: bool | None = None
    substitution_uncorrected_kg_per_m3: Positive | None = None
    reference_filters_conditioning_min: NotNegative | None = None
    reference_filters_age_days: NotNegative | None = None
    reference_filters_ug: tuple[float, ...] = ()
    reference_filters_paired: bool | None = None
    reference_filters_h: NotNegative | None = None
