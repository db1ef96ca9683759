"""How a test must be run under UN R96, Annex 4. The clauses are those of Regulation (EU) 2017/654, Annex VI."""

from collections.abc import Callable, Iterator
from math import inf, pi

from dynostream.bounds import within
from dynostream.cycles import non_road
from dynostream.cycles.non_road_speeds import family
from dynostream.plan import Outcome, Plan
from dynostream.procedure import analysers, dilution, engine, filters, flows, installation, mapping, running, tracer
from dynostream.procedure.bounded import declared, holds, if_answered, if_given, undecided
from dynostream.regulations.r96 import (
    categories,
    control_area,
    deterioration,
    hydrogen,
    mode_samples,
    preparation,
    speeds,
)
from dynostream.regulations.r96.clauses import ANNEX_VI as VI
from dynostream.result import Check
from dynostream.testfile.channels import GASES
from dynostream.testfile.fuels import fuel_name

_QUICK = ("nox", "co", "co2", "thc")  # the gases whose response 8.1.5.3 bounds


def check_procedure(plan: Plan) -> None:
    cycle = plan.test.test.cycle
    analysers.ranges(plan, f"{VI}, 8.2.2.1", needed=cycle not in ("free", "custom"), between_samples=True)
    if cycle != "free":
        running.stall(plan, f"{VI}, 7.5.1.2", between_modes=not _has_filter_for_each_mode(plan))
    if cycle in ("free", "custom"):
        return
    categories.check_category(plan)
    control_area.check_applies(plan)
    _engine(plan)
    preparation.check_installation(plan)
    if fuel_name(plan.test) == "hydrogen":
        hydrogen.check_reference_fuel(plan)
    speeds.check_map(plan)
    if_given(plan, "map_warm_up_min", f"{VI}, 7.6", lowest=10)
    mapping.direction(plan, f"{VI}, 7.6.2(d)")
    speeds.check_speeds(plan)
    deterioration.check_ageing(plan)
    (_modes if plan.modal else _cycle)(plan)
    _gases(plan)
    if plan.sampler or plan.has_cvs:
        _dilution(plan)
    if plan.test.particulates:
        _filters(plan)


def _has_filter_for_each_mode(plan: Plan) -> bool:
    weighed = plan.test.particulates and plan.test.particulates.filter
    return bool(weighed and any(isinstance(each, tuple) for each in (weighed.before_mg, weighed.gain_mg)))


def _engine(plan: Plan) -> None:
    given = plan.test.conditions
    dirty = given.intake_restriction_dirty_kpa or 0
    engine.charge_air(plan, f"{VI}, 6.2")
    engine.intake_restriction(plan, f"{VI}, 6.4.2", "within 0.3 kPa", lambda most: (most - 0.3, max(most + 0.3, dirty)))
    engine.harmonised_back_pressure(plan, f"{VI}, 6.5")
    engine.regeneration(plan, f"{VI}, 6.6", factors_needed=False)
    installation.after_treatment_pipe(plan, f"{VI}, 6.6")
    engine.regeneration_counts(plan, f"{VI}, 6.6.2.1")
    if not plan.modal:
        allowed = "only on a discrete-mode test"
        if_answered(plan, "regeneration_from_discrete_modes", f"{VI}, 6.6.2", allowed, lawful=False)
    engine.fuel_temperature(plan, f"{VI}, 6.9")
    if family(plan.test) != "RLL":
        engine.crankcase(plan, f"{VI}, 6.10")


def _modes(plan: Plan) -> None:
    assert plan.modal
    test, clause, cycle = plan.test, f"{VI}, 7.8.1.2", plan.test.test.cycle
    preparation.warm_up(plan)
    running.mode_order(plan, f"{clause}(a)")
    running.idle_speed(plan, f"{VI}, 7.8.1.3", non_road.idles(cycle))
    bounds = (120.0, inf) if non_road.has_short_modes(test) else (60.0, 180.0)
    plan.note_check(within("mode.sampling_time", f"{clause}(b)", plan.modal.averaging_s, *bounds, "s"))
    running.logging_rate(plan, "logging_rate", f"{VI}, Appendix 4, 3.2", ("nh3",), 1)
    if not test.particulates:
        return
    each, bypass, seconds = (
        _has_filter_for_each_mode(plan),
        test.conditions.filter_bypass,
        test.conditions.filter_sampling_s,
    )
    least = 60 if each or bypass is False else 20
    if bypass is None and seconds and least <= min(seconds) < 60:
        plan.lacks("filter_sampling", f"{clause}(c)", ">= 60 s, or 20 s with a bypass", "conditions.filter_bypass")
    else:
        declared(plan, "filter_sampling_s", f"{clause}(c)", lowest=least, count=len(non_road.DISCRETE[cycle]))
    if not each:
        declared(plan, "filter_sampling_end_s", f"{clause}(c)", highest=5)


