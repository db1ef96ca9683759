"""Analyser drift: the correction, and the checks on it."""

from collections.abc import Iterator

from dynostream.bounds import within
from dynostream.formulas.emission import drift_corrected
from dynostream.plan import Outcome, Plan
from dynostream.plan.provisions import Provision
from dynostream.result import Check
from dynostream.testfile.channels import GASES

_KEYS = ("zero_gas", "span_gas", "zero_before", "span_before", "zero_after", "span_after")
_MOST_CHANGE_PCT = 4.0


def corrected(plan: Plan, gas: str, reading: str) -> str:
    """A reading of the gas's analyser, corrected once the zero and span after the test are known."""
    drift, unit_name = plan.test.drift.get(gas), plan.test.gas_unit(gas)
    responses = drift.responses() if drift and plan.test.corrections.drift else None
    if not drift or not responses or not unit_name or Provision.DRIFT not in plan.clauses:
        return reading
    unit = GASES[gas].unit_named(unit_name)
    figures = [
        plan.given(f"{gas}_{key}", "ppm", float(unit.convert(value)))
        for key, value in zip(_KEYS, (drift.zero_gas, drift.span_gas, *responses), strict=True)
    ]
    return plan.derive(f"{reading}_corrected_ppm", "ppm", Provision.DRIFT, drift_corrected, reading, *figures)


def check_drift(plan: Plan) -> None:
    """A correction may move a result by 4 %. Without one, drift must stay under 1 % of full scale; or under 2 % of
    the span gas, where the regulation has no correction."""

    def checks(outcome: Outcome) -> Iterator[Check]:
        for gas in filter(plan.test.gas_unit, GASES):
            drift = plan.test.drift.get(gas)
            responses = drift.responses() if drift else None
            name, lacks = f"drift.{gas}", f"zero and span after the test, in [drift.{gas}]"
            if Provision.DRIFT in plan.clauses and plan.test.corrections.drift:
                changes = [_change_pct(plan, outcome, pollutant) for pollutant in _measured_with(plan, gas)]
                change = max((c for c in changes if c is not None), default=None) if responses else None
                lacks = "a result to compare with" if responses else lacks
                yield within(
                    name, plan.clause(Provision.DRIFT), change, highest=_MOST_CHANGE_PCT, unit="%", lacks=lacks
                )
                continue
            optional = Provision.DRIFT in plan.clauses
            most, allowed = (1, "< 1 % of full scale") if optional else (2, "< 2 % of the span gas")
            if not drift or not responses:
                yield Check(name, plan.clause(Provision.DRIFT_CHECK), None, allowed, None, lacks)
                continue
            zero_before, span_before, zero_after, span_after = responses
            moved = max(abs(zero_after - zero_before), abs(span_after - span_before))
            # The range is at least the span gas, so without full_scale the check errs on the strict side.
            share = round(100 * moved / ((optional and drift.full_scale) or drift.span_gas), 10)
            yield Check(name, plan.clause(Provision.DRIFT_CHECK), share, allowed, share < most)

    plan.checks.append(checks)


def _measured_with(plan: Plan, gas: str) -> list[str]:
    """The gas itself, and NMHC where it is limited or has no other way to be judged."""
    if gas == "thc_cutter":
        return ["nmhc", "ch4"]
    return [gas, "nmhc"] if gas in ("thc", "ch4") and plan.limit("nmhc") else [gas]


def _change_pct(plan: Plan, outcome: Outcome, name: str) -> float | None:
    """In % of the uncorrected result, or of the limit if that is larger.

    Both results share one work, so their masses differ as their g/kWh do, and exist without work too.
    """
    step = plan.amounts.get(name) or plan.final.get(name)
    after, before = outcome.values.number(step), outcome.uncorrected.number(step)
    if after is None or before is None:
        return None
    limit = plan.limit(name) or (plan.limit("thc_nox") if name in ("thc", "nox") else None)
    allowed = 0.0
    if limit and name == "nh3":
        after, before = (values.number(plan.final[name]) or 0.0 for values in (outcome.values, outcome.uncorrected))
        allowed = limit.value
    elif limit:
        allowed = limit.value * (outcome.values.number(plan.work) or 0.0)
    return 0.0 if after == before else 100 * abs(after - before) / (max(abs(before), allowed) or abs(after))
