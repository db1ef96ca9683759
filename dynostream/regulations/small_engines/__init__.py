"""Directive 2002/88/EC: spark-ignition engines of up to 19 kW in non-road machinery."""

from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from dynostream.arrays import Floats
from dynostream.cycles import non_road
from dynostream.errors import InputError
from dynostream.formulas import dry_wet, emission
from dynostream.formulas.nox import humidity_factor_spark
from dynostream.methods import adjustments, durability
from dynostream.methods.choice import require
from dynostream.methods.cvs import Cvs
from dynostream.methods.dilute import DiluteExhaust, DiluteRules, stoichiometric_factor
from dynostream.methods.drift import check_drift
from dynostream.methods.intake import atmospheric_factor
from dynostream.methods.modal import check_modes
from dynostream.methods.nox import NoxCorrection
from dynostream.methods.raw import DRY_TO_WET, RawExhaust, UValues
from dynostream.methods.work import specific_emissions
from dynostream.plan import Plan, needed
from dynostream.plan.limits import Limit, limits, unrounded
from dynostream.plan.limits import significant as significant
from dynostream.plan.provisions import Provision
from dynostream.plan.regulation import Regulation
from dynostream.regulations.small_engines import instruments
from dynostream.regulations.small_engines.procedure import check_procedure
from dynostream.testfile import Engine, TestFile
from dynostream.testfile.fuels import Composition, composition, fuel_name

_CYCLES = {"d": "d2", "g1": "g1", "g2": "g2", "g3": "g3"}
_ANNEX, _CALCULATION = "2002/88/EC Annex IV", "2002/88/EC Annex IV, Appendix 3"
_CLAUSES = {
    Provision.ATMOSPHERE: f"{_ANNEX}, 2.1",
    Provision.DRIFT_CHECK: f"{_ANNEX}, 3.6",
    Provision.CVS: f"{_ANNEX}, Appendix 1",
    **dict.fromkeys((Provision.HUMIDITY, Provision.WET_CO2, Provision.WET_DILUTE), f"{_CALCULATION}, 1.2.1"),
    Provision.NOX: f"{_CALCULATION}, 1.2.2",
    **dict.fromkeys(
        (Provision.MASS_RAW, Provision.MASS_DILUTE, Provision.DILUTION_FACTOR, Provision.BACKGROUND),
        f"{_CALCULATION}, 1.2.3",
    ),
    **dict.fromkeys((Provision.WORK, Provision.SPECIFIC), f"{_CALCULATION}, 1.2.4"),
}
_DETERIORATION = f"{_ANNEX}, Appendix 4"
_PETROL = Composition.of_formula(1.85)
_G_PER_MOL = {"nox": 46.01, "co": 28.01, "co2": 44.01}
_U = UValues({"nox": 0.001587, "co": 0.000966, "thc": 0.000479, "co2": 0.001519}, f"{_CALCULATION}, Table 2")
_CATALYST_AGEING = {"thc": 0.8, "co": 0.8, "nox": 0.0}  # F of Appendix 4, 1.3.1


class EngineClass(NamedTuple):
    below_cm3: float
    stage_1: dict[str, str]
    stage_2: dict[str, str]
    durability_h: tuple[int, int, int]


# Article 9a; Annex I, 4.2.2; Annex IV, Appendix 4, 2.
# fmt: off
CLASSES = {
    "SH:1": EngineClass(20, {"co": "805", "thc": "295", "nox": "5.36"}, {"co": "805", "thc_nox": "50"}, (50, 125, 300)),
    "SH:2": EngineClass(50, {"co": "805", "thc": "241", "nox": "5.36"}, {"co": "805", "thc_nox": "50"}, (50, 125, 300)),
    "SH:3": EngineClass(inf, {"co": "603", "thc": "161", "nox": "5.36"},
                        {"co": "603", "thc_nox": "72"}, (50, 125, 300)),
    "SN:1": EngineClass(66, {"co": "519", "thc_nox": "50"}, {"co": "610", "thc_nox": "50"}, (50, 125, 300)),
    "SN:2": EngineClass(100, {"co": "519", "thc_nox": "40"}, {"co": "610", "thc_nox": "40"}, (125, 250, 500)),
    "SN:3": EngineClass(225, {"co": "519", "thc_nox": "16.1"}, {"co": "610", "thc_nox": "16.1"}, (125, 250, 500)),
    "SN:4": EngineClass(inf, {"co": "519", "thc_nox": "13.4"}, {"co": "610", "thc_nox": "12.1"}, (250, 500, 1000)),
}
# fmt: on


