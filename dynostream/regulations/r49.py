"""UN Regulation 49, heavy-duty engines: Annex 4 of the 07 series and Annex 4B of the 05 series."""

from dynostream.errors import InputError, suggestion
from dynostream.fuels import REFERENCE_FUELS, composition, fuel_name
from dynostream.methods.drift import check_drift
from dynostream.methods.raw import Clauses, RawExhaust
from dynostream.methods.work import specific_emissions
from dynostream.plan import Plan
from dynostream.regulations.u_values import raw_u_values
from dynostream.testfile import TestFile

_CYCLE_LENGTH_S = {"free": None, "whtc": 1800.0}
_HC_U_05_SERIES = {"diesel": 0.000479, "ed95": 0.000805}


def plan_07_series(test: TestFile) -> Plan:
    return _plan(test, "R49 Annex 4", None)


def plan_05_series(test: TestFile) -> Plan:
    fuel = fuel_name(test)
    plan = _plan(test, "R49 Annex 4B", _HC_U_05_SERIES.get(fuel))
    if fuel in ("petrol", "e85"):
        plan.notes.append(f"The 05 series has no u values for {fuel}; those of the 07 series are used.")
    return plan


def _plan(test: TestFile, annex: str, u_hydrocarbons: float | None) -> Plan:
    cycle = test.test.cycle
    if cycle not in _CYCLE_LENGTH_S:
        raise InputError(f"test.cycle: {cycle!r} is not supported. {suggestion(cycle, _CYCLE_LENGTH_S)}")
    plan = Plan(test, test.test.duration_s or _CYCLE_LENGTH_S[cycle])
    clauses = Clauses(
        humidity=f"{annex}, 8.2",
        dry_to_wet_fuel_air=f"{annex}, 8.1.1",
        dry_to_wet_co2=f"{annex}, 8.1.1",
        nox_compression=f"{annex}, 8.2.1",
        nox_spark=f"{annex}, 8.2.2",
        nox_range="R49 05 series, Annex 4A, Appendix 1, 5.3",
        flow_measured=f"{annex}, 8.4.1",
        flow_air_fuel=f"{annex}, 8.4.1",
        flow_air_lambda=f"{annex}, 8.4.1",
        drift=f"{annex}, 8.6.1",
        nmhc=f"{annex}, 8.6.2",
        mass=f"{annex}, 8.4.2",
    )
    fuel = fuel_name(test)
    u = raw_u_values(plan, fuel, f"{annex}, Table 5", u_hydrocarbons)
    RawExhaust(plan, clauses, composition(test, REFERENCE_FUELS[fuel]), u).add_masses()
    specific_emissions(plan, f"{annex}, 7.8.6", f"{annex}, 8.6.3")
    check_drift(plan, clauses.drift, f"{annex}, 7.8.4")
    return plan
