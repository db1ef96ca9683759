"""From a test's own g/kWh to what is judged: cold start, crankcase, regeneration, fuel ratio, deterioration."""

from collections.abc import Iterable, Mapping
from operator import add, mul, sub, truediv

import numpy as np

from dynostream.errors import InputError, suggestion
from dynostream.formulas.weighting import cold_and_hot, regeneration_mean
from dynostream.plan import Plan, needed
from dynostream.plan.provisions import Provision
from dynostream.result import Check
from dynostream.testfile.fuels import fuel_name
from dynostream.testfile.verdict_tables import OtherTest

POLLUTANTS = ("nox", "co", "co2", "o2", "thc", "nmhc", "ch4", "nh3", "pm", "pn")


def check_names(key: str, names: Iterable[str], known: Iterable[str] = POLLUTANTS) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{key}.{name}: not a pollutant here. {suggestion(name, known)}")


def _adjust(plan: Plan, name: str, word: str, provision: Provision, multiply: bool, factor: str) -> None:
    unit = plan.calculation.steps[plan.final[name]].unit
    suffix = {"g/kWh": "g_per_kwh", "1/kWh": "per_kwh"}.get(unit, unit)
    step = f"{name}_{word}_{suffix}"
    plan.final[name] = plan.derive(
        step, unit, provision, mul if multiply else add, plan.final[name], plan.factor(factor)
    )


def _check_valid(plan: Plan, name: str, provision: Provision, other: OtherTest) -> None:
    plan.note_check(Check(name, plan.clause(provision), None, f"{other.id or 'that test'} is valid", other.valid))


def cold_start(plan: Plan, cold_share: float, hot_only: tuple[str, ...] = ()) -> None:
    cold, provision = plan.test.cold_start, Provision.COLD_START
    if cold is None:
        if plan.limits and provision in plan.clauses:
            plan.lacks(
                "cold_start", plan.clause(provision), "included in the weighted result", "the cold run, in [cold_start]"
            )
        return
    check_names("cold_start.amounts", cold.amounts)
    _check_valid(plan, "cold_start", provision, cold)
    if cold.fuel not in ("", fuel_name(plan.test)):
        raise InputError(f"cold_start: that run was on {cold.fuel}, and this one on {fuel_name(plan.test)}.")
    share = plan.tabulated("cold_share", "", provision, cold_share)
    work = plan.given("cold_work_kwh", "kWh", needed(cold.work_kwh, "cold_start.work_kwh", "the weighting"))
    if plan.final.get("nh3") == "nh3_mean_ppm":
        if cold.nh3_mean_ppm is None:
            plan.lacks(
                "cold_start.nh3", plan.clause(provision), "included in the weighted result", "cold_start.nh3_mean_ppm"
            )
        mean = plan.given("nh3_cold_ppm", "ppm", np.nan if cold.nh3_mean_ppm is None else cold.nh3_mean_ppm)
        step = plan.derive(
            "nh3_weighted_ppm", "ppm", provision, lambda s, c, h: s * c + (1 - s) * h, share, mean, "nh3_mean_ppm"
        )
        plan.final["nh3"] = plan.figure(step)
    for name, hot in plan.amounts.items():
        if name in hot_only or plan.final[name] != plan.specific[name]:
            continue
        if name not in cold.amounts:
            plan.lacks(
                f"cold_start.{name}",
                plan.clause(provision),
                "included in the weighted result",
                f"cold_start.amounts.{name}",
            )
        amount = plan.given(f"{name}_cold", plan.calculation.steps[hot].unit, cold.amounts.get(name, np.nan))
        specific = plan.calculation.steps[plan.specific[name]]
        step = specific.name.replace(name, f"{name}_weighted", 1)
        plan.final[name] = plan.derive(
            step, specific.unit, provision, cold_and_hot, share, amount, hot, work, "work_kwh"
        )


def crankcase(plan: Plan) -> None:
    """What an open crankcase emits is added to the exhaust's."""
    setup = plan.test.crankcase
    if not setup or not setup.per_kwh:
        return
    check_names("crankcase.per_kwh", setup.per_kwh, [name for name in POLLUTANTS if name != "nh3"])
    if setup.ventilation != "open":
        raise InputError(f"crankcase.per_kwh: the gases of a {setup.ventilation} crankcase are in the exhaust already.")
    for name in (name for name in plan.final if name in setup.per_kwh):
        emitted = plan.given(
            f"{name}_from_crankcase", plan.calculation.steps[plan.final[name]].unit, setup.per_kwh[name]
        )
        _adjust(plan, name, "with_crankcase", Provision.CRANKCASE, False, emitted)


