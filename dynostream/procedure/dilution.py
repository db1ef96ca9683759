"""Whether the dilution system took a proportional sample, and diluted it enough."""

from collections.abc import Iterator
from math import inf

import numpy as np
from msgspec.structs import replace

from dynostream.arrays import Array, block_means
from dynostream.bounds import within
from dynostream.formulas.regression import fit
from dynostream.methods.particulates import NET_TUNNEL_AIR
from dynostream.plan import Outcome, Plan
from dynostream.plan.calculation import spread
from dynostream.procedure.bounded import declared, holds
from dynostream.procedure.running import FLOWS
from dynostream.result import Check

_EXHAUST, _CVS, _RATIO = "exhaust_kg_per_s", "dilute_kg_per_s", "dilution_ratio"
_TUNNEL = "tunnel_flow", "tunnel_air_flow"
_OVERALL = (5, 7)
_SETTLING_S = 10


def is_partial_flow(plan: Plan) -> bool:
    return plan.sampler not in (None, "full-flow")


def _series(outcome: Outcome, name: str) -> Array | None:
    return outcome.values.series(name) if name in outcome.values.by_name else None


def _exhaust(outcome: Outcome) -> Array | None:
    air, fuel = _series(outcome, "air_flow"), _series(outcome, "fuel_flow")
    summed = None if air is None or fuel is None else air + fuel
    found = (_series(outcome, _EXHAUST), _series(outcome, "exhaust_flow"), summed)
    return next((series for series in found if series is not None), None)


def partial_flow(plan: Plan, clause: str) -> None:
    """The regression of the sample flow on the exhaust flow, over a transient or ramped cycle."""
    if not is_partial_flow(plan) or plan.modal:
        return

    def checks(outcome: Outcome) -> Iterator[Check]:
        exhaust, sample = _exhaust(outcome), _sample_flow(outcome)
        line = None if exhaust is None or sample is None or _is_declared(plan) else fit(exhaust, sample)
        if line is None or sample is None:
            lacks = "logs of the exhaust flow, tunnel_flow and tunnel_air_flow"
            yield Check("proportionality", clause, None, "the sample follows the exhaust flow", None, lacks)
            return
        periods_s = outcome.timeline.source_periods_s
        flows = (plan.calculation.needed_for([_EXHAUST]) & set(FLOWS) | {"tunnel_air_flow"}) & periods_s.keys()
        most, unit = max(float(np.nanmax(sample)), 1e-12), "% of the highest sample flow"
        rate_hz = round(1 / max((periods_s[name] for name in flows), default=outcome.timeline.period_s), 2)
        yield within("proportionality.rate", clause, rate_hz, lowest=5, unit="Hz")
        yield within("proportionality.r_squared", clause, line.r_squared, lowest=0.95)
        yield within("proportionality.standard_error", clause, 100 * line.standard_error / most, highest=5, unit=unit)
        yield within("proportionality.intercept", clause, 100 * line.intercept / most, -2, 2, unit)

    plan.checks.append(checks)


def _is_declared(plan: Plan) -> bool:
    """Constants in the test file are means, which do not show how the sample flow moved."""
    return plan.has(*_TUNNEL) and plan.test.measured().keys().isdisjoint(_TUNNEL)


def _sample_flow(outcome: Outcome) -> Array | None:
    tunnel, air, ratio, net_air = (_series(outcome, name) for name in (*_TUNNEL, _RATIO, NET_TUNNEL_AIR))
    if tunnel is not None and air is not None:
        return np.asarray(tunnel - (air if net_air is None else net_air))
    # A ratio that is one number for the whole test says nothing about each moment.
    return np.asarray(tunnel / ratio) if tunnel is not None and ratio is not None and np.ptp(ratio) != 0 else None


def full_flow(plan: Plan, clause: str, most_pct: float, by_scatter: bool = False, bags: bool = True) -> None:
    """Each second, a batch sample's flow keeps its set ratio to the tunnel's.

    With flow compensation, the first ten seconds do not count. Without it they do, and the flow itself may be the
    one to keep its set value. `by_scatter` judges the standard error instead, without the worst 5 % of the seconds.
    """
    settles = by_scatter or plan.test.dilution.flow_compensation

    def off_pct(outcome: Outcome, channel: str, set_kg_per_h: float | None) -> float | None:
        line, tunnel = outcome.timeline, _series(outcome, _CVS)
        flow = at_mean_tunnel_flow = line.series(channel)
        if tunnel is not None and (found := spread(tunnel)):
            with np.errstate(all="ignore"):
                at_mean_tunnel_flow = flow * found[0] / tunnel
        counted = line.time_s >= (_SETTLING_S if settles else -inf)
        ways = [at_mean_tunnel_flow] if settles else [at_mean_tunnel_flow, flow]
        seconds = [means for each in ways if len(means := 3600 * block_means(each[counted], line.per_second))]
        if by_scatter:
            return scatter_pct(seconds[0]) if seconds else None
        return min((_off_set_pct(means, set_kg_per_h) for means in seconds), default=None)

    def checks(outcome: Outcome) -> Iterator[Check]:
        for channel in batch_flows(plan, bags):
            key, lacks = f"{channel}_set_kg_per_h", f"a log of {channel}"
            set_kg_per_h = getattr(plan.test.conditions, key)
            off = off_pct(outcome, channel, set_kg_per_h) if channel in plan.test.measured() else None
            check = within(f"proportionality.{channel}", clause, off, highest=most_pct, unit="%", lacks=lacks)
            needs_set_value = check.passed and not (by_scatter or set_kg_per_h)
            yield replace(check, value=None, passed=None, lacks=f"conditions.{key}") if needs_set_value else check

    if not plan.modal:
        plan.checks.append(checks)


