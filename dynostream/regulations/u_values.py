"""Tabulated u values of raw exhaust: for lambda 2, dry air, 273 K and 101.3 kPa, with HC as C1."""

from dynostream.methods.raw import UValues
from dynostream.plan import Plan

# UN R49 07 series, Annex 4, Table 5, which UN R96 repeats. Hydrogen: UN R96 Annex 11, Table A.11.1.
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
# fmt: on

# No table has ammonia; its u follows from its density as any other's does (R49 Annex 4, eq. 39 and 40).
_AMMONIA_KG_PER_M3 = 17.031 / 22.414


def raw_u_values(plan: Plan, fuel: str, source: str, hydrocarbons: float | None = None) -> UValues:
    """The fuel's row of the table, with `hydrocarbons` in place of its HC figure if given."""
    density, nox, co, hc, co2, o2, ch4 = _RAW[fuel]
    hc = hydrocarbons or hc
    # The table's HC figure for natural gas is that of its NMHC; total HC is taken as methane.
    thc = ch4 if fuel == "natural-gas" else hc
    if fuel == "hydrogen":
        source = "R96 Annex 11, Table A.11.1"
        if plan.has("thc"):
            plan.notes.append(
                "The u value of HC is the 0.000075 that R96 Table A.11.1 prints. It matches the density of H2; "
                "hydrocarbons from the lubricant weigh about seven times as much."
            )
    nh3 = _AMMONIA_KG_PER_M3 / (1000 * density)
    values = {"nox": nox, "co": co, "co2": co2, "o2": o2, "ch4": ch4, "thc": thc, "nmhc": hc, "nh3": nh3}
    return UValues(values, source)