def engine_class(engine: Engine) -> str:
    family = "SH" if needed(engine.hand_held, "engine.hand_held", "the engine's class") else "SN"
    volume = needed(engine.displacement_cm3, "engine.displacement_cm3", "the engine's class")
    return next(name for name, row in CLASSES.items() if name.startswith(family) and volume < row.below_cm3)


class _CarbonBalance(RawExhaust):
    """The exhaust flow is not needed: all of its carbon came from the fuel, but for the air's own."""

    @cached_property
    def dry_to_wet_factor(self) -> str:
        plan, provision = self.plan, Provision.WET_CO2
        carbon, alpha = self.dry_carbon_pct(provision), plan.factor(self.per_carbon("hydrogen"))
        hydrogen = plan.factor(plan.derive("h2_dry_pct", "%", provision, dry_wet.hydrogen_dry_pct, *carbon, alpha))
        return plan.derive(
            DRY_TO_WET, "", provision, dry_wet.raw_rich, self.humidity("dry to wet"), *carbon, hydrogen, alpha
        )

    def mass_rate(self, name: str, wet_ppm: str) -> str:
        plan, provision = self.plan, Provision.MASS_RAW
        if name not in _U.by_pollutant:
            raise InputError(f"channels.{name}: 2002/88/EC gives no mass for this gas. Remove the channel.")
        require(plan, "the carbon balance", "fuel_flow", "co2", "co", "thc")
        atoms = self.per_carbon("hydrogen"), self.per_carbon("oxygen")
        fuel = plan.derive(
            "fuel_g_per_mol", "g/mol", provision, lambda h, o: 12.011 + 1.00794 * h + 15.9994 * o, *atoms
        )
        gas = fuel if name == "thc" else plan.tabulated(f"{name}_g_per_mol", "g/mol", provision, _G_PER_MOL[name])
        inputs = self.wet("co2"), self.air_co2_pct(provision), self.wet("co"), self.wet("thc")
        carbon = plan.derive("carbon_from_fuel_ppm", "ppm", provision, _carbon_from_fuel, *inputs)
        formula = emission.mass_rate_by_carbon_g_per_s
        return plan.derive(f"{name}_g_per_s", "g/s", provision, formula, gas, fuel, wet_ppm, carbon, "fuel_flow")


def _carbon_from_fuel(co2_ppm: Floats, air_co2_pct: Floats, co_ppm: Floats, hc_ppm: Floats) -> Floats:
    """Missing where the probe sees only air."""
    carbon = co2_ppm - air_co2_pct * 1e4 + co_ppm + hc_ppm
    return np.where(carbon > 400, carbon, np.nan)


def _stage(test: TestFile) -> int | None:
    stages = {None: None, "stage-i": 1, "stage-1": 1, "stage-ii": 2, "stage-2": 2}
    written = test.limits.standard and test.limits.standard.casefold()
    if written not in stages:
        raise InputError(
            f"limits.standard: {test.limits.standard!r} is not in 2002-88. Expected 'stage-i' or 'stage-ii'."
        )
    return stages[written]


def _begin(test: TestFile) -> Plan:
    cycle = _CYCLES[test.test.cycle]
    if test.methods.g3_weights == "90/10" and (cycle != "g3" or _stage(test) == 2):
        raise InputError(f"methods.g3_weights: 90/10 is for cycle G3 at stage I only ({_ANNEX}, 3.5.1.1).")
    clauses = _CLAUSES | ({} if _stage(test) == 1 else {Provision.DETERIORATION: _DETERIORATION})
    barred = {Provision.DETERIORATION: "2002/88/EC Annex I, 4.2.2 has it at stage II only"} if _stage(test) == 1 else {}
    plan = Plan(test, clauses, barred, test.test.duration_s)
    plan.modal = non_road.small_engine(test, cycle, f"{_ANNEX}, 3.5")
    check_modes(plan, plan.modal)
    return plan


