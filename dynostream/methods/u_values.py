"""Tabulated u values, for HC as C1. Those of raw exhaust are for lambda 2, dry air, 273 K and 101.3 kPa."""

from collections.abc import Sequence

from dynostream.methods.raw import UValues
from dynostream.plan import Plan

# UN R49 07 series, Annex 4, Tables 5 and 6; UN R96 repeats Table 5. Hydrogen: UN R96 Annex 11, Table A.11.1.
# fmt: off
_RAW = {
    #              density  NOx       CO        HC        CO2       O2        CH4
    "diesel":      (1.2943, 0.001586, 0.000966, 0.000482, 0.001517, 0.001103, 0.000553),
    "ed95":        (1.2768, 0.001609, 0.000980, 0.000780, 0.001539, 0.001119, 0.000561),
    "natural-gas": (1.2661, 0.001621, 0.000987, 0.000528, 0.001551, 0.001128, 0.000565),
    "propane":     (1.2805, 0.001603, 0.000976, 0.000512, 0.001533, 0.001115, 0.000559),
    "butane":      (1.2832, 0.001600, 0.000974, 0.000505, 0.001530, 0.001113, 0.000558),
    "lpg":         (1.2811, 0.001602, 0.000976, 0.000510, 0.001533, 0.001115, 0.000559),
    "petrol":      (1.2931, 0.001587, 0.000966, 0.000499, 0.001518, 0.001104, 0.000553),
    "e85":         (1.2797, 0.001604, 0.000977, 0.000730, 0.001534, 0.001116, 0.000559),
    "hydrogen":    (1.1872, 0.001729, 0.001053, 0.000075, 0.001654, 0.001203, 0.000603),
}
_DILUTE_HC_CH4 = {
    "diesel": (0.000483, 0.000553), "ed95": (0.000770, 0.000553), "natural-gas": (0.000517, 0.000553),
    "propane": (0.000507, 0.000553), "butane": (0.000501, 0.000553), "lpg": (0.000505, 0.000553),
    "petrol": (0.000499, 0.000554), "e85": (0.000722, 0.000554),
}
# fmt: on

# No table has ammonia; its u follows from its density as any other's does (R49 Annex 4, eq. 39 and 40).
_AMMONIA_KG_PER_M3 = 17.031 / 22.414


def _hydrocarbons(fuel: str, hc: float, ch4: float) -> dict[str, float]:
    """A table's HC figure for natural gas is that of its NMHC; total HC is taken as methane."""
    return {"thc": ch4 if fuel == "natural-gas" else hc, "nmhc": hc, "ch4": ch4}


def raw_u_values(plan: Plan, fuel: str, source: str, hydrocarbons: float | None = None) -> UValues:
    """The fuel's row of the table, with `hydrocarbons` in place of its HC figure if given."""
    if fuel == "hydrogen":
        source = "R96 Annex 11, Table A.11.1"
        if plan.has("thc"):
            plan.notes.append(
                "The u value of HC is the 0.000075 that R96 Table A.11.1 prints. It matches the density of H2; "
                "hydrocarbons from the lubricant weigh about seven times as much."
            )
    return u_values_of(_RAW[fuel], fuel, source, hydrocarbons)


def u_values_of(row: Sequence[float], fuel: str, source: str, hydrocarbons: float | None = None) -> UValues:
    density, nox, co, hc, co2, o2, ch4 = row
    values = {"nox": nox, "co": co, "co2": co2, "o2": o2, "nh3": _AMMONIA_KG_PER_M3 / (1000 * density)}
    return UValues(values | _hydrocarbons(fuel, hydrocarbons or hc, ch4), source, density)


def dilute_u_values(fuel: str, source: str, hydrocarbons: float | None = None) -> UValues:
    hc, ch4 = _DILUTE_HC_CH4[fuel]
    values = {"nox": 0.001588, "co": 0.000967, "co2": 0.001519, "o2": 0.001104}
    return UValues(values | _hydrocarbons(fuel, hydrocarbons or hc, ch4), source)
