"""Engines that burn diesel and a gas together: UN R49 07 series, Annex 15.

`fuel.name` is the gas in dual-fuel mode, and diesel in diesel mode.
"""

from dataclasses import replace

from dynostream.errors import InputError
from dynostream.methods.raw import UValues
from dynostream.methods.u_values import raw_u_values, u_values_of
from dynostream.plan import Plan
from dynostream.procedure.bounded import holds
from dynostream.testfile import TestFile
from dynostream.testfile.fuels import GASEOUS, REFERENCE_FUELS, Composition, fuel_name

ANNEX = "R49 Annex 15"

# Tables A6.1 and A6.2, for half gas and half diesel by mass: H/C and O/C; the density; u of NOx, CO, HC, CO2, O2, CH4.
_HALF_GAS = {
    "natural-gas": ((2.8681, 0.0040), (1.2786, 0.001606, 0.000978, 0.000528, 0.001536, 0.001117, 0.000560)),
    "propane": ((2.2633, 0.0039), (1.2869, 0.001596, 0.000972, 0.000510, 0.001527, 0.001110, 0.000556)),
    "butane": ((2.1837, 0.0038), (1.2883, 0.001594, 0.000971, 0.000503, 0.001525, 0.001109, 0.000556)),
    "lpg": ((2.1957, 0.0038), (1.2881, 0.001594, 0.000971, 0.000506, 0.001525, 0.001109, 0.000556)),
}
_U_NMHC = 0.000528


def kind(test: TestFile) -> str | None:
    """1, 2 or 3, for an engine in dual-fuel mode."""
    return test.engine.dual_fuel[0] if test.engine.dual_fuel and fuel_name(test) in GASEOUS else None


def check_scope(test: TestFile) -> None:
    written, fuel = test.engine.dual_fuel, fuel_name(test)
    if written and test.engine.ignition != "compression":
        raise InputError(f"engine.dual_fuel: a dual-fuel engine has compression ignition ({ANNEX}).")
    if written and fuel not in GASEOUS and (fuel != "diesel" or written.endswith("A")):
        raise InputError(f"fuel.name: name the gas of this type {written} engine. Only types B have a diesel mode.")


def fuel_burnt(test: TestFile) -> Composition:
    """A.6.2."""
    if kind(test) == "2":
        return Composition.of_formula(*_HALF_GAS[fuel_name(test)][0])
    return REFERENCE_FUELS["diesel" if kind(test) == "3" else fuel_name(test)]


def raw_u(plan: Plan, of_gas: UValues) -> UValues:
    """A.6.2. Total HC is taken as the gas, and NMHC as CH2.93, whatever the gas is."""
    test, u = plan.test, of_gas
    if kind(test) == "2":
        u = u_values_of(_HALF_GAS[fuel_name(test)][1], fuel_name(test), f"{ANNEX}, Table A6.2")
    elif kind(test) == "3":
        diesel = raw_u_values(plan, "diesel", of_gas.source)
        u = replace(diesel, by_pollutant={**diesel.by_pollutant, **{n: of_gas.by_pollutant[n] for n in ("thc", "ch4")}})
    return replace(u, by_pollutant={**u.by_pollutant, "nmhc": _U_NMHC}) if kind(test) else u


def check_flow(plan: Plan) -> None:
    """One fuel meter cannot follow two fuels, and a lambda sensor misreads their changing mixture."""
    step = plan.calculation.steps.get("exhaust_kg_per_s")
    if kind(plan.test) and step:
        direct = step.inputs == ("exhaust_flow",) or "excess_air" in step.inputs
        passed = False if "lambda" in step.inputs else direct or None
        allowed, lacks = "measured, or from the air and the gases", "channels.exhaust_flow"
        holds(plan, "dual_fuel_flow", f"{ANNEX}, A.4.4.3.1", allowed, passed, lacks)