def _cycle(plan: Plan) -> None:
    cycle = plan.test.test.cycle
    if cycle == "nrtc":
        running.cold_and_hot(plan, f"{VI}, 7.4.2.1(a)", f"{VI}, 7.4.2.1(b)", soak_min=20)
        running.engine_start(plan, f"{VI}, 7.5.1.1 and 7.8.3.1")
        running.cranking(plan, f"{VI}, 7.5.1.1", only_by_dynamometer=False)
        if running.follows_soak(plan.test):
            declared(plan, "analysers_on_s", f"{VI}, 7.4.2.1(c)", lowest=10)
    elif cycle == "lsi-nrtc":
        declared(plan, "warm_up_s", f"{VI}, 7.4.2.2", 180, 900)
        declared(plan, "lead_in_s", f"{VI}, 7.4.2.2", 29, 31)
    else:
        preparation.before_ramped_cycle(plan)
    if cycle in ("nrtc", "lsi-nrtc"):
        installation.command_rate(plan, f"{VI}, 7.8.3")
    if cycle in ("nrtc", "lsi-nrtc") and not plan.test.cold_start:
        declared(plan, "preconditioning_cycles", f"{VI}, 7.3.1.1", lowest=1)
    channels = ["pn", *GASES, *running.FLOWS, *running.CVS]
    if cycle in ("nrtc", "lsi-nrtc"):  # A ramped cycle may do with a slower log of these two (7.8.2.4).
        channels += ["speed", "torque"]
        if_given(plan, "feedback_update_hz", f"{VI}, 7.8.3", lowest=5)
    running.logging_rate(plan, "logging_rate", f"{VI}, 7.8.3 and Table 6.7", channels, 1)
    running.continuous(plan, f"{VI}, 7.2.1.1")
    analysers.response_time(plan, f"{VI}, 8.1.5.3", 10, (*_QUICK, "nh3"))
    rise_s = plan.test.conditions.analyser_rise_s
    least_hz, excuse = (min(2, 5 / rise_s), "") if rise_s else (2, "conditions.analyser_rise_s, or a log at 2 Hz")
    running.logging_rate(plan, "logging_rate.gases", f"{VI}, 8.1.5.3(b)", _QUICK, least_hz, excuse)


def _gases(plan: Plan) -> None:
    analysers.ammonia(plan, f"{VI}, Appendix 4, 2", 383, 464, of_set_point=True)
    analysers.ammonia_drift_interval(plan, f"{VI}, Appendix 4, 3.4.2")
    installation.dryer_kind(plan, f"{VI}, 9.3.2.3.1.2")
    tracer.background(plan, "2017/654 Annex VII, 2.1.6.2")
    analysers.dryer(plan, f"{VI}, 9.3.2.3.1.1")
    analysers.heated_line(plan, f"{VI}, 9.3.2.2(b)", 464, 11)
    analysers.hc_bag(plan, f"{VI}, 9.3.2.4, Table 6.6")
    analysers.nox_bag(plan, f"{VI}, 9.3.2.4, Table 6.6")
    if_given(plan, "hc_contamination_check_h", f"{VI}, 7.3.1.3", highest=8)
    if not running.is_cold(plan.test):
        _after_hot_run(plan)
    step = plan.calculation.steps.get("exhaust_kg_per_s")
    if step and fuel_name(plan.test) == "hydrogen":
        lawful = "air_flow" in step.inputs
        holds(plan, "hydrogen_flow", "R96 Annex 11, 8.4.1", "from the air flow, with the fuel flow or lambda", lawful)


def _after_hot_run(plan: Plan) -> None:
    """What goes by the end of an NRTC's hot run, or is taken from that run alone."""
    analysers.bags(plan, f"{VI}, 7.3.2.3", 30, 60)
    if plan.test.bags.sample:
        declared(plan, "drift_check_min", f"{VI}, 7.3.2.3(a)", highest=30)
    elif (drift := plan.test.drift.get("nh3")) and drift.responses():
        declared(plan, "drift_check_min", f"{VI}, Appendix 4, 3.4.1", highest=30)
    if "co2" not in plan.amounts and fuel_name(plan.test) != "hydrogen":
        plan.lacks("co2_measured", f"{VI}, 5.1", "measured and reported", "channels.co2, or bags.sample.co2")


