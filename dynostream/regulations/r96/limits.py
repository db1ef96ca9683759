"""The Stage V limits of UN R96, as Regulation (EU) 2016/1628 prints them in its Annexes II and IV."""

import re
from decimal import Decimal
from math import inf
from typing import NamedTuple

from dynostream.errors import InputError, suggestion
from dynostream.plan.limits import Limit, limits, unrounded
from dynostream.testfile import TestFile
from dynostream.testfile.fuels import GASEOUS, fuel_name

TRADE_OFF = "thc_nox_co"


class _Row(NamedTuple):
    """Without `nox`, `hc` is the limit of HC and NOx together. `a` widens the HC limit of a gas engine."""

    kw: tuple[float, float]
    co: str
    hc: str
    nox: str | None
    pm: str | None
    pn: str | None
    a: str | None
    cycles: str


_PN, _MID, _BOAT, _AUX = "1e12", "c1 nrtc d2", "e3 e2", "c1 d2"
# fmt: off
_ROWS = {
    "NRE-1": _Row((0, 8), "8.00", "7.50", None, "0.40", None, "1.10", "g2 c1 d2"),
    "NRE-2": _Row((8, 19), "6.60", "7.50", None, "0.40", None, "1.10", "g2 c1 d2"),
    "NRE-3": _Row((19, 37), "5.00", "4.70", None, "0.015", _PN, "1.10", _MID),
    "NRE-4": _Row((37, 56), "5.00", "4.70", None, "0.015", _PN, "1.10", _MID),
    "NRE-5": _Row((56, 130), "5.00", "0.19", "0.40", "0.015", _PN, "1.10", _MID),
    "NRE-6": _Row((130, 560.000001), "3.50", "0.19", "0.40", "0.015", _PN, "1.10", _MID),
    "NRE-7": _Row((560.000001, inf), "3.50", "0.19", "3.50", "0.045", None, "6.00", _AUX),
    "NRG-1": _Row((560.000001, inf), "3.50", "0.19", "0.67", "0.035", None, "6.00", _AUX),
    "NRSh-1a": _Row((0, 19), "805", "50", None, None, None, None, "g3"),
    "NRSh-1b": _Row((0, 19), "603", "72", None, None, None, None, "g3"),
    "NRS-1a": _Row((0, 19), "610", "10", None, None, None, None, "g1 g2"),
    "NRS-1b": _Row((0, 19), "610", "8", None, None, None, None, "g1 g2"),
    "NRS-2a": _Row((19, 30.000001), "610", "8", None, None, None, None, "g2"),
    "NRS-2b": _Row((19, 56), "4.40", "2.70", None, None, None, None, "c2 lsi-nrtc"),
    "NRS-3": _Row((19, 56), "4.40", "2.70", None, None, None, None, "c2 lsi-nrtc"),
    **{f"{family}-{number}": _Row(*row, "6.00", cycles)
       for family, cycles in (("IWP", _BOAT), ("IWA", _AUX))
       for number, row in enumerate((((19, 75), "5.00", "4.70", None, "0.30", None),
                                     ((75, 130), "5.00", "5.40", None, "0.14", None),
                                     ((130, 300), "3.50", "1.00", "2.10", "0.10", None),
                                     ((300, inf), "3.50", "0.19", "1.80", "0.015", _PN)), 1)},
    "RLL-1": _Row((0, inf), "3.50", "4.00", None, "0.025", None, "6.00", "f d2"),
    "RLR-1": _Row((0, inf), "3.50", "0.19", "2.00", "0.015", _PN, "6.00", _AUX),
    "SMB-1": _Row((0, inf), "275", "75", "", None, None, None, "h"),
    "ATS-1": _Row((0, inf), "400", "8", None, None, None, None, "g1"),
}
_CM3 = {"NRSh-1a": (0, 50), "NRSh-1b": (50, inf), "NRS-1a": (80, 225), "NRS-1b": (225, inf), "NRS-2a": (0, 1000.000001)}
# fmt: on


