"""UN Regulation 101: CO2 and fuel consumption of a vehicle on a chassis dynamometer."""

from operator import truediv

from dynostream.arrays import Floats
from dynostream.errata import Erratum
from dynostream.errors import InputError
from dynostream.formulas import consumption
from dynostream.formulas.dilution import AIR_KG_PER_M3
from dynostream.formulas.nox import humidity_factor_etc_gas
from dynostream.instruments.rules import Rules
from dynostream.methods.choice import require
from dynostream.methods.cvs import Cvs
from dynostream.methods.dilute import DiluteExhaust, DiluteRules, stoichiometric_factor
from dynostream.methods.drift import check_drift
from dynostream.methods.nox import NoxCorrection
from dynostream.methods.raw import UValues
from dynostream.plan import Plan, needed
from dynostream.plan.provisions import Provision
from dynostream.plan.regulation import Regulation
from dynostream.procedure import analysers
from dynostream.testfile import TestFile
from dynostream.testfile.fuels import Composition, composition, fuel_name, is_analysed

_MASSES = "R101 Annex 5, 1.4.3"
_CLAUSES = {
    **dict.fromkeys(
        (Provision.CVS, Provision.MASS_DILUTE, Provision.BACKGROUND, Provision.WET_DILUTE, Provision.SPECIFIC), _MASSES
    ),
    **dict.fromkeys((Provision.HUMIDITY, Provision.NOX, Provision.DRIFT_CHECK), "R83 Annex 4"),
    Provision.DILUTION_FACTOR: "R101 Annex 5, 1.4.3.3",
    Provision.CONSUMPTION: "R101 Annex 5, 1.5.2",
}
# H/C (5.2.4), the density of that hydrocarbon in kg/m3, and F_S.
_FUELS = {
    "petrol": (1.85, 0.619, 13.4),
    "diesel": (1.86, 0.619, 13.4),
    "lpg": (2.525, 0.649, 11.9),
    "natural-gas": (4.0, 0.714, 9.5),
}
_BLENDS = {"e10": Composition.of_formula(1.92, 0.03), "b7": Composition.of_formula(1.86, 0.006)}
_CARBON_KG_PER_M3 = 12.011 / 22.414
_KG_PER_M3 = {"co": 1.25, "co2": 1.964, "nox": 2.05}


def _begin(test: TestFile) -> Plan:
    return Plan(test, _CLAUSES, duration_s=test.test.duration_s)


def _check_scope(test: TestFile) -> None:
    name = fuel_name(test)
    if name not in _FUELS:
        raise InputError(f"fuel.name: R101, 5.2.4 covers {', '.join(_FUELS)}, not {name}.")
    if test.test.sampling != "dilute":
        raise InputError(f"test.sampling: {_MASSES} takes the gases from diluted exhaust. Write 'dilute'.")
    if test.limits.standard:
        raise InputError("limits.standard: R101 sets no limits. Give a lab's own, in g/km, in limits.own.")
    if test.test.work_kwh or test.test.schedule:
        raise InputError("test: a chassis test takes neither work_kwh nor a schedule.")


def _complete(plan: Plan) -> None:
    test, name = plan.test, fuel_name(plan.test)
    alpha, hydrocarbon, factor = _FUELS[name]
    blend = _blend(test)
    if blend:
        hydrocarbon = _CARBON_KG_PER_M3 * 100 / blend.carbon_pct
    densities = _KG_PER_M3 | {"thc": hydrocarbon}
    u = UValues({gas: density / AIR_KG_PER_M3 / 1000 for gas, density in densities.items()}, _MASSES)
    fuel = blend or composition(test, Composition.of_formula(alpha))
    exhaust = DiluteExhaust(plan, fuel, DiluteRules(u, stoichiometric_factor(factor)), Cvs(plan))
    exhaust.add_masses(NoxCorrection(humidity_factor_etc_gas))  # R83's k_H is the same formula.
    plan.work = _distance(plan)
    for gas, mass in plan.amounts.items():
        step = plan.derive(f"{gas}_g_per_km", "g/km", Provision.SPECIFIC, truediv, mass, plan.work)
        plan.specific[gas] = plan.final[gas] = step
    check_drift(plan)
    _consumption(exhaust, name, bool(blend))