def _check_scope(test: TestFile) -> None:
    engine, methods = test.engine, test.methods
    if engine.ignition != "spark" or fuel_name(test) != "petrol" or (engine.rated_power_kw or 0) > 19:
        raise InputError(
            "engine: 2002/88/EC covers spark-ignition petrol engines of up to 19 kW (Annex I, 1). See r96."
        )
    if (
        methods.exhaust_flow
        or methods.u != "table"
        or methods.dry_to_wet == "fuel-air"
        or methods.chiller_vapour_pressure_kpa
    ):
        raise InputError(f"methods: {_CALCULATION} prescribes the exhaust flow, u and dry to wet. Remove these keys.")


def _complete(plan: Plan) -> None:
    test, engine = plan.test, plan.test.engine
    if engine.hand_held is not None and engine.displacement_cm3:
        plan.notes.append(f"The engine is of class {engine_class(engine)}.")
    atmospheric_factor(plan, 0.93, 1.07, binding=True)
    fuel = composition(test, _PETROL)
    rules = DiluteRules(
        _U, stoichiometric_factor(13.4), chiller=False, mixed_background=True, factor_as_measured=True,
        background_waived=test.conditions.background_waived,
    )  # fmt: skip
    raw = test.test.sampling == "raw"
    exhaust = _CarbonBalance(plan, fuel, _U) if raw else DiluteExhaust(plan, fuel, rules, Cvs(plan))
    two_stroke = needed(engine.strokes, "engine.strokes", "the NOx correction") == 2
    if two_stroke:
        plan.factor(plan.tabulated("nox_humidity_factor", "", Provision.NOX, 1.0))
    exhaust.add_masses(None if two_stroke else NoxCorrection(humidity_factor_spark))
    specific_emissions(plan)
    check_drift(plan)
    adjustments.deterioration(plan, _deterioration(plan))
    adjustments.finish(plan)


def _limits(test: TestFile) -> list[Limit]:
    stage = _stage(test)
    if stage is None:
        return []
    name = engine_class(test.engine)
    row = CLASSES[name].stage_1 if stage == 1 else CLASSES[name].stage_2 | {"nox": "10"}
    return limits(f"2002/88/EC Annex I, 4.2.2.{stage}, {name}", unrounded, "g/kWh", **row)


def _assigned(engine: Engine) -> dict[str, float]:
    """Appendix 4, Tables 1 and 2, for makers of small series."""
    name = engine_class(engine)
    if name.startswith("SH"):
        return {"thc_nox": 1.1 if engine.strokes == 2 else 1.5, "co": 1.1}
    side = needed(engine.valves, "engine.valves", "an assigned deterioration factor") == "side"
    return {"thc_nox": ((1.6 if side else 1.4) if name == "SN:4" else (2.1 if side else 1.5)), "co": 1.1}


def _deterioration(plan: Plan) -> dict[str, float]:
    setup, engine = plan.test.deterioration, plan.test.engine
    if setup is None:
        return {}
    adjustments.check_names("deterioration.converted", setup.converted, _CATALYST_AGEING)
    if setup.converted.keys() != setup.before_catalyst.keys():
        raise InputError("deterioration: converted goes with before_catalyst, key by key.")
    hours = setup.useful_life
    if setup.durability_category:
        hours = CLASSES[engine_class(engine)].durability_h[setup.durability_category - 1]
        plan.figure(plan.tabulated("durability_h", "h", Provision.DETERIORATION, hours))
    factors = _assigned(engine) if setup.assigned or setup.converted else {}
    for name, converted in setup.converted.items():
        new, engine_factor = setup.before_catalyst[name], factors["co" if name == "co" else "thc_nox"]
        if converted >= new:
            raise InputError(f"deterioration.converted.{name} must be less than before_catalyst.{name}.")
        factors[name] = (new * engine_factor - converted * _CATALYST_AGEING[name]) / (new - converted)
    return factors | durability.of_small_engine(plan, f"{_DETERIORATION}, 1.4.1.5", hours)


REGULATIONS = (
    Regulation(
        name="2002-88",
        rank=50,
        cycles=_CYCLES,
        accepts={
            "deterioration": Provision.DETERIORATION,
            "methods.g3_weights": None,
            "validation.dynamometer_control": None,
        },
        begin=_begin,
        check_scope=_check_scope,
        limits=_limits,
        complete=_complete,
        procedure=check_procedure,
        instruments=instruments.rules,
    ),
)
