"""What all kinds of instrument check share.

A kind is a table of readings. Its properties are the values that follow from them, whatever the regulation.
"""

import datetime
from typing import Annotated, Literal, get_args

import numpy as np
from msgspec import Meta

from dynostream.arrays import Array
from dynostream.errors import InputError
from dynostream.schema import Table

NotNegative = Annotated[float, Meta(ge=0)]
Count = Annotated[int, Meta(ge=1)]
Clock = Annotated[datetime.time, Meta(tz=False)]
Gas = Literal["nox", "co", "co2", "thc", "thc_cutter", "ch4", "nh3", "o2"]
GASES: tuple[str, ...] = get_args(Gas)
BUT_AMMONIA = tuple(gas for gas in GASES if gas != "nh3")


class Made(Table, frozen=True, kw_only=True):
    """`interval_days` is the lab's own; where the regulation sets one too, the shorter counts.

    Each reading is a mean over `mean_s`, taken after `settling_min`. Humid gas is kept `above_dew_point_k`.
    """

    instrument: Annotated[str, Meta(min_length=1, max_length=100)]
    date: datetime.date
    interval_days: Annotated[int, Meta(ge=1, le=3660)] | None = None
    time: Clock | None = None
    mean_s: NotNegative | None = None
    settling_min: NotNegative | None = None
    above_dew_point_k: float | None = None

    def validate(self) -> None:
        """Raises InputError for readings that give no value."""

    @property
    def serves(self) -> tuple[str, ...]:
        """The check bears on a test that has any of these (see `Use`); if there are none, on every test."""
        return ()


def pairs(first: tuple[float, ...], second: tuple[float, ...], least: int) -> tuple[Array, Array]:
    if len(first) != len(second) or len(set(first)) < least:
        raise InputError(f"expected two lists of one length, with {least} or more different points.")
    return np.array(first), np.array(second)


def errors_pct(reference: tuple[float, ...], measured: tuple[float, ...]) -> Array:
    """In % of the reference, at each point but zero."""
    true, read = np.array(reference), np.array(measured)
    return np.asarray(100 * (read - true)[true != 0] / true[true != 0])


def share_pct(part: float | None, whole: float | None) -> float | None:
    return None if part is None or not whole else 100 * part / whole
