"""The ETC's regressions: UN R49 04 series, Annex 4, Appendix 2, 3.9.3."""

import datetime
from collections.abc import Mapping

import numpy as np

from dynostream.arrays import Mask
from dynostream.cycles.reference import Reference
from dynostream.cycles.tolerances import Feedback, Tolerance
from dynostream.errata import Erratum
from dynostream.plan import Plan
from dynostream.procedure.bounded import holds

_EARLY_UNTIL = datetime.date(2005, 10, 1)


def has_early_tolerances(plan: Plan, clause: str) -> bool:
    """A later test that asks for them is held to the usual ones, which it may well meet."""
    day = plan.test.instruments.test_date
    if not plan.test.validation.early_gas_tolerances:
        return False
    if not Erratum.PROCEDURE.corrected:
        return True
    if day and day > _EARLY_UNTIL:
        plan.notes.append(
            f"The wider tolerances for gas engines ended on {_EARLY_UNTIL}, so they are not used ({clause})."
        )
        return False
    holds(plan, "early_gas_tolerances", clause, f"until {_EARLY_UNTIL}", bool(day) or None, "instruments.test_date")
    return True


def etc_tolerances(reference: Reference, early_gas: bool) -> dict[str, Tolerance]:
    """04 series, Annex 4, Appendix 2, Table 6. Gas engines had wider ones until October 2005."""
    torque, power = reference.max_torque_nm, reference.max_power_kw
    if early_gas:
        return {
            "speed": Tolerance(100, (0.95, 1.03), 0.95, 50),
            "torque": Tolerance(0.15 * torque, (0.83, 1.03), 0.75, max(20, 0.03 * torque)),
            "power": Tolerance(0.15 * power, (0.83, 1.03), 0.75, max(4, 0.03 * power)),
        }
    return {
        "speed": Tolerance(100, (0.95, 1.03), 0.97, 50),
        "torque": Tolerance(0.13 * torque, (0.83, 1.03), 0.88, max(20, 0.02 * torque)),
        "power": Tolerance(0.08 * power, (0.89, 1.03), 0.91, max(4, 0.02 * power)),
    }


def etc_omissions(feedback: Feedback, omit: str) -> Mapping[str, Mask]:
    """Motoring points always leave the torque and power regressions; those of Table 7 may."""
    reference = feedback.reference
    motoring = ~(reference.schedule.torque_pct >= 0)
    idle = (reference.schedule.speed_pct == 0) & (reference.schedule.torque_pct == 0)
    torque = feedback.most_demand & (feedback.torque_nm < reference.torque_nm)
    torque |= feedback.least_demand & ~idle & (feedback.torque_nm > reference.torque_nm)
    speed = feedback.least_demand & idle & (feedback.speed_rpm > reference.speed_rpm)
    if omit == "none":
        torque = speed = np.zeros(len(idle), bool)
    return {"speed": speed, "torque": motoring | torque, "power": motoring | torque | speed}
