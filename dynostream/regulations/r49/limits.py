"""The limits of UN R49: rows A to C of the 04 and 05 series, and Euro VI."""

from dynostream.errors import InputError, suggestion
from dynostream.plan.limits import Limit, limits, one_place_past_limit, unrounded
from dynostream.testfile import TestFile
from dynostream.testfile.fuels import GASEOUS, fuel_name

# fmt: off
_ESC = {  # CO, HC, NOx, PT, smoke
    "A": ("2.1", "0.66", "5.0", "0.10", "0.8"), "B1": ("1.5", "0.46", "3.5", "0.02", "0.5"),
    "B2": ("1.5", "0.46", "2.0", "0.02", "0.5"), "C": ("1.5", "0.25", "2.0", "0.02", "0.15"),
}
_ETC = {  # CO, NMHC, CH4, NOx, PT
    "A": ("5.45", "0.78", "1.6", "5.0", "0.16"), "B1": ("4.0", "0.55", "1.1", "3.5", "0.03"),
    "B2": ("4.0", "0.55", "1.1", "2.0", "0.03"), "C": ("3.0", "0.40", "0.65", "2.0", "0.02"),
}
# fmt: on


def standard_limits(test: TestFile) -> list[Limit]:
    standard, cycle = test.limits.standard, test.test.cycle
    if standard is None:
        return []
    known = ("euro-vi",) if test.test.regulation == "r49-07" else tuple(_ESC)
    found = next((name for name in known if name.casefold() == standard.casefold()), None)
    if found is None:
        raise InputError(f"limits.standard: {standard!r} is not in {test.test.regulation}. {suggestion('', known)}")
    cycles = ("whtc", "whsc") if found == "euro-vi" else ("esc", "elr", "etc")
    if cycle not in cycles:
        clause = "R49, 5.3" if found == "euro-vi" else "R49, 5.2.1"
        raise InputError(
            f"limits.standard: {found} is for {', '.join(cycles)} ({clause}). For {cycle}, use limits.own."
        )
    return _euro_vi(test) if found == "euro-vi" else _row(test, found)


def _euro_vi(test: TestFile) -> list[Limit]:
    spark, steady = test.engine.ignition == "spark", test.test.cycle == "whsc"
    if spark and steady:
        raise InputError("limits.standard: Euro VI has WHSC limits for compression ignition only (R49, 5.3, Table 1).")
    if steady:
        row = {"co": "1500", "thc": "130", "nox": "400", "pn": "8.0e11"}
    else:
        row = {
            "co": "4000",
            **({"nmhc": "160", "ch4": "500"} if spark else {"thc": "160"}),
            "nox": "460",
            "pn": "6.0e11",
        }
    return limits("R49, 5.3, Table 1", one_place_past_limit, "mg/kWh", **row, nh3="10", pm="10")


def _row(test: TestFile, row: str) -> list[Limit]:
    engine, fuel = test.engine, fuel_name(test)
    small = (
        row == "A"
        and (engine.displacement_cm3 or 1e9) / (engine.cylinders or 1e-9) < 750
        and (engine.rated_speed_rpm or 0) > 3000
    )
    if test.test.cycle != "etc":
        clause, (co, hc, nox, pm, smoke) = f"R49, 5.2.1, Table 1, row {row}", _ESC[row]
        if test.test.cycle == "elr":
            return limits(clause, unrounded, smoke=smoke)
        return limits(clause, unrounded, co=co, thc=hc, nox=nox, pm="0.13" if small else pm)
    co, hc, ch4, nox, pm = _ETC[row]
    # Total hydrocarbons may be measured in place of NMHC, against the same limit.
    methane = any(test.gas_unit(gas) for gas in ("ch4", "thc_cutter"))
    return limits(
        f"R49, 5.2.1, Table 2, row {row}", unrounded, "g/kWh", co=co,
        **{"thc" if test.gas_unit("thc") and not methane else "nmhc": hc},
        ch4=ch4 if fuel == "natural-gas" else None, nox=nox,
        pm=None if fuel in GASEOUS and row != "C" else "0.21" if small else pm,
    )  # fmt: skip
