"""Running totals and rolling windows, all sums of one-second windows."""

from collections.abc import Sequence

import numpy as np

from dynostream.arrays import Array

LONGEST_WORK_WINDOW_S = 3600


class RollingSums:
    """Keeps the running totals that a window can still reach back to: an hour's at most."""

    def __init__(self, pollutants: Sequence[str], time_s: int, work_kwh: float | None) -> None:
        self._pollutants, self._time_s, self._work_kwh = pollutants, time_s, work_kwh
        self._totals = np.zeros((1, 1 + len(pollutants)))

    def extend(self, sums: Array) -> dict[str, Array]:
        """`sums` has a row per second: its work, then its masses. Returns the fields for those seconds."""
        known = len(self._totals)
        # Carrying on from the last total adds in one order, wherever the batches were cut.
        new = np.add.accumulate(np.concatenate((self._totals[-1:], sums)))[1:]
        totals = np.concatenate((self._totals, new))
        rows, reach_s = np.arange(known, len(totals)), self._time_s

        fields = {"total_work_kwh": new[:, 0]}
        fields |= {f"{name}_total_g": new[:, column] for column, name in enumerate(self._pollutants, 1)}
        fields |= self._per_work("g_per_kwh", new, rows > 0)
        begins = rows - self._time_s
        fields |= self._per_work("rolling_g_per_kwh", new - totals[np.maximum(begins, 0)], begins >= 0)
        if self._work_kwh:
            begins = np.searchsorted(totals[:, 0], new[:, 0] - self._work_kwh, "right") - 1
            full = (begins >= 0) & (rows - begins <= LONGEST_WORK_WINDOW_S)
            fields |= self._per_work("work_window_g_per_kwh", new - totals[np.maximum(begins, 0)], full)
            fields["work_window_s"] = np.where(full, rows - begins, np.nan)
            reach_s = max(reach_s, min(LONGEST_WORK_WINDOW_S, rows[-1] - begins[-1]))
        self._totals = totals[-1 - reach_s :].copy()
        return fields

    def _per_work(self, suffix: str, sums: Array, full: np.typing.NDArray[np.bool_]) -> dict[str, Array]:
        work = sums[:, :1]
        ratios = np.divide(sums, work, out=np.full(sums.shape, np.nan), where=full[:, None] & (work > 0))
        return {f"{name}_{suffix}": ratios[:, column] for column, name in enumerate(self._pollutants, 1)}