def _off_set_pct(flows: Array, set_value: float | None) -> float:
    """Without a set value, from the one that suits the flows best: what fails then fails with any."""
    set_value = set_value or float(flows.min() + flows.max()) / 2
    return 100 * float(np.abs(flows / set_value - 1).max()) if 0 < set_value < inf else 100.0


def scatter_pct(ratios: Array) -> float | None:
    if not len(ratios):
        return None
    usual = float(np.median(ratios))
    if usual <= 0:
        return 100.0
    off = np.abs(ratios / usual - 1)
    kept = ratios[np.argsort(off)[: len(off) - len(off) // 20]]
    return 100 * float(kept.std() / kept.mean())


def batch_flows(plan: Plan, bags: bool = True) -> list[str]:
    """The channels of the batch samples that are drawn from a full-flow tunnel."""
    filtered = plan.sampler == "full-flow" and plan.test.particulates
    taken = {"filter_flow": filtered, "bag_flow": bags and plan.test.bags.sample}
    return [name for name, used in taken.items() if used]


def least_ratio(plan: Plan, clause: str, of_engine: bool) -> None:
    """At the highest exhaust flow: that of the test or, if `of_engine`, the highest that the engine can have.

    A test need not reach the engine's, so without the declared flow only a ratio that is too low is certain.
    """
    if not plan.sampler:
        return
    declared_kg_per_h, setup = plan.test.conditions.max_exhaust_kg_per_h, plan.test.particulates
    lacks = "conditions.max_exhaust_kg_per_h, and the flow of diluted exhaust"

    def judged(name: str, ratio: float | None, lowest: float, highest: float = inf) -> Check:
        if of_engine and not declared_kg_per_h and ratio and ratio >= lowest:
            return within(name, clause, None, lowest, highest, lacks="conditions.max_exhaust_kg_per_h")
        return within(name, clause, ratio, lowest, highest, lacks=lacks)

    def checks(outcome: Outcome) -> Iterator[Check]:
        stands_in = of_engine or _exhaust(outcome) is None
        overall = first = _least_first_stage(plan, outcome, declared_kg_per_h if stands_in else None)
        if plan.sampler == "full-flow":
            yield judged("primary_dilution", first, 2)
            if not setup:
                return
            through, air = np.sum(setup.sample_kg or np.nan), np.sum(setup.secondary_air_kg or 0.0)
            overall = first and float(first * through / (through - air))
        yield judged("least_dilution", overall, *_OVERALL)

    plan.checks.append(checks)


def _least_first_stage(plan: Plan, outcome: Outcome, declared_kg_per_h: float | None) -> float | None:
    line, exhaust = outcome.timeline, _exhaust(outcome)
    diluted = _series(outcome, _CVS if plan.sampler == "full-flow" else "equivalent_kg_per_s")
    if diluted is None and (total_kg := outcome.values.number("dilute_kg")) and line.duration_s:
        diluted = np.array([total_kg / line.duration_s])
    if diluted is None or not (found := spread(diluted)):
        return None
    flows = block_means(exhaust, 1 if plan.modal else line.per_second) if exhaust is not None else np.empty(0)
    highest = max([(declared_kg_per_h or 0) / 3600, *flows.tolist()])
    if plan.modal and exhaust is not None and not declared_kg_per_h:
        return (spread(diluted / exhaust) or (None,) * 3)[1]
    return found[0] / highest if highest > 0 else None


def hepa_filter(plan: Plan, clause: str) -> None:
    holds(
        plan, "hepa_filter", clause, "in the dilution air", plan.test.conditions.hepa_filter, "conditions.hepa_filter"
    )


def residence(plan: Plan, clause: str, full_flow_least_s: float) -> None:
    setup = plan.test.particulates
    if setup:
        declared(plan, "residence_s", clause, full_flow_least_s if plan.sampler == "full-flow" else 0.5, 5)
        if setup.secondary_air_kg:
            declared(plan, "secondary_residence_s", clause, lowest=0.5)


def modal_ratio(plan: Plan, clause: str, least: float) -> None:
    """Of a full-flow system in each mode, over both stages. A partial flow's is checked where it is calculated."""

    def checks(outcome: Outcome) -> Iterator[Check]:
        diluted = _series(outcome, "equivalent_kg_per_s" if is_partial_flow(plan) else _CVS)
        exhaust = _exhaust(outcome)
        found = None if diluted is None or exhaust is None else spread(_with_second_stage(plan, diluted / exhaust))
        lacks = "particulates.sample_kg, and " * bool(setup and setup.secondary_air_kg and not setup.sample_kg)
        lacks += "exhaust_flow, or air_flow and fuel_flow, or conditions.dilution_ratio"
        yield within(_RATIO, clause, found[1] if found else plan.test.conditions.dilution_ratio, least, lacks=lacks)

    setup = plan.test.particulates
    if (plan.sampler or plan.has_cvs) and _RATIO not in plan.factors:
        plan.checks.append(checks)


def _with_second_stage(plan: Plan, ratios: Array) -> Array:
    """The samples may be listed for the weighted modes alone, which come first."""
    setup = plan.test.particulates
    if not setup or not setup.secondary_air_kg:
        return ratios
    through = np.asarray(setup.sample_kg or np.nan)
    second = through / (through - np.asarray(setup.secondary_air_kg))
    return np.asarray(ratios[: len(second)] * second[: len(ratios)] if second.ndim else ratios * second)