def _blend(test: TestFile) -> Composition | None:
    """A liquid fuel with oxygen in it, which the formulas of 1.5.2 would take for richer in carbon than it is."""
    name = fuel_name(test)
    if name not in ("petrol", "diesel"):
        return None
    fuel = composition(test, _BLENDS.get(test.fuel.name.casefold(), Composition.of_formula(_FUELS[name][0])))
    return fuel if fuel.oxygen_pct > 0.5 and Erratum.OXYGENATED_FUEL.corrected else None


def _distance(plan: Plan) -> str:
    if plan.test.test.distance_km:
        return plan.figure(plan.given("distance_km", "km", plan.test.test.distance_km))
    require(plan, "a test without test.distance_km", "vehicle_speed")
    return plan.figure(
        plan.integral("distance_km", "km", Provision.SPECIFIC, lambda km_per_h: km_per_h / 3600, "vehicle_speed")
    )


def _consumption(exhaust: DiluteExhaust, fuel: str, is_blend: bool) -> None:
    plan, provision, test = exhaust.plan, Provision.CONSUMPTION, exhaust.plan.test
    if test.methods.lpg_correction and (fuel != "lpg" or not is_analysed(test)):
        raise InputError("methods.lpg_correction needs the fuel 'lpg', and its fuel.hydrogen_per_carbon.")
    more = []
    if fuel in ("petrol", "diesel"):
        density = needed(test.fuel.density_kg_per_l, "fuel.density_kg_per_l", "the consumption")
        more = [plan.factor(plan.given("fuel_kg_per_l", "kg/l", density))]
    elif test.methods.lpg_correction:
        more = [
            plan.factor(
                plan.derive("lpg_correction", "", provision, consumption.lpg_correction, exhaust.per_carbon("hydrogen"))
            )
        ]
    if absent := [gas for gas in ("thc", "co", "co2") if gas not in plan.specific]:
        plan.lacks("consumption", plan.clause(provision), "all of the carbon measured", " and ".join(absent))
        return
    carbon = [plan.specific[gas] for gas in ("thc", "co", "co2")]
    if fuel == "natural-gas":
        plan.figure(
            plan.derive("fuel_m3_per_100_km", "m3/100 km", provision, consumption.natural_gas_m3_per_100_km, *carbon)
        )
    elif is_blend:
        inputs = *carbon, *more, plan.factor(exhaust.share("carbon"))
        plan.figure(plan.derive("fuel_l_per_100_km", "l/100 km", provision, _blend_l_per_100_km, *inputs))
        plan.notes.append("The fuel holds oxygen, so its consumption is balanced with its own share of carbon.")
    else:
        formula = getattr(consumption, f"{fuel}_l_per_100_km")
        plan.figure(plan.derive("fuel_l_per_100_km", "l/100 km", provision, formula, *carbon, *more))


def _blend_l_per_100_km(hc: Floats, co: Floats, co2: Floats, kg_per_l: Floats, carbon_pct: Floats) -> Floats:
    return 10 / (carbon_pct * kg_per_l) * (carbon_pct / 100 * hc + 0.429 * co + 0.273 * co2)


REGULATIONS = (
    Regulation(
        name="r101",
        rank=60,
        cycles=None,
        accepts={"test.distance_km": None},
        begin=_begin,
        check_scope=_check_scope,
        limits=lambda test: [],
        own_limit_unit="g/km",
        complete=_complete,
        procedure=lambda plan: analysers.ranges(plan, "dynostream: drift.GAS.full_scale", needed=False),
        instruments=lambda use: Rules("R101"),  # Its text sets no bounds, so the general ones are only advice.
    ),
)