def _dilution(plan: Plan) -> None:
    declared(plan, "dilution_running_min", f"{VI}, 7.3.1.4(h)", lowest=10)
    dilution.partial_flow(plan, f"{VI}, 8.2.1.2")
    dilution.full_flow(plan, f"{VI}, 8.2.1.1", 3.5, by_scatter=True)
    if plan.modal:
        mode_samples.check_proportional(plan, f"{VI}, 7.3.2.1 and 8.2.1.1", 3.5)
    dilution.least_ratio(plan, f"{VI}, 9.2.2(h) and 9.2.3.2", of_engine=False)
    dilution.residence(plan, f"{VI}, 9.2.2(i) and 9.2.3.2", full_flow_least_s=0.5)
    flows.partial_flow_control(plan, f"{VI}, 8.2.1.2")
    if dilution.is_partial_flow(plan):
        dilution.hepa_filter(plan, f"{VI}, 9.2.3.1")
    if plan.has_cvs:
        flows.steady_temperature(plan)
        flows.pump(plan, f"{VI}, 8.1.8.4.2(m)")
        flows.critical_venturi(plan, f"{VI}, 8.1.8.4.3(j)")
        flows.subsonic_venturi(plan, f"{VI}, 8.1.8.4.4(k)")
        declared(plan, "tunnel_pressure_kpa", f"{VI}, 9.2.2(b)", -1.2, 1.2)
        declared(plan, "tunnel_reynolds", f"{VI}, 9.2.2(e)", lowest=4000)


def _filters(plan: Plan) -> None:
    installation.filter_material(plan, f"{VI}, 9.3.3.4.1")
    filters.harmonised_sampling(plan, f"{VI}, 9.3.3.4.3", f"{VI}, 9.2.2(d) and 9.2.3.2")
    filters.size(plan, f"{VI}, 9.3.3.4.2", stain_mm=37)
    filters.face_velocity(plan, f"{VI}, 9.3.3.4.4", heavy_least=0)
    plan.note_check(*filters.weighing_room(plan, f"{VI}, 9.3.4.3", off_k=1, relative_humidity=True))
    filters.rooms(plan, f"{VI}, 9.3.4.3 and 9.3.4.4")
    declared(plan, "balance_zeroed_h", f"{VI}, 8.1.13.1.3 and Table 6.4", highest=12)
    if_answered(plan, "substitution_same_weight", f"{VI}, 8.2.3.10", "before and after the test", lawful=True)
    if_given(plan, "substitution_uncorrected_kg_per_m3", f"{VI}, 8.2.3.10", lowest=2000)
    declared(plan, "weighing_session_h", f"{VI}, 8.1.13.1.4", highest=80)
    declared(plan, "reference_filters_conditioning_min", f"{VI}, 8.1.13.1.4(b)", lowest=30)
    filters.reference_filters(plan, f"{VI}, 8.1.13.1.4", most_ug=10, share_of_load=0.10)
    filters.reference_weighing(plan, f"{VI}, Table 6.4", within_h=12)
    plan.checks.append(lambda outcome: _by_loading(plan, outcome))


def _by_loading(plan: Plan, outcome: Outcome) -> Iterator[Check]:
    """A heavily loaded filter is conditioned for longer, and may be less efficient."""
    given = plan.test.conditions
    stain_mm2 = pi / 4 * (given.filter_stain_mm or 38) ** 2

    def at_least(key: str, paragraph: str, least: Callable[[float], float], heaviest: bool = True) -> Check:
        name, _, unit = key.replace("_pct", "_%").rpartition("_")
        clause, value, lacks = f"{VI}, {paragraph}", getattr(given, key), f"conditions.{key}"
        return filters.by_loading(
            outcome, lambda mg: within(name, clause, value, least(mg), inf, unit, lacks), heaviest
        )

    yield at_least("filter_conditioning_before_min", "8.2.3.5", lambda mg: 60 if mg >= filters.HEAVY_LOAD_MG else 30)
    yield at_least("filter_conditioning_after_min", "8.2.4.5", lambda mg: 60 if mg > 0.353e-3 * stain_mm2 else 30)
    yield at_least("filter_efficiency_pct", "9.3.3.4.1", lambda mg: 98 if mg > filters.HEAVY_LOAD_MG else 99.7, False)
    if "net_mg_per_kg" in outcome.values.by_name and not given.hepa_filter:
        gross, net = (outcome.values.spread(name) for name in ("filter_mg_per_kg", "net_mg_per_kg"))
        share = 100 * (gross[0] - net[0]) / max(net[0], 1e-12) if gross and net else None
        lacks = "the tunnel's co2, as a channel or in bags.sample"
        check = within("background_share", f"{VI}, 9.2.1", share, highest=50, unit="% of the net mass", lacks=lacks)
        yield undecided(check, "conditions.hepa_filter", given.hepa_filter is None)
