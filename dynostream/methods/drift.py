"""Analyser drift: the correction, and the checks on it."""

from collections.abc import Iterator

from dynostream.channels import GASES
from dynostream.checks import within
from dynostream.formulas.emission import drift_corrected
from dynostream.plan import Outcome, Plan
from dynostream.result import Check

_KEYS = ("zero_gas", "span_gas", "zero_before", "span_before", "zero_after", "span_after")
_MOST_CHANGE_PCT = 4.0
_MOST_UNCORRECTED_PCT = 1.0


def reading(plan: Plan, gas: str, clause: str) -> str:
    """The gas's reading, corrected for drift once the zero and span after the test are known."""
    drift = plan.test.drift.get(gas)
    responses = drift.responses() if drift and plan.test.corrections.drift else None
    if not drift or not responses:
        return gas
    unit = GASES[gas].unit_named(plan.test.channels[gas].unit)
    figures = [
        plan.calculation.constant(f"{gas}_{key}", "ppm", "from the test file", "", float(unit.convert(value)))
        for key, value in zip(_KEYS, (drift.zero_gas, drift.span_gas, *responses), strict=True)
    ]
    return plan.calculation.derive(
        f"{gas}_corrected_ppm", "ppm", "corrected for drift", clause, drift_corrected, gas, *figures
    )


def check_drift(plan: Plan, clause: str, uncorrected_clause: str) -> None:
    """Corrected results may move by 4 %. Uncorrected ones stand while drift is under 1 % of full scale."""

    def checks(outcome: Outcome) -> Iterator[Check]:
        for gas in (name for name in GASES if plan.has(name)):
            drift = plan.test.drift.get(gas)
            responses = drift.responses() if drift else None
            name, lacks = f"drift.{gas}", f"zero and span after the test, in [drift.{gas}]"
            if plan.test.corrections.drift:
                change = _change_pct(outcome, f"{gas}_g") if responses else None
                lacks = "a mass to compare with" if responses else lacks
                yield within(name, clause, change, highest=_MOST_CHANGE_PCT, unit="%", lacks=lacks)
            elif drift and responses:
                zero_before, span_before, zero_after, span_after = responses
                moved = max(abs(zero_after - zero_before), abs(span_after - span_before))
                # The range is at least the span gas, so without full_scale the check errs on the strict side.
                share = 100 * moved / (drift.full_scale or drift.span_gas)
                yield Check(name, uncorrected_clause, share, "< 1 % of full scale", share < _MOST_UNCORRECTED_PCT)
            else:
                yield Check(name, uncorrected_clause, None, "< 1 % of full scale", None, lacks)

    plan.checks.append(checks)


def _change_pct(outcome: Outcome, mass: str) -> float | None:
    """Both results share one work, so their masses differ as their g/kWh do, and exist without work too."""
    corrected, uncorrected = outcome.values.number(mass), outcome.uncorrected.number(mass)
    if corrected is None or uncorrected is None:
        return None
    if corrected == uncorrected:
        return 0.0
    return 100 * abs(corrected - uncorrected) / abs(uncorrected or corrected)
