"""The reference fuels of UN R49's 04 series, as far as a test file describes them: Annexes 5, 6 and 7."""

from collections.abc import Iterator

from msgspec.structs import replace

from dynostream.bounds import within
from dynostream.methods.gas_fuel import REFERENCE_GASES, composition_checks
from dynostream.plan import Outcome, Plan
from dynostream.procedure.bounded import holds
from dynostream.regulations.r49.limits import is_screening
from dynostream.result import Judgement
from dynostream.testfile.fuels import fuel_name


def check_reference_fuel(plan: Plan) -> None:
    fuel, series = plan.test.fuel, "R49 04 series"
    if fuel.reference:
        is_lpg = fuel.reference in ("A", "B")
        clause = f"{series}, Annex {7 if is_lpg else 6}"
        plan.note_check(*composition_checks(fuel.gas_pct, REFERENCE_GASES[fuel.reference], clause))
    elif fuel_name(plan.test) == "ed95" and plan.test.test.regulation == "r49-04" and plan.test.test.cycle != "free":
        lacks, clause = "fuel.density_kg_per_l", f"{series}, Annex 5, 2"
        plan.note_check(within("reference_fuel.density", clause, fuel.density_kg_per_l, 0.795, 0.815, "kg/l", lacks))


def check_other_fuels(plan: Plan) -> None:
    """4.1.2 to 4.2.2: a gas engine meets the limits on two fuels. A market fuel as a third is only for production."""
    test, setup, clause = plan.test, plan.test.fuel_ratios, "R49 04 series, 4.1.2 to 4.2.2"
    if not test.limits.standard or is_screening(test):
        return
    lacks = "the test on the second fuel, in fuel_ratios.others"
    holds(plan, "fuel_ratios", clause, "tested on two fuels", bool(setup.others) or None, lacks)
    third_is_extra = {"1", "2"} <= {str(setup.fuel), *setup.others} and test.engine.gas_range not in ("H", "L")
    others = {number: other for number, other in setup.others.items() if number != "3" or not third_is_extra}
    adds = test.deterioration and test.deterioration.kind == "additive"

    def judgements(outcome: Outcome) -> Iterator[Judgement]:
        for number, other in others.items():
            for limit in plan.limits:
                result, factor = other.per_kwh.get(limit.name), outcome.values.number(f"{limit.name}_deterioration")
                if result is not None and factor is not None:
                    result = result + factor if adds else result * factor
                yield replace(limit.judge(result), name=f"fuel_ratios.{number}.{limit.name}")

    plan.checks.append(judgements)
