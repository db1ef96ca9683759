"""How closely an engine must follow a transient or ramped cycle."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from dynostream.arrays import Array, Mask
from dynostream.cycles.reference import Reference

WORK_WINDOW_PCT = (85, 105)


@dataclass(frozen=True)
class Tolerance:
    """What a regulation allows one regression line."""

    standard_error: float
    slope: tuple[float, float]
    r_squared: float
    intercept: float


@dataclass(frozen=True)
class Feedback:
    """Speed and torque at the reference's points, NaN where missing, and where the demand was at an end."""

    reference: Reference
    speed_rpm: Array
    torque_nm: Array
    least_demand: Mask
    most_demand: Mask


Omissions = Callable[[Feedback, str], Mapping[str, Mask]]


@dataclass(frozen=True)
class CycleRules:
    """`omissions` gives the points that each regression may leave out, for a `validation.omit`."""

    tolerances: Callable[[Reference], Mapping[str, Tolerance]]
    omissions: Omissions
    clause: str
    work_clause: str


def harmonised_tolerances(reference: Reference, top_speed_rpm: float) -> dict[str, Tolerance]:
    """WHTC (R49 Annex 4, Table 2) and NRTC (2017/654 Annex VI, Table 6.2)."""
    torque, power = reference.max_torque_nm, reference.max_power_kw
    idle = reference.engine.idle_rpm or float(reference.speed_rpm.min())
    return {
        "speed": Tolerance(0.05 * top_speed_rpm, (0.95, 1.03), 0.970, 0.10 * idle),
        "torque": Tolerance(0.10 * torque, (0.83, 1.03), 0.850, max(20, 0.02 * torque)),
        "power": Tolerance(0.10 * power, (0.89, 1.03), 0.910, max(4, 0.02 * power)),
    }


def ramped_tolerances(reference: Reference, top_speed_rpm: float) -> dict[str, Tolerance]:
    """WHSC (R49 Annex 4, Table 3) and RMC (2017/654 Annex VI, Table 6.1)."""
    torque, power = reference.max_torque_nm, reference.max_power_kw
    return {
        "speed": Tolerance(0.01 * top_speed_rpm, (0.99, 1.01), 0.990, 0.01 * top_speed_rpm),
        "torque": Tolerance(0.02 * torque, (0.98, 1.02), 0.950, max(20, 0.02 * torque)),
        "power": Tolerance(0.02 * power, (0.98, 1.02), 0.950, max(4, 0.02 * power)),
    }


def no_omissions(feedback: Feedback, omit: str) -> Mapping[str, Mask]:
    return dict.fromkeys(("speed", "torque", "power"), np.zeros(len(feedback.speed_rpm), bool))


def harmonised_omissions(feedback: Feedback, omit: str) -> Mapping[str, Mask]:
    """R49 Annex 4, Table 4; 2017/654 Annex VI, Table 6.3."""
    if omit == "none":
        return no_omissions(feedback, omit)
    reference, n, m = feedback.reference, feedback.speed_rpm, feedback.torque_nm
    n_ref, m_ref, d = reference.speed_rpm, reference.torque_nm, 0.02 * reference.max_torque_nm
    idle = (reference.schedule.speed_pct == 0) & (reference.schedule.torque_pct == 0) & (np.abs(m - m_ref) < d)
    motoring = ~(reference.schedule.torque_pct >= 0)
    least = ((n <= 1.02 * n_ref) & (m > m_ref)) | ((n > n_ref) & (m <= m_ref))
    least |= (n > 1.02 * n_ref) & (m_ref < m) & (m <= m_ref + d)
    most = ((n < n_ref) & (m >= m_ref)) | ((n >= 0.98 * n_ref) & (m < m_ref))
    most |= (n < 0.98 * n_ref) & (m_ref > m) & (m >= m_ref - d)
    # A point that is left out as idle or motoring stays in the third regression.
    at_an_end = ((least & feedback.least_demand) | (most & feedback.most_demand)) & ~idle & ~motoring
    omitted = {"speed": idle, "torque": motoring, "power": idle | motoring | at_an_end}
    return omitted | {omit: omitted[omit] | at_an_end}
