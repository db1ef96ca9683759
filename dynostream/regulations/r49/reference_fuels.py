"""The reference fuels of UN R49's 04 series, as far as a test file describes them: Annexes 5, 6 and 7."""

from dynostream.bounds import within
from dynostream.methods.gas_fuel import REFERENCE_GASES, composition_checks
from dynostream.plan import Plan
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