def category(test: TestFile) -> tuple[str, str | None]:
    """The row's name, and the kind of speed (v, c, vr or vi) if the test file names it.

    A family alone, such as NRE, finds its sub-category by the rated power and the displacement.
    """
    written, power = test.limits.category, test.engine.rated_power_kw
    if written is None:
        raise InputError('limits.category is missing; Stage V needs it, as in category = "NRE-v-5".')
    parts = re.fullmatch(r"([a-z]+)(?:-(v|c|vr|vi))?(-\d[ab]?)?", written.casefold())
    names = [n for n in _ROWS if parts and re.fullmatch(f"{parts[1]}{parts[3] or '-.*'}", n.casefold())]
    if not parts or not names:
        raise InputError(f"limits.category: {written!r} is not known. {suggestion(written, _ROWS)}")
    volume = test.engine.displacement_cm3
    fitting = [name for name in names if power is None or _ROWS[name].kw[0] <= power < _ROWS[name].kw[1]]
    cause = f"{power:g} kW is outside it" if not fitting else f"{volume or 0:g} cm3 is outside it"
    fitting = [n for n in fitting if volume is None or _CM3.get(n, (0, inf))[0] <= volume < _CM3.get(n, (0, inf))[1]]
    if len(fitting) != 1:
        cause = f"it could be {' or '.join(fitting)}" if fitting else cause
        raise InputError(f"limits.category: {written!r} does not select one row of limits; {cause}.")
    if fitting[0] in ("NRE-1", "NRE-2", "NRE-3", "NRE-4") and test.engine.ignition == "spark":
        raise InputError(f"limits.category: {fitting[0]} is for compression ignition (R96 Appendix 2). See NRS.")
    return fitting[0], parts[2]


def runs_transient(test: TestFile) -> bool:
    if test.limits.category is None:
        return False
    cycles = _ROWS[category(test)[0]].cycles
    return "nrtc" in cycles and test.test.cycle.removeprefix("rmc-") != "d2"


def standard_limits(test: TestFile) -> list[Limit]:
    if test.limits.standard is None and test.limits.category is None:
        return []
    if (test.limits.standard or "stage-v").casefold() != "stage-v":
        raise InputError(f"limits.standard: {test.limits.standard!r} is not in r96. Expected 'stage-v'.")
    name, speed = category(test)
    row, cycle, clause = _ROWS[name], test.test.cycle.removeprefix("rmc-"), f"R96 Appendix 2, {name}"
    by_speed = {"c": {"d2", "e2"}, "vr": {"g2"}, "vi": {"g1"}}
    cycles = [
        c
        for c in row.cycles.split()
        if speed is None or (c in by_speed[speed] if speed != "v" else c not in by_speed["c"])
    ]
    if cycle not in cycles:
        raise InputError(
            f"limits.category: {test.limits.category} is tested on {', '.join(cycles)} (R96 Annex 4, Appendix A.6)."
        )
    if test.limits.alternative:
        if row.co != "4.40":
            raise InputError(f"limits.alternative is for NRS-v-2b and NRS-v-3 only ({clause}).")
        return [
            *limits(clause, unrounded, co="20.6", thc_nox="2.7"),
            Limit(TRADE_OFF, Decimal("8.57"), clause, unit=""),
        ]
    hc: dict[str, str | None] = {"thc_nox": row.hc} if row.nox is None else {"thc": row.hc, "nox": row.nox}
    if row.a and fuel_name(test) in GASEOUS:
        a, base = Decimal(row.a), Decimal("0.19")
        widened = base + min(Decimal("1.5") * a * Decimal(str(test.limits.gas_energy_ratio)), a)
        hc = {"thc": str(widened), "nox": row.nox or str(Decimal(row.hc) - base)}
    pm = "0.60" if name == "NRE-1" and test.engine.hand_started else row.pm
    return limits(clause, unrounded, "g/kWh", co=row.co, **hc, pm=pm, pn=row.pn)
