"""The fuels on which UN R49's 04 series has an engine tested: paragraph 4, and Annexes 5, 6 and 7."""

from collections.abc import Iterator
from math import inf

from msgspec.structs import replace

from dynostream.bounds import within
from dynostream.methods.gas_fuel import REFERENCE_GASES, composition_checks
from dynostream.plan import Outcome, Plan
from dynostream.procedure.bounded import holds, if_given
from dynostream.procedure.certificate import Properties, check_certificate
from dynostream.regulations.r49.limits import is_screening
from dynostream.result import Judgement
from dynostream.testfile import TestFile
from dynostream.testfile.fuels import fuel_name

_SERIES = "R49 04 series"
_PARAGRAPH_4 = f"{_SERIES}, 4.1.2 to 4.2.2"

# Annex 5, 2; Annex 6; Annex 7.
_ETHANOL: Properties = {
    "alcohol": ("pct", 92.4, inf),
    "other_alcohols": ("pct", -inf, 2),
    "ash": ("pct", -inf, 0.001),
    "flash_point": ("k", 283.15, inf),
    "acidity": ("pct", -inf, 0.0025),
    "neutralisation": ("mg_per_l", -inf, 1),
    "colour": ("", -inf, 10),
    "residue": ("mg_per_kg", -inf, 15),
    "water": ("pct", -inf, 6.5),
    "aldehydes": ("pct", -inf, 0.0025),
    "sulphur": ("mg_per_kg", -inf, 10),
    "esters": ("pct", -inf, 0.1),
    "cetane_improver": ("pct", -inf, 10),
}
_NATURAL_GAS: Properties = {"sulphur": ("mg_per_m3", -inf, 10)}
_LPG: Properties = {
    "motor_octane": ("", 92.5, inf),
    "residue": ("mg_per_kg", -inf, 50),
    "sulphur": ("mg_per_kg", -inf, 50),
    "copper_corrosion": ("", -inf, 1),
}
_ABSENT_FROM_LPG = ("hydrogen_sulphide", "free_water")

_NUMBERS = {"GR": 1, "G25": 2, "G23": 3, "A": 1, "B": 2}
_PAIRS = {"HL": {"1", "2"}, "H": {"1", "3"}, "L": {"2", "3"}}


def check_reference_fuel(plan: Plan) -> None:
    test, fuel = plan.test, plan.test.fuel
    if fuel.reference:
        is_lpg = fuel.reference in ("A", "B")
        clause = f"{_SERIES}, Annex {7 if is_lpg else 6}"
        plan.note_check(*composition_checks(fuel.gas_pct, REFERENCE_GASES[fuel.reference], clause))
        if test.test.cycle == "etc":
            check_certificate(plan, clause, _LPG if is_lpg else _NATURAL_GAS, _ABSENT_FROM_LPG if is_lpg else ())
    elif fuel_name(test) == "ed95" and test.test.regulation == "r49-04" and test.test.cycle != "free":
        lacks, clause = "fuel.density_kg_per_l", f"{_SERIES}, Annex 5, 2"
        plan.note_check(within("reference_fuel.density", clause, fuel.density_kg_per_l, 0.795, 0.815, "kg/l", lacks))
        check_certificate(plan, clause, _ETHANOL)


def check_other_fuels(plan: Plan) -> None:
    """A gas engine meets the limits on the two fuels of its range. A production engine may run on one market fuel."""
    test, setup = plan.test, plan.test.fuel_ratios
    if not test.limits.standard or is_screening(test) or _on_market_fuel(test):
        return
    _own_fuel(plan)
    if_given(plan, "adaptation_cycles", _PARAGRAPH_4, highest=1)
    tested = {str(setup.fuel), *setup.others}
    is_open = fuel_name(test) == "natural-gas" and not test.engine.gas_range
    pair = _PAIRS[test.engine.gas_range or "HL"] if fuel_name(test) == "natural-gas" else _PAIRS["HL"]
    lacks = "the test on the second fuel, in fuel_ratios.others"
    if setup.others and not pair <= tested:
        lacks = f"the test on fuel {min(pair - tested)}, in fuel_ratios.others" + ", or engine.gas_range" * is_open
    allowed = f"tested on fuels {' and '.join(sorted(pair))}"
    holds(plan, "fuel_ratios", _PARAGRAPH_4, allowed, pair <= tested or None, lacks)
    judged = tested if is_open and not pair <= tested else pair
    others = {number: other for number, other in setup.others.items() if number in judged}
    adds = test.deterioration and test.deterioration.kind == "additive"

    def judgements(outcome: Outcome) -> Iterator[Judgement]:
        for number, other in others.items():
            for limit in plan.limits:
                result, factor = other.per_kwh.get(limit.name), outcome.values.number(f"{limit.name}_deterioration")
                if result is not None and factor is not None:
                    result = result + factor if adds else result * factor
                yield replace(limit.judge(result), name=f"fuel_ratios.{number}.{limit.name}")

    plan.checks.append(judgements)


def _on_market_fuel(test: TestFile) -> bool:
    return test.conditions.market_fuel and fuel_name(test) == "natural-gas"


def _own_fuel(plan: Plan) -> None:
    """Fuels 1 and 2 are reference gases. Fuel 3 may be any natural gas whose lambda shift passes."""
    test, number = plan.test, plan.test.fuel_ratios.fuel
    is_natural_gas, reference = fuel_name(test) == "natural-gas", test.fuel.reference
    allowed = "GR as fuel 1, G25 as fuel 2, or a fuel 3" if is_natural_gas else "A as fuel 1, or B as fuel 2"
    passed, lacks = None, "fuel.reference"
    if reference:
        passed = number in (None, _NUMBERS[reference]) and is_natural_gas == reference.startswith("G")
    elif number == 3 and is_natural_gas:
        passed, lacks = bool(test.engine.gas_range) or None, "fuel.reference, or engine.gas_range"
    holds(plan, "reference_fuel", _PARAGRAPH_4, allowed, passed, lacks)
