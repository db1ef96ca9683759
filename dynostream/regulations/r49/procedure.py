"""How a WHTC or WHSC must be run: UN R49 07 series, Annex 4, which Annex 4B of the 05 series is taken to match."""

from dynostream.plan import Plan
from dynostream.plan.instrument_use import standing_checks
from dynostream.procedure import analysers, dilution, engine, filters, flows, installation, mapping, running, tracer
from dynostream.procedure.bounded import declared, if_given, if_specified
from dynostream.result import Check
from dynostream.testfile.channels import GASES


def check_harmonised(plan: Plan, annex: str) -> None:
    _engine(plan, annex)
    _installation(plan, annex)
    _running(plan, annex)
    _gases(plan, annex)
    if plan.sampler or plan.has_cvs:
        _dilution(plan, annex)
    if plan.test.particulates:
        _filters(plan, annex)


def _engine(plan: Plan, annex: str) -> None:
    engine.charge_air(plan, f"{annex}, 6.2")
    engine.intake_restriction(plan, f"{annex}, 6.4", "within 0.3 kPa", lambda most: (most - 0.3, most + 0.3))
    engine.harmonised_back_pressure(plan, f"{annex}, 6.5")
    engine.regeneration(plan, f"{annex}, 6.6", factors_needed=plan.test.test.phase != "cold")
    engine.regeneration_counts(plan, f"{annex}, 6.6.2", one_if_steady=True)
    engine.fuel_temperature(plan, f"{annex}, 6.9")
    aspiration = plan.test.engine.aspiration
    engine.crankcase(plan, f"{annex}, 6.10", may_be_open=aspiration != "natural" if aspiration else None)
    if_given(plan, "manifold_pressure_accuracy_kpa", f"{annex}, 6.11.1.1", highest=1)
    if_given(plan, "crankcase_pressure_accuracy_kpa", f"{annex}, 6.11.1.2", highest=0.01)
    mapping.sweep(plan, f"{annex}, 7.4.3")
    if_given(plan, "map_warm_up_pct", f"{annex}, 7.4.1", -2, 2)
    mapping.direction(plan, f"{annex}, 7.4.4")
    mapping.end(plan, f"{annex}, 7.4.2 and 7.4.6")


def _installation(plan: Plan, annex: str) -> None:
    installation.after_treatment_pipe(plan, f"{annex}, 6.6")
    if_specified(plan, "after_treatment_distance_mm", f"{annex}, 6.6")
    if_specified(plan, "coolant_k", f"{annex}, 6.7")
    if_specified(plan, "crankcase_back_pressure_kpa", f"{annex}, 6.10(c)")
    if plan.test.test.cycle == "whtc":
        installation.command_rate(plan, f"{annex}, 7.6.5")
    installation.dryer_kind(plan, f"{annex}, 9.3.1.8")
    installation.raw_probe(plan, f"{annex}, 9.3.10 and 9.4.3.1")
    installation.counter_signal(plan, f"{annex}, 10.3.2")


def _running(plan: Plan, annex: str) -> None:
    if plan.test.test.cycle == "whtc":
        running.cold_and_hot(plan, f"{annex}, 7.6.2", f"{annex}, 7.6.3", soak_min=10)
        running.engine_start(plan, f"{annex}, 7.6.2 and 7.6.5", any_by_starter=True)
        running.stall(plan, f"{annex}, 7.6.8")
    else:
        declared(plan, "preconditioning_min", f"{annex}, 7.7.1", lowest=10)
        declared(plan, "soak_min", f"{annex}, 7.7.2", 4, 6)
        declared(plan, "lead_in_s", f"{annex}, 7.7.3", highest=60)
        running.stall(plan, f"{annex}, 7.7.6")
    running.cranking(plan, f"{annex}, 7.6.2(b)", only_by_dynamometer=True)
    clause = f"{annex}, 7.6.6"
    running.continuous(plan, clause)
    if plan.test.test.sampling == "dilute":
        running.logging_rate(plan, "logging_rate", clause, ("nox", "thc"), 2)
    running.logging_rate(plan, "logging_rate.other", clause, ("speed", "torque", "pn", *GASES, *running.CVS), 1)


