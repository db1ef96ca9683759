"""The three regressions of a transient cycle, over the test so far.

It is a forecast from one-second means. The final result may shift the feedback in time, so sums are kept for
every such shift, and the best is judged.
"""

import numpy as np

from dynostream.arrays import Array, Times
from dynostream.cycles.reference import Reference
from dynostream.cycles.tolerances import CycleRules, Feedback, Tolerance
from dynostream.formulas.emission import power_kw
from dynostream.plan import Plan
from streams.processor.warnings.flags import Columns, Flags

_NAMES = ("speed", "torque", "power")
_SHIFTS_S = np.arange(-20, 21) / 4
_EVERY_S, _FROM_S = 2, 120
_USED_UP = 0.9  # of a tolerance
_LEAST_SPREAD = 0.5  # of the whole cycle's: a line through a few idle points says nothing


class RunningRegression:
    def __init__(self, plan: Plan, reference: Reference, rules: CycleRules, flags: Flags) -> None:
        self._flags, self._reference, self._time_s = flags, reference, reference.time_s
        self._halfway_s = (self._time_s[1:] + self._time_s[:-1]) / 2
        self._tolerances = rules.tolerances(reference)
        given_s = plan.test.validation.shift_s
        shifts_s = _SHIFTS_S if given_s is None else np.array([given_s])
        self._offsets_s = 0.5 - shifts_s
        self._kept = _kept_points(reference, rules, plan.test.validation.omit)
        wanted = (
            reference.speed_rpm,
            reference.torque_nm,
            np.asarray(power_kw(reference.speed_rpm, reference.torque_nm)),
        )
        self._variances = [
            float(x[kept].var()) if kept.any() else 0.0 for x, kept in zip(wanted, self._kept, strict=True)
        ]
        self._scales = np.array([[reference.speed_rpm.max()], [reference.max_torque_nm]]) ** 2
        self._sums = np.zeros((6, 3, len(shifts_s)))  # n, x, y, xx, xy, yy; by regression; by shift

    def take(self, first: int, columns: Columns) -> None:
        speed_rpm, torque_nm = columns["speed_rpm"], columns["torque_nm"]
        past = first + len(speed_rpm)
        sums = self._terms(np.arange(first, past), speed_rpm, torque_nm)
        # Carrying on from the last sums adds in one order, wherever the batches were cut.
        for terms in sums:
            terms += self._sums
            self._sums = terms
        self._sums = self._sums.copy()
        judged = range(max(_FROM_S, first + _EVERY_S - first % _EVERY_S) - 1, past, _EVERY_S)
        if not judged:
            return
        sums = sums[judged.start - first :: _EVERY_S]
        n, _, _, xx, xy, yy = sums[:, :, :2].swapaxes(0, 1)
        best = ((xx - 2 * xy + yy) / np.maximum(n, 1) / self._scales).sum(axis=1).argmin(axis=1)
        for second, at_best in zip(judged, sums[np.arange(len(best)), :, :, best].swapaxes(1, 2).tolist(), strict=True):
            for name, variance, its_sums in zip(_NAMES, self._variances, at_best, strict=True):
                self._flags.judge(second, "regression", name, _fault(name, self._tolerances[name], variance, *its_sums))

    def _terms(self, seconds: Times, speed_rpm: Array, torque_nm: Array) -> Array:
        """What each second adds to the sums."""
        reference, at_s = self._reference, seconds[:, None] + self._offsets_s
        terms = np.empty((len(seconds), *self._sums.shape))
        n, x, y, xx, xy, yy = terms.transpose(1, 2, 0, 3)
        x[0], x[1] = (np.interp(at_s, self._time_s, each) for each in (reference.speed_rpm, reference.torque_nm))
        x[2] = power_kw(x[0], x[1])
        feedback = np.array([speed_rpm, torque_nm, power_kw(speed_rpm, torque_nm)])[:, :, None]
        present = ~np.isnan(feedback) & (seconds >= reference.start_s)[:, None]  # Cranking is no part of the cycle.
        n[:] = self._kept.take(self._halfway_s.searchsorted(at_s), axis=1) & present
        x *= n
        np.multiply(np.where(present, feedback, 0.0), n, out=y)
        for product, one, other in ((xx, x, x), (xy, x, y), (yy, y, y)):
            np.multiply(one, other, out=product)
        return terms


def _kept_points(reference: Reference, rules: CycleRules, omit: str) -> np.typing.NDArray[np.bool_]:
    """Those that stay in each regression, where the engine falls a little short at the ends of its demand."""
    load: Array = np.nan_to_num(reference.schedule.torque_pct, nan=0.0)
    least, most = load <= 0, load >= 100
    torque_nm = reference.torque_nm + 0.001 * reference.max_torque_nm * (least * 1.0 - most)
    omitted = rules.omissions(Feedback(reference, reference.speed_rpm, torque_nm, least, most), omit)
    kept = ~np.array([omitted[name] for name in _NAMES])
    kept[0] &= reference.governed_rpm is None
    return kept


def _fault(name: str, allowed: Tolerance, whole_variance: float, n: float, *sums: float) -> str | None:
    x, y, xx, xy, yy = sums
    if n < _FROM_S / 4:
        return None
    xx, xy, yy = xx - x * x / n, xy - x * y / n, yy - y * y / n
    if whole_variance < 1e-9 or xx / n < _LEAST_SPREAD**2 * whole_variance:
        return None
    slope = xy / xx
    residual, intercept = max(0.0, yy - slope * xy), (y - slope * x) / n
    for what, value, ideal, lowest, highest in (
        ("slope", slope, 1, *allowed.slope),
        ("intercept", intercept, 0, -allowed.intercept, allowed.intercept),
        ("standard error", (residual / (n - 2)) ** 0.5, 0, 0, allowed.standard_error),
        ("r²", 1 - residual / yy if yy > 0 else 0.0, 1, allowed.r_squared, 1),
    ):
        if not _USED_UP * (lowest - ideal) <= value - ideal <= _USED_UP * (highest - ideal):
            return (
                f"So far the {name} regression's {what} is {value:.3g}, near or past an end of its "
                f"{lowest:.3g} to {highest:.3g}."
            )
    return None
