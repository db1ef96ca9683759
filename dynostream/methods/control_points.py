"""The ESC's three NOx control points, against what the four modes around each lead one to expect."""

from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from dynostream.arrays import Array
from dynostream.cycles.heavy_duty import CONTROL_POINTS, ESC_MODES
from dynostream.formulas.emission import power_kw
from dynostream.formulas.weighting import at_speed, at_torque
from dynostream.plan import Finding, Outcome, Plan
from dynostream.plan.limits import Limit
from dynostream.result import Check, Figure

# Indices of the modes, by speed A to C and by load 25 to 100 %.
_GRID = np.array([[[mode[:2] for mode in ESC_MODES].index((s, load)) for load in (25, 50, 75, 100)] for s in "ABC"])


def expected_nox(speed: Array, torque: Array, nox: Array, point: int) -> float | None:
    """E_Z of the mode at index `point`; None outside the control area and the modes' own tolerances."""
    speeds = speed[_GRID].mean(axis=1)
    low = int(speed[point] > speeds[1])
    torques, levels = (
        np.asarray(at_speed(speed[point], speeds[low], speeds[low + 1], values[_GRID[low]], values[_GRID[low + 1]]))
        for values in (torque, nox)
    )
    slack = 0.02 * torques[-1]
    if not (
        speeds[0] - 50 <= speed[point] <= speeds[2] + 50 and torques[0] - slack <= torque[point] <= torques[-1] + slack
    ):
        return None
    below = int(np.clip(np.searchsorted(torques, torque[point]) - 1, 0, 2))
    return float(at_torque(torque[point], torques[below], torques[below + 1], levels[below], levels[below + 1]))


def check_control_points(plan: Plan, clause: str, limit_clause: str) -> None:
    def findings(outcome: Outcome) -> Iterator[Finding]:
        values = outcome.values
        for order, number in enumerate(CONTROL_POINTS, 1):
            name = f"nox_control_point.{order}"
            limit = Limit(name, Decimal(10), limit_clause, unit="%")
            if number not in outcome.timeline.modes or "nox" not in plan.amounts or not plan.has("speed"):
                yield from [limit.judge(None)] if plan.limits else []
                continue
            speed, power = values.series("speed"), values.series("power_kw")
            with np.errstate(all="ignore"):
                nox, torque = values.series("nox_mode_g_per_h") / power, np.asarray(power / power_kw(speed, 1.0))
            if np.isnan(nox + torque)[[*_GRID.ravel(), number - 1]].any():
                yield limit.judge(None)
                continue
            expected = expected_nox(speed, torque, nox, number - 1)
            yield Check(
                f"{name}.area", clause, float(speed[number - 1]), "inside the control area", expected is not None
            )
            if expected is not None:
                yield Figure(f"{name}.measured", float(nox[number - 1]), "g/kWh", clause)
                yield Figure(f"{name}.interpolated", expected, "g/kWh", clause)
                yield limit.judge(100 * (nox[number - 1] - expected) / expected if expected > 0 else None)

    plan.checks.append(findings)
