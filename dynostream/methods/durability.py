"""Deterioration factors from an engine's results as it ages."""

from collections.abc import Collection, Iterator
from decimal import Decimal

import numpy as np
from msgspec.structs import replace

from dynostream.arrays import Array
from dynostream.bounds import within
from dynostream.errors import InputError
from dynostream.methods.adjustments import POLLUTANTS, check_names
from dynostream.plan import Finding, Outcome, Plan
from dynostream.plan.limits import Limit, significant
from dynostream.plan.provisions import Provision

_SPACING_H = 2
_SUM_OF = {"thc": "thc_nox", "nox": "thc_nox"}
_OF_SMALL_ENGINES = ("thc_nox", "co")


def of_small_engine(plan: Plan, spacing_clause: str, life_h: float | None) -> dict[str, float]:
    """The aged result over the stabilised one, to two significant figures; or from a line through further tests."""
    setup = plan.test.deterioration
    assert setup
    check_names("deterioration.aged", setup.aged, _OF_SMALL_ENGINES)
    if setup.aged.keys() != setup.stabilised.keys():
        raise InputError("deterioration: aged goes with stabilised, key by key.")
    if setup.results and setup.kind != "multiplicative":
        raise InputError("deterioration.kind: the factors of a small engine are multiplicative.")
    factors = by_regression(plan, life_h, from_zero=True, names=_OF_SMALL_ENGINES)
    if factors and life_h:
        _check_spacing(plan, spacing_clause, np.unique(setup.service), life_h)
    return factors | {
        name: max(1.0, float(significant(Decimal(repr(aged)) / Decimal(repr(setup.stabilised[name])), 2)))
        for name, aged in setup.aged.items()
    }


def by_regression(
    plan: Plan,
    life: float | None,
    from_zero: bool = False,
    names: Collection[str] = POLLUTANTS,
    limits: Collection[Limit] = (),
) -> dict[str, float]:
    """From a least-squares line, at the first test and at the end of the `life`.

    `from_zero` takes the first test to be at hour zero. A result with one of the `limits` is first rounded for it.
    """
    setup, provision = plan.test.deterioration, Provision.DETERIORATION
    if setup is None or not (setup.results or setup.service):
        return {}
    check_names("deterioration.results", setup.results, names)
    service = np.array(setup.service)
    if len(service) < 2 or (np.diff(service) < 0).any() or service[0] == service[-1] or not setup.results:
        raise InputError("deterioration: results go with service, a list of two or more rising hours or kilometres.")
    if life is None:
        raise InputError("deterioration.results needs useful_life or, for a small engine, durability_category.")
    service = np.where(service == service[0], 0.0, service) if from_zero else service
    factors = {}
    for name, results in setup.results.items():
        if len(results) != len(service):
            raise InputError(f"deterioration.results.{name}: found {len(results)} values for {len(service)} tests.")
        limit = next((each for each in limits if each.name in (name, _SUM_OF.get(name))), None)
        rounded = [limit.with_one_more_place(result) if limit else result for result in results]
        start, end = np.polyval(np.polyfit(service, rounded, 1), (service[0], life)).tolist()
        if start <= 0 and setup.kind == "multiplicative":
            raise InputError(f"deterioration.results.{name}: the line starts at {start:.3g}. Use an additive factor.")
        for when, value in (("start", start), ("end", end)):
            plan.figure(plan.tabulated(f"{name}_durability_{when}", "1/kWh" if name == "pn" else "", provision, value))
        factors[name] = max(1.0, end / start) if setup.kind == "multiplicative" else max(0.0, end - start)
    return factors


def check_service(plan: Plan, clause: str, least_tests: int, least_service: float, unit: str) -> None:
    """The service begins with the first test. Of three, one is near its middle, which is taken as the middle third."""
    setup = plan.test.deterioration
    if not setup or not setup.results:
        return
    served = np.unique(setup.service) - setup.service[0]
    plan.note_check(within("durability.tests", clause, len(served), lowest=least_tests))
    plan.note_check(within("durability.service", clause, served[-1], lowest=least_service, unit=unit))
    if least_tests > 2 and len(served) > 2:
        nearest = min((100 * served / served[-1]).tolist(), key=lambda pct: abs(pct - 50))
        check = within("durability.middle", clause, round(nearest), 33, 67, "% of the service")
        lacks = "a test in the middle third of deterioration.service"
        plan.note_check(check if check.passed else replace(check, passed=None, lacks=lacks))


def _check_spacing(plan: Plan, clause: str, hours: Array, life_h: float) -> None:
    """The tests are evenly spaced over the durability period, with one at its half."""
    off = np.abs(hours - np.linspace(0, life_h, len(hours)))[1:].max()
    off = max(off, np.abs(hours - life_h / 2).min() if len(hours) > 2 else 0.0)
    plan.note_check(within("durability.spacing", clause, float(off), highest=_SPACING_H, unit="h"))


def judge_ends(plan: Plan) -> None:
    """The line must be within each limit at both of its ends."""

    def findings(outcome: Outcome) -> Iterator[Finding]:
        for limit in plan.limits:
            parts = limit.name.split("_")
            ends = [[outcome.values.number(f"{p}_durability_{when}") for p in parts] for when in ("start", "end")]
            if None not in ends[0] and (len(parts) < 3 or limit.name in plan.final):
                worst = max(_combined(plan, limit.name, [value or 0.0 for value in end]) for end in ends)
                yield replace(limit.judge(worst), name=f"durability.{limit.name}")

    plan.checks.append(findings)


def _combined(plan: Plan, name: str, parts: list[float]) -> float:
    """A limit on HC, NOx and CO together is not on their sum, but has a formula of HC plus NOx, and of CO."""
    step = plan.calculation.steps.get(name)
    return float(step.formula(np.sum(parts[:2]), np.float64(parts[2]))) if step and len(parts) == 3 else sum(parts)
