"""The ELR: filtered smoke peaks, the smoke value and its validity."""

from collections.abc import Iterator, Mapping
from decimal import Decimal

import numpy as np

from dynostream.arrays import Array, Floats
from dynostream.bounds import within
from dynostream.errors import InputError
from dynostream.formulas import smoke
from dynostream.plan import Finding, Outcome, Plan, needed
from dynostream.plan.calculation import optional
from dynostream.plan.limits import Limit
from dynostream.plan.provisions import Provision
from dynostream.result import Check, Figure
from dynostream.signals.timeline import Timeline

_PEAKS = "smoke_peak_per_m"
_STEPS = 12
_LEAST_RATE_HZ = 20


def add_smoke(plan: Plan, clause: str, limit_clause: str) -> None:
    """With a row for each load step, its reading is the filtered peak."""
    setup = plan.test.smoke
    if plan.has("opacity") == plan.has("smoke"):
        raise InputError("channels: the ELR needs either opacity, in %, or smoke, in 1/m.")
    channel = "opacity" if plan.has("opacity") else "smoke"
    path_m = needed(setup.path_length_m, "smoke.path_length_m", "opacity") if channel == "opacity" else None
    response_s = 1.0
    if not plan.test.test.row_per_mode:
        response_s = smoke.filter_response_s(
            needed(setup.physical_response_s, "smoke.physical_response_s", "the Bessel filter"),
            needed(setup.electrical_response_s, "smoke.electrical_response_s", "the Bessel filter"),
        )

    def peaks(line: Timeline) -> Mapping[str, Floats]:
        readings = line.series(channel)
        k = np.asarray(smoke.absorption_per_m(readings, path_m)) if path_m else readings
        found = {"bessel_e": np.nan, "bessel_k": np.nan}
        steps = [k[line.modes.get(number, slice(0, 0))] for number in range(1, _STEPS + 1)]
        if line.logged:
            if line.period_s > 0.25:
                raise InputError(
                    f"channels.{channel}: {1 / line.period_s:g} Hz is too slow to filter; 20 Hz is needed."
                )
            *_, (bessel, _) = smoke.design_steps(response_s, line.period_s)
            found = dict(zip(found, bessel.constants, strict=True))
            steps = [bessel.filtered(step) for step in steps]
        return found | {_PEAKS: np.array([step.max() if len(step) else np.nan for step in steps])}

    plan.per_mode.append(peaks)
    means = [
        plan.figure(
            plan.derive(
                f"smoke_{name}_per_m", "1/m", Provision.SMOKE, lambda a, b, c: (a + b + c) / 3, *_three(plan, index)
            )
        )
        for index, name in enumerate(("a", "b", "c", "picked"))
    ]
    plan.final["smoke"] = plan.figure(plan.derive("smoke_per_m", "1/m", Provision.SMOKE, smoke.smoke_value, *means[:3]))
    plan.checks.append(lambda outcome: _findings(plan, outcome, channel, clause, limit_clause))


def _three(plan: Plan, speed: int) -> list[str]:
    def peak(index: int) -> str:
        return plan.derive(f"smoke_peak_{index + 1}_per_m", "1/m", Provision.SMOKE, lambda peaks: peaks[index], _PEAKS)

    return [peak(3 * speed + step) for step in range(3)]


def _findings(plan: Plan, outcome: Outcome, channel: str, clause: str, limit_clause: str) -> Iterator[Finding]:
    values, line, found = outcome.values, outcome.timeline, plan.limit("smoke")
    limit, peaks = found.value if found else 0.0, values.series(_PEAKS).reshape(4, 3)
    yield Check(
        "smoke.peaks", clause, int(np.isfinite(peaks[:3]).sum()), "9, without gaps", bool(np.isfinite(peaks[:3]).all())
    )
    if line.logged:
        yield from (
            Figure(name, values.number(name), "", plan.clause(Provision.SMOKE)) for name in ("bessel_e", "bessel_k")
        )
        rate_hz = 1 / line.source_periods_s.get(channel, line.period_s)
        yield within("smoke.rate", plan.clause(Provision.SMOKE), round(rate_hz, 2), lowest=_LEAST_RATE_HZ, unit="Hz")
    for name, three in zip("abc", peaks, strict=False):
        deviation, most = optional(three.std(ddof=1)), max(0.15 * float(np.nan_to_num(three.mean())), 0.10 * limit)
        passed = None if deviation is None else deviation < most or deviation == 0
        yield Check(
            f"smoke.scatter.{name}",
            f"{clause}.4",
            deviation,
            f"< {most:.4g} 1/m",
            passed,
            None if deviation is not None else "peaks",
        )
    drift = plan.test.smoke.zero_drift_per_m
    value, lacks = (abs(drift) if drift is not None and found else None), "smoke.zero_drift_per_m and a limit"
    yield within("smoke.zero_drift", f"{clause}.5", value, highest=0.05 * limit, unit="1/m", lacks=lacks)
    if found or np.isfinite(peaks[3]).any():
        yield _picked_speed(plan, outcome, peaks.mean(axis=1), limit, limit_clause)


def _picked_speed(plan: Plan, outcome: Outcome, means: Array, limit: float, clause: str) -> Finding:
    """It may exceed the higher of its two neighbours by 20 %, or by 5 % of the limit."""
    name = "smoke_picked_speed"
    speeds = outcome.values.series("speed").reshape(4, 3).mean(axis=1) if plan.has("speed") else np.full(4, np.nan)
    if np.isnan(means + speeds).any():
        return Check(name, clause, None, "near its neighbours", None, "modes 10 to 12, and the speed")
    if not speeds[0] - 50 <= speeds[3] <= speeds[2] + 50:
        return Check(name, clause, float(speeds[3]), "between the speeds A and C", False)
    higher = float(means[1:3].max() if speeds[3] > speeds[1] else means[:2].max())
    most = Decimal(f"{higher + max(0.20 * higher, 0.05 * limit):.13g}")
    return Limit(name, most, clause, unit="1/m").judge(float(means[3]))
