"""A cycle of steady modes, fitted to an engine."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dynostream.arrays import Array


@dataclass(frozen=True)
class Mode:
    """A target is None where the regulation sets none, or the test file lacks the engine's data.

    A mode without weight is optional. `seconds` is the least that it lasts.
    """

    number: int
    weight: float
    seconds: float
    speed_rpm: float | None = None
    torque_nm: float | None = None
    speed_tolerance_rpm: float | None = None
    torque_tolerance_nm: float | None = None


@dataclass(frozen=True)
class ModalCycle:
    """Readings are the means of each mode's last `averaging_s`.

    With `settling_s`, every second after that must be within the tolerances. Otherwise each second of the
    averaging time must, or with `judged_by_mean` only its mean. `lacks` names the engine data that is missing.
    """

    modes: tuple[Mode, ...]
    averaging_s: float
    clause: str
    settling_s: float | None = None
    judged_by_mean: bool = False
    speeds_rpm: Mapping[str, float] = field(default_factory=dict)
    lacks: str | None = None

    @property
    def weights(self) -> Array:
        return np.array([mode.weight for mode in self.modes])

    @property
    def numbers(self) -> list[int]:
        return [mode.number for mode in self.modes]