def _gases(plan: Plan, annex: str) -> None:
    raw = plan.test.test.sampling == "raw"
    analysers.ranges(plan, f"{annex}, 7.5.3 and 9.3.1.1")
    analysers.response_time(plan, f"{annex}, 9.3.5 and 7.6.6", 10 if raw else 20, ("nox", "co", "thc", "nh3"))
    used = plan.calculation.needed_for(["exhaust_kg_per_s"])
    analysers.response_time(plan, f"{annex}, 8.4.1.2", 10, [name for name in running.FLOWS if name in used])
    flows.exhaust_flow_response(plan, f"{annex}, 8.4.1.2")
    for check in (tracer.mixing, tracer.in_range, tracer.background):
        check(plan, f"{annex}, 8.4.1.5")
    _methane_response(plan, f"{annex}, 8.6.2")
    analysers.nox_temperatures(plan, f"{annex}, 9.3.2.6.1")
    analysers.hc_bag(plan, f"{annex}, 9.3.11(a)")
    analysers.nox_bag(plan, f"{annex}, 9.3.11(a)")
    analysers.ammonia(plan, f"{annex}, A.7.2", 453, 473)
    analysers.ammonia_drift_interval(plan, f"{annex}, A.7.3.4.2(b)")
    if analysers.has_cld(plan):
        analysers.dryer(plan, f"{annex}, 9.3.9.4.1")
    if plan.test.engine.ignition == "compression":
        analysers.heated_line(plan, f"{annex}, 9.3.2.4", 463, 10)
    if not running.is_cold(plan.test):  # These times run from the end of the hot run.
        analysers.bags(plan, f"{annex}, 7.8.5", 30, 60)
        declared(plan, "drift_check_min", f"{annex}, 7.8.4", highest=30)
    if raw:
        declared(plan, "probe_temperature_k", f"{annex}, 9.3.10", lowest=343)


def _methane_response(plan: Plan, clause: str) -> None:
    """The factor may be left out, which is to take it as 1, only if the FID's is below 1.05."""
    if "methane_response" not in plan.factors or plan.test.hydrocarbons.methane_response != 1:
        return
    standing = standing_checks(plan.test)
    factor = max((round(made.factor, 9) for made in standing.fid_response if made.gas == "methane"), default=None)
    lacks = 'hydrocarbons.methane_response, or an [[instruments.fid_response]] check with gas = "methane"'
    passed, needs = (None, lacks) if factor is None else (factor < 1.05, None)
    plan.note_check(Check("methane_response", clause, factor, "< 1.05, if it is left out", passed, needs))


def _dilution(plan: Plan, annex: str) -> None:
    declared(plan, "dilution_running_min", f"{annex}, 7.5.2(h)", lowest=10)
    dilution.partial_flow(plan, f"{annex}, 9.4.6.1")
    dilution.full_flow(plan, f"{annex}, 7.6.7 and 8.5", 2.5)
    flows.partial_flow_control(plan, f"{annex}, 9.4.6.1")
    flows.samples_drawn_off(plan, f"{annex}, 8.5.1.1 and 10.2")
    flows.steady_temperature(plan)
    flows.subsonic_venturi(plan, f"{annex}, 8.5.1.4")
    if plan.test.conditions.venturi_pressure_ratio or plan.test.conditions.venturi_pressure_ratio_calibrated:
        flows.critical_venturi(plan, f"{annex}, 9.5.3")
    if plan.has("pn"):
        dilution.hepa_filter(plan, f"{annex}, 10.1.1")
    dilution.least_ratio(plan, f"{annex}, 9.4.2(d)", of_engine=True)
    dilution.residence(plan, f"{annex}, 9.4.2(e) and (f)", full_flow_least_s=1)


def _filters(plan: Plan, annex: str) -> None:
    declared(plan, "filter_conditioning_before_min", f"{annex}, 7.5.4", lowest=60)
    declared(plan, "filter_out_h", f"{annex}, 7.5.4", highest=8)
    declared(plan, "filter_conditioning_after_min", f"{annex}, 7.8.3", lowest=60)
    filters.harmonised_sampling(plan, f"{annex}, 9.4.2(b)", f"{annex}, 9.4.2(c)")
    declared(plan, "filter_efficiency_pct", f"{annex}, 9.4.4.1", lowest=99)
    installation.filter_material(plan, f"{annex}, 9.4.4.1")
    filters.size(plan, f"{annex}, 9.4.4.2", stain_mm=38, largest_mm=47.1)
    filters.face_velocity(plan, f"{annex}, 9.4.4.3", heavy_least=0.50)
    plan.note_check(*filters.weighing_room(plan, f"{annex}, 9.4.5.1", off_k=1, relative_humidity=False))
    filters.rooms(plan, f"{annex}, 9.4.5 and 9.4.5.1")
    declared(plan, "reference_filters_age_days", f"{annex}, 9.4.5.2", highest=366)
    filters.reference_filters(plan, f"{annex}, 9.4.5.2", most_ug=10)
    filters.reference_weighing(plan, f"{annex}, 9.4.5.2", within_h=12)
