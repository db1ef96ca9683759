"""The mass-based method that R49, from its 05 series on, and R96 have in common."""

from dynostream.cycles.schedules import Schedule, own_schedule
from dynostream.errors import InputError
from dynostream.methods.cvs import Cvs
from dynostream.methods.dilute import DiluteExhaust, DiluteRules, stoichiometric_factor
from dynostream.methods.u_values import dilute_u_values
from dynostream.plan import Plan
from dynostream.testfile import TestFile
from dynostream.testfile.fuels import Composition, fuel_name, is_analysed

# R49 Annex 4, 8.5.2.3.2
_STOICHIOMETRIC_FACTORS = {"diesel": 13.4, "lpg": 11.6, "natural-gas": 9.5, "petrol": 13.3, "e85": 11.5}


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
