"""The mass-based method that R49, from its 05 series on, and R96 have in common."""

from collections.abc import Mapping

from dynostream.cycles.schedules import Schedule, own_schedule
from dynostream.errors import InputError, suggestion
from dynostream.methods.cvs import Cvs
from dynostream.methods.dilute import DiluteExhaust, DiluteRules, stoichiometric_factor
from dynostream.methods.u_values import dilute_u_values
from dynostream.plan import Plan
from dynostream.plan.limits import Limit, Rounding, own_limits
from dynostream.testfile import TestFile
from dynostream.testfile.fuels import Composition, fuel_name, is_analysed

# R49 Annex 4, 8.5.2.3.2
_STOICHIOMETRIC_FACTORS = {"diesel": 13.4, "lpg": 11.6, "natural-gas": 9.5, "petrol": 13.3, "e85": 11.5}


def cycle_name(test: TestFile, known: Mapping[str, object] | tuple[str, ...]) -> str:
    cycle = test.test.cycle
    if cycle not in known:
        raise InputError(f"test.cycle: {cycle!r} is not a cycle of {test.test.regulation}. {suggestion(cycle, known)}")
    if test.test.schedule and cycle not in ("etc", "custom"):
        raise InputError(f"test.schedule: {cycle} takes none. For a cycle of your own, write cycle = 'custom'.")
    return cycle


def custom_schedule(test: TestFile) -> Schedule:
    if not test.test.schedule:
        raise InputError("test.schedule is missing; cycle = 'custom' needs it.")
    return own_schedule(test.test.schedule)


def dilute_exhaust(
    plan: Plan, fuel: Composition, source: str, cvs: Cvs, u_hydrocarbons: float | None = None
) -> DiluteExhaust:
    name = fuel_name(plan.test)
    if name == "hydrogen":
        raise InputError("test.sampling: a hydrogen engine's gases are sampled raw (R96 Annex 11, 4.1 and 6.1).")
    default = None if is_analysed(plan.test) else _STOICHIOMETRIC_FACTORS.get(name)
    hydrocarbons = "nmhc" if name == "natural-gas" else "thc"
    u = dilute_u_values(name, source, u_hydrocarbons)
    return DiluteExhaust(
        plan, fuel, DiluteRules(u, stoichiometric_factor(default), factor_hydrocarbons=hydrocarbons), cvs
    )


def set_limits(plan: Plan, standard: list[Limit], rounding: Rounding, unit: str = "g/kWh") -> None:
    """The lab's own limits go beside a standard's, and before them where both have one."""
    own = own_limits(plan.test.limits.own, rounding, unit)
    for limit in own:
        for printed in standard:
            if printed.name == limit.name and limit.value > printed.value:
                raise InputError(
                    f"limits.own.{limit.name}: {limit.value:g} {limit.unit} is laxer than the standard's "
                    f"{printed.value:g} {limit.unit}. Beside a standard, a limit of your own can only be stricter."
                )
    plan.limits = [limit for limit in standard if limit.name not in plan.test.limits.own] + own