def regeneration(plan: Plan) -> None:
    setup, provision = plan.test.regeneration, Provision.REGENERATION
    if setup is None:
        return
    plan.clause(provision)
    check_names("regeneration", [*setup.factors, *setup.without, *setup.during])
    if setup.without.keys() != setup.during.keys() or setup.factors.keys() & setup.without.keys():
        raise InputError("regeneration: give each pollutant a factor, or a result both without and during it.")
    multiply = setup.kind == "multiplicative"
    for name in plan.final:
        step, unit = f"{name}_regeneration_factor", "" if multiply else plan.calculation.steps[plan.final[name]].unit
        if name in setup.factors:
            if multiply and setup.factors[name] <= 0:
                raise InputError(f"regeneration.factors.{name}: a multiplicative factor is positive. Check its kind.")
            plan.given(step, unit, setup.factors[name])
        elif name in setup.without:
            counts = [
                plan.given(key, "", needed(getattr(setup, key), f"regeneration.{key}", "the factor"))
                for key in ("tests_without", "tests_during")
            ]
            without = plan.given(f"{name}_without_regeneration", "", setup.without[name])
            during = plan.given(f"{name}_during_regeneration", "", setup.during[name])
            mean = plan.derive(
                f"{name}_regeneration_mean", "", provision, regeneration_mean, counts[0], without, counts[1], during
            )
            plan.derive(
                step, unit, provision, truediv if multiply else sub, mean, during if setup.occurred else without
            )
        else:
            continue
        _adjust(plan, name, "regenerated", provision, multiply, step)


def fuel_ratios(plan: Plan) -> None:
    """r, r_a and r_b from the tests' own g/kWh on each fuel; and a ratio above 1 applied to this result."""
    setup, provision = plan.test.fuel_ratios, Provision.FUEL_RATIO
    check_names("fuel_ratios.factors", setup.factors)
    for number, other in setup.others.items():
        if number not in {"1", "2", "3"} - {str(needed(setup.fuel, "fuel_ratios.fuel", "a ratio"))}:
            raise InputError(f"fuel_ratios.others.{number}: expected the number of another fuel, from 1 to 3.")
        check_names(f"fuel_ratios.others.{number}.per_kwh", other.per_kwh)
        _check_valid(plan, f"fuel_ratios.{number}", provision, other)
    for name in plan.specific:
        results = {str(setup.fuel): plan.specific[name]} | {
            number: plan.given(f"{name}_on_fuel_{number}", "", other.per_kwh[name])
            for number, other in setup.others.items()
            if name in other.per_kwh
        }
        for ratio, above, below in (("r", "2", "1"), ("r_a", "2", "3"), ("r_b", "1", "3")):
            if above in results and below in results:
                plan.figure(plan.derive(f"{name}_{ratio}", "", provision, truediv, results[above], results[below]))
        if name in setup.factors:
            factor = plan.given(
                f"{name}_fuel_ratio", "", max(1.0, setup.factors[name]), "the test file's, or 1 if less"
            )
            _adjust(plan, name, "converted", provision, True, factor)


def deterioration(plan: Plan, found: Mapping[str, float] | None = None) -> None:
    """`found` are factors that the regulation assigns or derives; the test file's own go before them."""
    setup, provision = plan.test.deterioration, Provision.DETERIORATION
    known = {*(setup.factors if setup else ()), *(found or ())}
    known |= {"thc", "nox"} if "thc_nox" in known else set()
    limited = [name for name in plan.final if plan.is_limited(name)]
    without = [name for name in limited if name not in (*known, "nh3", "smoke")]
    if (
        without
        and plan.limits
        and (plan.test.limits.standard or plan.test.limits.category)
        and provision in plan.clauses
    ):
        plan.lacks(
            "deterioration", plan.clause(provision), "applied", f"[deterioration] factors for {', '.join(without)}"
        )
    if setup is None:
        return
    plan.clause(provision)
    fixed_kind = setup.assigned or setup.aged or setup.before_catalyst
    if found is None and (fixed_kind or setup.durability_category or setup.results):
        raise InputError(f"deterioration: under {plan.test.test.regulation} give the factors themselves.")
    multiply = setup.kind == "multiplicative"
    if fixed_kind and not multiply:
        raise InputError("deterioration.kind: assigned factors, and those of small engines, are multiplicative.")
    check_names("deterioration.factors", setup.factors, (*POLLUTANTS, "thc_nox") if multiply else POLLUTANTS)
    for name, value in setup.factors.items():
        if value < multiply:
            raise InputError(
                f"deterioration.factors.{name}: a {setup.kind} factor is at least {multiply:d}; found {value:g}."
            )
    for name in plan.final:
        keys = (name, "thc_nox") if name in ("thc", "nox") else (name,)
        values = [table[key] for table in (setup.factors, found or {}) for key in keys if key in table]
        if values:
            origin = "from the test file" if set(keys) & setup.factors.keys() else plan.clause(provision)
            _adjust(
                plan,
                name,
                "deteriorated",
                provision,
                multiply,
                plan.given(f"{name}_deterioration", "", values[0], origin),
            )


def finish(plan: Plan) -> None:
    """The sum of HC and NOx, each with its own factors in it, and the final particle number."""
    if {"thc", "nox"} <= plan.final.keys() and plan.limit("thc_nox"):
        unit = plan.calculation.steps[plan.final["nox"]].unit
        step = plan.derive("thc_nox", unit, Provision.SPECIFIC, add, plan.final["thc"], plan.final["nox"])
        plan.final["thc_nox"] = plan.figure(step)
    if "pn" in plan.final:
        plan.figure(plan.final["pn"])
