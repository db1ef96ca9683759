"""How a test must be run under Directive 2002/88/EC, Annex IV."""

from collections.abc import Iterator

from dynostream.arrays import block_means
from dynostream.bounds import within
from dynostream.cycles import non_road
from dynostream.cycles.reference import full_load
from dynostream.plan import Outcome, Plan
from dynostream.procedure import analysers, engine, running
from dynostream.result import Check

ANNEX = "2002/88/EC Annex IV"


def check_procedure(plan: Plan) -> None:
    test, clause = plan.test, f"{ANNEX}, 3.5.3"
    power_kw = full_load(test.engine).max_power_kw if test.engine.full_load else test.engine.rated_power_kw
    plan.note_check(within("power", "2002/88/EC Annex I, 1", power_kw, highest=19, unit="kW", lacks="engine.full_load"))
    if (test.engine.displacement_cm3 or 0) >= 1000:  # A smaller engine has the systems that it is installed with.
        engine.intake_restriction(plan, f"{ANNEX}, 2.2", "within 10 %", lambda most: (0.9 * most, 1.1 * most))
        engine.back_pressure(plan, f"{ANNEX}, 2.3", "within 10 %", lambda most: (0.9 * most, 1.1 * most))
    running.mode_order(plan, clause)
    running.idle_speed(plan, clause, test.test.cycle != "d" and non_road.idles(test.test.cycle))
    running.stall(plan, clause, between_modes=False)
    if test.validation.dynamometer_control == "load":
        plan.checks.append(lambda outcome: _speed_peaks(plan, outcome, f"{clause}(b)"))
    analysers.ranges(plan, f"{ANNEX}, Appendix 1, 1.4.1")
    if test.test.sampling == "raw":
        analysers.heated_line(plan, f"{ANNEX}, Appendix 1, 1.4.3.4", 463, 10)
    else:
        for gas in filter(test.gas_unit, ("co2", "nox")):
            analysers.background_drift(plan, f"{ANNEX}, 3.3", gas, f"{gas}_background")


def _speed_peaks(plan: Plan, outcome: Outcome, clause: str) -> Iterator[Check]:
    """Under load control the mean speed has a tolerance of 2 %, and each second one of 5 %."""
    assert plan.modal
    line, rated = outcome.timeline, plan.test.engine.rated_speed_rpm or plan.modal.speeds_rpm.get("full")
    offs = []
    for mode in plan.modal.modes if line.logged and "speed" in plan.test.measured() else ():
        if rated and mode.speed_rpm and mode.speed_rpm != plan.test.engine.idle_rpm:
            speeds = block_means(line.series("speed")[line.last(mode.number, plan.modal.averaging_s)], line.per_second)
            lowest, highest = mode.governed_rpm or (mode.speed_rpm, mode.speed_rpm)
            offs += (100 * abs(speeds - speeds.clip(lowest, highest)) / rated).tolist()
    lacks = plan.modal.lacks or "a log of the speed"
    yield within("mode.speed_peaks", clause, max(offs, default=None), highest=5, unit="% of rated speed", lacks=lacks)
