"""UN Regulation 96, non-road engines: the mass-based method of Annex 5, and Annex 11 for hydrogen."""

from dynostream.errors import InputError
from dynostream.fuels import REFERENCE_FUELS, Composition, composition, fuel_name
from dynostream.methods.drift import check_drift
from dynostream.methods.raw import Clauses, RawExhaust
from dynostream.methods.work import specific_emissions
from dynostream.plan import Plan
from dynostream.regulations.u_values import raw_u_values
from dynostream.testfile import TestFile

# Regulation (EU) 2017/654, Annex VII, Table 7.3, which R96 mirrors.
_FUELS = REFERENCE_FUELS | {
    "diesel": Composition.of_formula(1.80),
    "petrol": Composition.of_formula(1.92, 0.03),
    "e85": Composition.of_formula(2.73, 0.36),
    "lpg": Composition.of_formula(2.64),
    "natural-gas": Composition.of_formula(3.78, 0.016),
}

_CLAUSES = Clauses(
    humidity="R96 Annex 5, Appendix A.1",
    dry_to_wet_fuel_air="R96 Annex 5, eq. A.5-4",
    dry_to_wet_co2="R96 Annex 5, eq. A.5-7",
    nox_compression="R96 Annex 5, eq. A.5-9",
    nox_spark="R96 Annex 5, eq. A.5-10",
    nox_range="R96 Annex 5, eq. A.5-9 and A.5-10",
    flow_measured="R96 Annex 5, A.1.1.6",
    flow_air_fuel="R96 Annex 5, eq. A.5-15",
    flow_air_lambda="R96 Annex 5, eq. A.5-17",
    drift="R96 Annex 5, eq. A.5-76",
    nmhc="40 CFR 1065.660(b)(3)",
    mass="R96 Annex 5, eq. A.5-2",
)


def plan(test: TestFile) -> Plan:
    if test.test.cycle != "free":
        raise InputError(f"test.cycle: {test.test.cycle!r} is not supported under r96. Use 'free'.")
    plan = Plan(test, test.test.duration_s)
    fuel = fuel_name(test)
    u = raw_u_values(plan, fuel, "R96 Annex 5, Appendix A.1")
    RawExhaust(plan, _CLAUSES, composition(test, _FUELS[fuel]), u).add_masses()
    specific_emissions(plan, "R96 Annex 5, eq. A.5-59", "R96 Annex 5, eq. A.5-61")
    check_drift(plan, "R96 Annex 4, 8.2.2.2", "R96 Annex 4, 8.2.2.2")
    return plan
