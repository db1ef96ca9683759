"""Each bound of each regulation from just inside, on and just outside it. The figures are typed from the texts."""

import math
import re

import numpy as np
import pytest

from dynostream import schema
from dynostream.instruments.check_file import Instruments
from dynostream.instruments.first_rules import FIRST_RULES
from dynostream.instruments.rules import Use
from dynostream.instruments.status import findings
from dynostream.regulations import regulation_named
from dynostream.result import Check, InstrumentCheck
from tests.lab.instrument_checks import READINGS

# By letter: the regulation, its cycle, and what the test has. Without the last, it has everything, in raw exhaust.
DILUTE = {"dilute", "cvs", "gas", "nox", "wet-nox", "thc", "continuous"}
RULES = {
    "H": ("r49-07", "whtc", None), "B": ("r49-05", "whsc", None), "h": ("r49-07", "whtc", DILUTE),
    "E": ("r49-04", "etc", None), "A": ("r49-05", "esc", None), "g": ("r49-04", "etc", {"thc", "natural-gas"}),
    "N": ("r96", "nrtc", None), "n": ("r96", "nrtc", DILUTE), "m": ("r96", "c1", {"raw", "nox"}),
    "D": ("r49-04", "esc", {"diesel", "nox", "wet-nox"}),
    "S": ("2002-88", "g2", None), "O": (None, "free", None), "d": ("r49-07", "whtc", {"raw", "nox", "dry"}),
}  # fmt: skip
X = np.arange(10) * 100.0
WOBBLE = np.array([1, -1, -1, 1, 0, 0, 1, -1, -1, 1.0])  # A standard error of 1 that moves neither slope nor intercept.
TEN = np.array([1, -1] * 5) * math.sqrt(0.9)  # A standard deviation of 1.
CASES = []


def case(kind, name, readings=None, which=None, **bounds):
    """`readings` gives the keys for a value; by default the value is the key `name`.

    Bounds are by the letters of their rules: `<=2`, `<2`, `>=2`, `>2`, `1..2`, `±2`, or `±<2` without its ends.
    `~` marks a recommendation, and `#` a count.
    """
    base = next(made for made in READINGS[kind] if (which or {}).items() <= made.items())
    for letters, bound in bounds.items():
        CASES.extend((letter, kind, name, base, readings or (lambda x: {name: x}), bound) for letter in letters)


def same(key, other, values):
    return {key: list(values), other: list(values)}


FLOWS = ("torque", "fuel-flow", "air-flow", "exhaust-flow", "diluent-flow", "diluted-exhaust-flow", "sample-flow")
for system, (offset, slope, error, r2) in {
    "speed": (0.05, 0.02, 2, 0.990), **dict.fromkeys(FLOWS, (1, 0.02, 2, 0.990)),
    "gas-analyser": (0.5, 0.01, 1, 0.998), "gas-divider": (0.5, 0.02, 2, 0.990),
    **dict.fromkeys(("temperature", "pressure", "balance"), (1, 0.01, 1, 0.998)), "humidity": (2, 0.02, 2, 0.95),
}.items():  # fmt: skip
    by = "BO" if system == "humidity" else "HBNO"
    for name, measured, bound in (
        ("offset", lambda x: X - 9 * x, f"<={offset}"),
        ("slope", lambda x: X * x, f"{1 - slope}..{1 + slope}"),
        ("standard_error", lambda x: X + WOBBLE * 9 * x, f"<={error}"),
        ("r_squared", lambda x: X + WOBBLE * np.sqrt(X.var() * 10 * (1 / x - 1) / 8), f">={r2}"),
    ):
        keys = lambda x, f=measured, s=system: {"system": s, "measured": f(x).tolist()}  # noqa: E731
        case("linearity", name, keys, {"system": "speed"}, **{by: bound})
case("linearity", "points", lambda x: same("reference", "measured", np.linspace(0, 900, x).tolist()), HBNO="#>=10")
case("linearity", "zero_points", lambda x: same("reference", "measured", [1 - x, *X[1:].tolist()]), HBN="#>=1")
case("linearity", "reach", lambda x: {"maximum": 90_000 / x}, HB=">=90", N=">=100")
case("linearity", "reach", lambda x: {"maximum": 90_000 / x}, {"system": "torque"}, HB=">=90", N=">=100")
vacuum = lambda x: same("reference", "measured", [0, -x / 2, -x]) | {"maximum": 100}  # noqa: E731
case("linearity", "reach", vacuum, {"system": "pressure"}, HB=f">={200 / 3}", N=">=100")
# R96 takes the highest reference value as the maximum, and R49 the declared one.
case("linearity", "offset", lambda x: {"maximum": 450, "measured": (X - x).tolist()}, H="<=2.25", N="<=4.5")
case("linearity", "offset", lambda x: {"maximum": 450, "measured": (X - x).tolist()}, {"system": "torque"}, N="<=4.5")


def off_curve(point, **more):
    """Two responses either side of a point leave the line where it is, to second order."""
    nominal = [*READINGS["calibration_curve"][0]["nominal"], point, point]
    return lambda x: {"nominal": nominal, "response": [*nominal[:-2], point - x, point + x], **more}


def curve(*nominal):
    return same("nominal", "response", [float(each) for each in nominal])


TRACER = {"analyser": "tracer"}
case("calibration_curve", "points", lambda x: curve(*np.linspace(0, 500, x + 1)), EA="#>=5", SO="#>=10")
case("calibration_curve", "highest_point", lambda x: {"full_scale": 48_000 / x}, EAS=">=90")
case("calibration_curve", "deviation", off_curve(20), SO="≈<=0.4")
case("calibration_curve", "deviation", off_curve(150), EASO="≈<=3")
case("calibration_curve", "deviation", off_curve(20, full_scale=155), E="≈<=0.4")
case("calibration_curve", "low_deviation", off_curve(20), EA="≈<=0.8")
case("calibration_curve", "low_deviation", off_curve(20, full_scale=155, unit="%"), E="≈<=0.8")
case("calibration_curve", "zero", off_curve(0), EA="≈<=5", SO="≈<=1.5")
case("calibration_curve", "low_points", lambda x: curve(*np.linspace(0, 74, x + 1), 75, 480), EA="#>=4", S="#>=5")
case("calibration_curve", "points", lambda x: curve(*np.linspace(0, 500, x + 1)), TRACER, SO="#>=10")
case("calibration_curve", "low_points", lambda x: curve(*range(20, 20 + x), *range(100, 110 - x)), TRACER, SO="#>=5")
case("calibration_curve", "low_deviation", off_curve(20), TRACER, SO="≈<=0.4")
case("calibration_curve", "high_deviation", off_curve(400), TRACER, SO="≈<=5")

converted = lambda x: {"nox_with_ozone": 643 - 4.9 * (100 - x)}  # noqa: E731
case("converter", "efficiency", converted, HBN=">=95", EASO=">=90")
case("converter", "advised_efficiency", converted, EAS="~>=95")
case("converter", "final_reading", lambda x: {"nox_final": 800 + 8 * x}, HBEASO="±5", N="<=5")
case("converter", "unreacted", lambda x: {"no_with_ozone": 8 * x}, HBEANS=">=10")

by_co2 = lambda x: {"no_diluted_ppm": 400 - 4 * x}  # noqa: E731
# Water at 25 °C has 3.1668 kPa.
by_water = lambda x: {"no_wet_ppm": 800 * 0.968332 * (1 - x / 100 * 3.1668 / 11)}  # noqa: E731
case("co2_quench", "quench", by_co2, EASO="±3")
case("water_quench", "quench", by_water, EASO="≈±3")
# A diesel engine has 0.9 x 14 % of water, where 11 % are declared.
case("water_quench", "quench", lambda x: by_water(x * 11 / 12.6), D="≈±3")
case("co2_quench", "combined", by_co2, d="±2")
# The other check of the two, which is on file as well, has 1 %.
case("co2_quench", "combined", lambda x: by_co2(x - 1), HBhn="≈±2", N="≈±2.5")
case("co2_quench", "combined", lambda x: by_co2((x - 1) / 2) | {"highest_co2_pct": 14}, N="≈±2.5")
case("water_quench", "combined", lambda x: by_water(x - 1), HBhn="≈±2", N="≈±2.5")
case("co2_quench", "gas_share", lambda x: {"co2_full_scale_pct": 1400 / x}, HBEASd="80..100")
case("water_quench", "gas_share", lambda x: {"full_scale_ppm": 80_000 / x}, HBEAS="80..100")
case("co_interference", "gas_share", lambda x: {"co2_pct": 0.16 * x}, HBEAS="80..100")
BESIDE = {
    "co2_quench": {"water_quench": [READINGS["water_quench"][0] | by_water(1)]},
    "water_quench": {"co2_quench": [READINGS["co2_quench"][0] | by_co2(1)]},
}

response = lambda **more: lambda x: {"response_ppm": x, **more}  # noqa: E731
case("co_interference", "interference", response(), HB="±2.4", NO="±20", EAS="±5")
case("co_interference", "interference", response(expected_co_ppm=3000, full_scale_ppm=200), HNO="±60", EAS="±3")
case("interference", "nox", response(), {"gas": "nox"}, HBN="±5")
case("interference", "co2", response(), {"gas": "co2"}, N="±400")
case("interference", "nh3", response(), {"gas": "nh3"}, N="±0.2")

factor = lambda **more: lambda x: {"reading_ppm_c1": 400 * x, **more}  # noqa: E731
case("fid_response", "methane", factor(), HB="1..1.15", EASO="~1..1.15", g="~1..1.07")
case("fid_response", "methane", factor(natural_gas_engine=True), H="1..1.15", EO="~1..1.07")
for gas in ("propylene", "toluene"):
    case("fid_response", gas, factor(), {"gas": gas}, HBN="0.9..1.1", EASO="~0.9..1.1")
case("fid_response", "change", lambda x: {"reading_ppm_c1": 420 + 4.2 * x}, N="±5")
case("fid_response", "cylinder_tolerance_pct", HBEAS="<=2")
case("fid_response", "conditioned_h", HBEAS=">=24")
case("fid_response", "conditioned_k", HBEAS="293..303")
case("fid_response", "flow_shifts_pct", lambda x: {"flow_shifts_pct": [0.1, x, -0.2]}, N="±0.5")
case("cutter", "methane_efficiency", lambda x: {"methane_through_ppm": 424 * (1 - x)}, HBEAO="~<=0.15")
case("cutter", "ethane_efficiency", lambda x: {"ethane_through_ppm": 398 * (1 - x)}, HBEAO="~>=0.98")

OXYGEN = "oxygen_interference"
case(
    OXYGEN,
    "interference",
    lambda x: {"measured_ppm_c1": [351, 350 - 3.5 * x, 350]},
    HB="±<1.5",
    S="±<3",
    N="±3",
    EA="~±5",
)
case(OXYGEN, "blends", lambda x: {"oxygen_pct": [4, 11 if x == 2 else 11.1, 21]}, HBS="#>=2")
case(OXYGEN, "points", lambda x: {"oxygen_pct": [5, 5, 5 * x], "spanned_at_mean_oxygen": True}, N="#>=2")
case(OXYGEN, "points", lambda x: {"oxygen_pct": [5, 10, 5 * x], "spanned_at_mean_oxygen": False}, N="#>=3")
case(OXYGEN, "reference_ppm_c1", lambda x: {"reference_ppm_c1": [350, x, 350]}, HBS="275..425")
case(OXYGEN, "zero_shift_pct", HBS="±1", N="±0.5")
case(OXYGEN, "first_zero_shift_pct", HBS="±0.5")
case(OXYGEN, "gas_share", lambda x: {"reference_ppm_c1": [350, 5 * x, 350]}, HBS="50..100")
case(OXYGEN, "span_oxygen_pct", HB="20..22", S="<=1")
case(OXYGEN, "span_oxygen_pct", lambda x: {"span_oxygen_pct": x, "ignition": "spark"}, HBS="<=1")
case(OXYGEN, "burner_oxygen_shift_pct", EA="±1")

decay = lambda x: {"leak_l_per_min": None, "rise_kpa_per_min": 5 * x, "volume_l": 2, "pressure_kpa": 100}  # noqa: E731
for leaking in (lambda x: {"leak_l_per_min": x / 10}, decay):
    case("leak", "leak", leaking, HBEASO="<=0.5", N="<0.5")
case("leak", "recovery", lambda x: {"span_reading": 8 * x}, {"span_gas": 800}, HB=">99", N=">=99.5")
case("leak", "vacuum_kpa", HBS=">=20")
for name, true, most in (("below_2", 1.99, 3), ("from_2", 2, 5), ("from_2", 4.99, 5), ("from_5", 5, 10)):
    case("lambda_sensor", name, lambda x, t=true: {"reference": [t], "measured": [t / (1 - x / 100)]}, HBNO=f"±{most}")


def off_by(**more):
    return lambda x: {"reference": [900, 1000], "measured": [900, 1000 + 10 * x], "dilution_ratios": [], **more}


for system, bounds in {
    "speed": {"EA": "±2"}, "exhaust-flow": {"EA": "±2.5"}, "diluted-exhaust-flow": {"EA": "±2"},
    "sample-flow": {"EA": "±2"}, "equivalent-flow": {"EA": "±4"}, "gas-divider": {"HB": "±1", "EA": "±2", "S": "±0.5"},
    "cvs": {"HBEAN": "±3"}, "secondary-dilution": {"N": "±5"}, "chemical-balance": {"N": "~±2"},
    "partial-flow": {"HBN": "±5"}, "pre-test": {"HBN": "±5"}, "counter-flow": {"HBN": "±5"}, "torque": {"EA": "±3"},
}.items():  # fmt: skip
    case("accuracy", system.replace("-", "_"), off_by(verified_at_pct=None), {"system": system}, **bounds)
DIVIDER = {"system": "gas-divider"}
case("accuracy", "gas_divider", off_by(), DIVIDER, HB="±2", S="±1.5")
case("accuracy", "gas_divider", off_by(for_linearity=True), DIVIDER, HB="±1", S="±1.5")
case("accuracy", "blend_tolerance_pct", lambda x: {"blend_tolerance_pct": x, "for_linearity": True}, DIVIDER, HB="<=1")
case("accuracy", "torque", lambda x: {"measured": [200 + x, 1500]}, {"system": "torque"}, E="±15")
points = lambda x: same("reference", "measured", range(1, x + 1)) | {"dilution_ratios": []}  # noqa: E731
case("accuracy", "points", points, {"system": "partial-flow"}, HBN="#>=5")
case("accuracy", "points", points, {"system": "pre-test"}, HBN="#>=2")
ratios = lambda *others: lambda x: {"dilution_ratios": [x, *others]}  # noqa: E731
case("accuracy", "dilution_ratios", ratios(6, 8, 10, 12), {"system": "partial-flow"}, HB="3..50", N="3..15")
case("accuracy", "dilution_ratios", ratios(8), {"system": "pre-test"}, HBN="5..15")
case("accuracy", "blend_tolerance_pct", None, {"system": "gas-divider"}, HBEA="<=2", S="<=1.5")
case("accuracy", "reference_tolerance_pct", None, {"system": "gas-divider"}, HBS="<=1")
case("accuracy", "reference_tolerance_pct", None, {"system": "cvs"}, N="<=0.5")
case("accuracy", "verified_at_pct", None, {"system": "gas-divider"}, HBS="15..50")
case("accuracy", "contamination_ppm", None, {"system": "cvs"}, N="<=2")

NH3, NO_GAS = {"gas": "nh3"}, {"reference_s": 0.02}
at = lambda level: lambda x: {"reference_ppm": [level], "measured_ppm": [level + x]}  # noqa: E731
case("analyser", "accuracy", at(0), HBS="±3", EA="±4")
case("analyser", "accuracy", at(99), H="±3", E="±4", S="±1.98")
case("analyser", "accuracy", at(500), HS="±10", E="±25")
case("analyser", "accuracy", at(900), HS="±18", E="±35")
case("analyser", "accuracy", at(10), NH3, HBN="±2")
case("analyser", "accuracy", at(150), NH3, HBN="±4.5")
for scale, bounds in {
    156: {"HBEAS": "<=1"},
    154: {"HE": "<=2", "S": "<=1"},
    101: {"S": "<=1"},
    99: {"S": "<=2"},
}.items():
    keys = lambda x, s=scale: {"full_scale_ppm": s, "repeated_ppm": (80 + TEN * x * s / 250).tolist()}  # noqa: E731
    case("analyser", "repeatability", keys, **bounds)
case("analyser", "repeats", lambda x: {"repeated_ppm": [800] * x}, HBEAS="#>=10")
case("analyser", "noise", lambda x: {"noise_ppm": 10 * x}, HBEAS="<=2")
case("analyser", "zero_drift", lambda x: {"zero_drift_ppm": 10 * x}, EAS="±<2")
case("analyser", "span_drift", lambda x: {"span_drift_ppm": 10 * x}, EAS="±<2")
case("analyser", "detection_limit_ppm", None, NH3, HBN="<2")
case("analyser", "resolution_per_cm", None, NH3, HBN="<=0.5")
case("response_time", "response_s", HBN="<=10", h="<=20", m="~<=10")
case("response_time", "rise_s", HB="<=2.5", N="<=5")
case("response_time", "recording_hz", N=">=2")
case("response_time", "recording_hz", lambda x: {"recording_hz": x, "rise_s": 4}, N=">=1.25")
case("response_time", "step_pct", HBN=">=60")
case("response_time", "switching_s", HBN="<0.1")
case("response_time", "steps", N="#>=7")
for name, bound in {"response_s": "<=20", "rise_s": "<=5"}.items():
    case("response_time", name, None, NH3, HBN=bound)
for name, bound in {"reference_s": "<0.1", "step_pct": ">=90", "recording_hz": ">=10", "steps": "#>=5"}.items():
    case("response_time", name, None, NO_GAS, HBN=bound)
case("response_time", "combined_rise", lambda x: {"rise_s": x}, NO_GAS, HBN="<=1", m="~<=1")
case("response_time", "combined_delay", lambda x: {"response_s": x + 0.6, "transformation_s": None}, NO_GAS, HBN="<=10")
case("response_time", "transformation_s", None, {"look_ahead": False}, HBN="<=0.3")
case("span_check", "deviation", lambda x: {"zero": 10 * x}, EAS="±4")
case("span_check", "deviation", lambda x: {"span": 900 + 10 * x}, EAS="±4")
case("span_check", "span_share", lambda x: {"span_gas": 10 * x}, EAS=">80")

case("span_gas", "tolerance_pct", HBN="<=1", EAS="<=2")
case("span_gas", "tolerance_pct", None, NH3, HBN="<=3")
case("span_gas", "no2_pct", HBNEA="<5", S="<=5")
for gas in ("air", "nitrogen", "fid-fuel"):
    case("pure_gas", "thc_ppm", None, {"gas": gas}, HBEAS="<=1", h="<=0.05")
    case("pure_gas", "co2_ppm", None, {"gas": gas}, HBEAS="<=400", h="<=10")
case("pure_gas", "co_ppm", HBEASh="<=1")
case("pure_gas", "no_ppm", HBEAS="<=0.1", h="<=0.02")
case("pure_gas", "oxygen_pct", HBEAS="18..21", h="20.5..21.5")
case("pure_gas", "oxygen_pct", None, {"gas": "oxygen"}, HBEAS=">99.5")
case("pure_gas", "hydrogen_pct", None, {"gas": "fid-fuel"}, HBA="39..41", ES="38..42")
# Water at 2 °C has 0.7055 kPa.
case("dryer", "humidity", lambda x: {"pressure_kpa": 0.7055 * (622 + x) / x}, HBd="≈<=5")
case("dryer", "water", lambda x: {"pressure_kpa": 70.55 / x}, N="≈<1")
case("dryer", "no2_penetration", lambda x: {"no2_dried_ppm": x}, HBN=">=95")

CVS = "cvs_calibration"
for meter, by, least, by_moles in (("pdp", "HBEAN", 6, 6), ("cfv", "HBEAN", 8, 10), ("ssv", "HBN", 16, 10)):
    case(CVS, "points", lambda x: same("measured", "fitted", [1] * x), {"meter": meter}, **{by: f"#>={least}"})
    molar = lambda x: same("measured", "fitted", [1] * x) | {"calculation": "molar"}  # noqa: E731
    case(CVS, "points", molar, {"meter": meter}, H=f"#>={least}", N=f"#>={by_moles}")
for meter, by in (("pdp", "HBEAN"), ("ssv", "HBN")):
    case(CVS, "deviation", lambda x: {"measured": [1, 1], "fitted": [1, 1 + x / 100]}, {"meter": meter}, **{by: "±0.5"})
case(CVS, "scatter", lambda x: {"measured": (100 + TEN * x).tolist()}, {"meter": "cfv"}, HBEAN="<=0.3")
MOLAR = {"calculation": "molar"}
case(
    CVS,
    "scatter",
    lambda x: MOLAR | {"measured": [*(100 + TEN * x).tolist(), 90], "omitted": 1},
    {"meter": "cfv"},
    N="<=0.3",
)
case(
    CVS, "scatter", lambda x: MOLAR | {"measured": (100 + TEN * x).tolist(), "omitted": 1}, {"meter": "cfv"}, H="<=0.3"
)
case(CVS, "kept_points", lambda x: {"omitted": 16 - x}, MOLAR, N="#>=7")
case(CVS, "standard_error_pct", None, MOLAR, N="<0.5")
case(CVS, "r_squared", None, MOLAR, N=">=0.995")
case(CVS, "leak_pct", HBN="<0.3")
case(CVS, "temperature_swing_pct", N="<=2")
case(CVS, "reference_tolerance_pct", N="<=1")
case(CVS, "propane_exponent", N="-1.005..-0.995")
case(CVS, "propane_deviation_pct", N="±<1")


def carbon(exhaust, tunnel):
    """34.6 kg/h of carbon in 1000 kg/h of exhaust, at 28.9 g/mol, are 8.3252 % of CO2."""
    return {
        "exhaust_co2_pct": 0.04 + 0.083252 * (100 + exhaust),
        "tunnel_co2_pct": 0.04 + 0.083252 * (100 + tunnel) / 15,
    }


case("carbon_flow", "spread", lambda x: carbon(x, 0), HB="≈±3", N="≈±5")
case("carbon_flow", "spread", lambda x: carbon(x / 2, -x / 2), H="≈±3")
case("carbon_flow", "exhaust_co2_pct", HBN=">=5")
case("balance", "precision_ug", HBEA="<=2", N="~<=0.5")
case("balance", "resolution_ug", HBEA="<=1", N="<=0.5")
case("balance", "precision_ug", lambda x: {"precision_ug": x, "filter_mm": 70}, E="<=20", H="<=2")
case("balance", "resolution_ug", lambda x: {"resolution_ug": x, "filter_mm": 70}, E="<=10")

counted = lambda *values: same("reference_per_cm3", "measured_per_cm3", values)  # noqa: E731
COUNTER, REMOVER = "particle_counter", "particle_remover"
case(COUNTER, "points", lambda x: counted(*range(x)), HBN="#>=6")
case(COUNTER, "zero_points", lambda x: counted(1 - x, 5), HBN="#>=1")
case(COUNTER, "low_points", lambda x: counted(*range(1000 - x, 1002)), HBN="#>=3")
case(COUNTER, "deviation", lambda x: counted(0, 100) | {"measured_per_cm3": [1, 100 + x]}, HBN="±10")
# Readings of (e, 1) at (0, 1) leave e² about the line through the origin, of (1 - e)² / 2 in all.
stray = lambda x: 1 / (1 + math.sqrt(2 / (1 - x)))  # noqa: E731
case(COUNTER, "r_squared", lambda x: counted(0, 1) | {"measured_per_cm3": [stray(x), 1]}, HBN=">=0.97")
case(COUNTER, "efficiency_23nm_pct", HBN="38..62")
case(REMOVER, "ratio_30nm", lambda x: {"reduction_30nm": x}, HBN="95..130")
case(REMOVER, "ratio_50nm", lambda x: {"reduction_50nm": x}, HBN="95..120")
case(REMOVER, "change", lambda x: {"first_mean_reduction": 316 / 3 / (1 + x / 100)}, HBN="±10")
case(REMOVER, "tetracontane_removed_pct", HBN=">99")
case(REMOVER, "solid_inlet_per_cm3", HBN=">=5000")
case(REMOVER, "tetracontane_inlet_per_cm3", HBN=">=10000")
case("particle_zero", "system_per_cm3", HBN="<0.5")
case("particle_zero", "counter_per_cm3", HBN="<=0.2")
case("particle_zero", "ambient_per_cm3", HBN=">=100")
case("particle_zero", "temperature_error_k", HBN="±10")
for name, bound in {
    "probe_diameters": "10..20", "transfer_reynolds": "<1700", "transfer_s": "<=3", "outlet_mm": ">=4",
    "outlet_s": "<=0.8", "counter_inlet_c": "<35", "first_diluter_c": "150..400", "first_dilution": ">=10",
    "resolution_per_cm3": "<=0.1", "reporting_hz": ">=0.5", "counter_response_s": "<5", "coincidence_pct": "<=10",
    "efficiency_41nm_pct": ">90", "total_s": "<=20", "step_pct": ">=60", "switching_s": "<0.1",
}.items():  # fmt: skip
    case("particle_system", name, HBN=bound)
case("opacimeter", "deviation", lambda x: {"measured_pct": [10, 20 + x, 40]}, EA="±2")
case("opacimeter", "points", lambda x: same("reference_pct", "measured_pct", range(x + 1)), EA="#>=3")
for name, bound in {
    "zero_drift_pct": "±1", "resolution_pct": "<=0.1", "resolution_per_m": "<=0.01", "filter_tolerance_pct": "<=1",
    "filter_age_months": "<=12", "range_pct": ">=100", "range_per_m": ">=30",
}.items():  # fmt: skip
    case("opacimeter", name, EA=bound)

# How a check was made.
CO2, PROPANE, DECAY = {"gas": "co2"}, {"system": "cvs"}, {"volume_l": 2}
for kind, which, bounds in (
    ("linearity", None, {"HBN": ">=30"}), ("interference", None, {"HBN": ">=30"}), ("interference", CO2, {"N": ">=30"}),
    (CVS, MOLAR, {"N": ">=30"}), *((kind, None, {"N": "~>=30"}) for kind in ("co2_quench", "water_quench")),
    *((kind, None, {"N": ">=30"}) for kind in ("co_interference", "fid_response", OXYGEN, "converter", "dryer")),
):  # fmt: skip
    case(kind, "mean_s", None, which, **bounds)
case("linearity", "recording_hz", HB=">=1")
case("linearity", "weights", None, {"system": "torque"}, N="#>=6")
for name in ("simulator_pct", "sensor_pct"):
    case("linearity", name, None, {"system": "temperature"}, N="<0.5")
case("fid_response", "optimising_ppm_c1", HBEAS="275..425")
case("accuracy", "weighing_g", None, PROPANE, HBEAN="<=0.01")
case("accuracy", "injection_min", None, PROPANE, HBEAN="~5..10")
case(CVS, "intercept_rise", lambda x: {"intercepts": [3, x, 1]}, HBEAN="#>=2")
case(CVS, "propane_flows", None, {"meter": "cfv"}, N="#>=7")
case(CVS, "propane_flows", None, {"meter": "ssv"}, N="#>=10")
case(CVS, "settling_min", None, MOLAR, N=">=3")
case("leak", "repeatability_pct", None, {"span_gas": 800}, N="<=0.5")
case("leak", "volume_tolerance_pct", None, DECAY, N="<=10")
# A leak of 0.05 l/min into 2 l raises the pressure by 2.5 kPa a minute: ten steps of 0.01 kPa take 0.04 minutes.
case("leak", "resolved", lambda x: {"wait_min": x}, DECAY, N=">=0.04")
case("response_time", "above_dew_point_k", N=">=5", m="~>=5")
case("interference", "above_dew_point_k", None, CO2, N=">=5")
case("interference", "water_pct", None, CO2, N=">=12")
case("co_interference", "water_pct", N=">=12")
case("co_interference", "co2_pct", N=">=12")
case("dryer", "above_dew_point_k", N="~>=5")
case("dryer", "wetting_dew_point_k", N=">=323")
case("dryer", "settling_min", N=">=10")


def sides(bound):
    """Values, and whether each is allowed. `≈` marks readings that give their value only roughly."""
    marks, form = re.fullmatch(r"([~#≈]*)(.*)", bound).groups()
    if ".." in form:
        ends, is_open = zip(map(float, form.split("..")), (-1, 1), strict=True), False
    else:
        sign, number = re.fullmatch(r"([±<>=]+)(.*)", form).groups()
        end, is_open = float(number), sign[-1] in "<>"
        ends = [(-end, -1), (end, 1)] if "±" in sign else [(end, 1 if "<" in sign else -1)]
    for end, outward in ends:
        if "#" in marks:
            yield from ((int(end), True), (int(end) + outward, False))
            continue
        step = outward * abs(end) * (0.01 if "≈" in marks else 1e-5)
        yield from ((end - step, True), (end + step, False))
        if "≈" not in marks and (is_open or abs(end) >= 1):
            yield end, not is_open


def rules_of(letter, checks):
    regulation, cycle, has = RULES[letter]
    use = Use(cycle, has and frozenset(has), checks)
    return use, regulation_named(regulation).instruments(use) if regulation else FIRST_RULES


@pytest.mark.parametrize("kind", READINGS)
def test_each_bound(kind):
    for letter, _, name, base, readings, bound in (each for each in CASES if each[1] == kind):
        for x, allowed in sides(bound):
            made = {key: value for key, value in (base | readings(x)).items() if value is not None}
            tables = {kind: [made], **BESIDE.get(kind, {})}
            dates = {"date": "2026-12-20"} | ({"expires": "2027-01-01"} if kind == "span_gas" else {})
            checks = schema.parse({of: [dates | each] for of, (each,) in tables.items()}, Instruments)
            found = list(findings(checks, *rules_of(letter, checks)))
            (values,) = (each.values for each in found if isinstance(each, InstrumentCheck) and each.kind == kind)
            failed = [each.name for each in found if isinstance(each, Check) and each.passed is False]
            place = letter, name, bound, x
            assert [value.passed for value in values if value.name == name] == [allowed], place
            assert (f"instrument.{kind}.{name}" in failed) is not (allowed or "~" in bound), place


@pytest.mark.parametrize("letter", "HBEANSO")
def test_no_bound_is_without_a_case(letter):
    _, rules = rules_of(letter, Instruments())
    bounded = {
        (kind, bound.name)
        for kind, bounds in rules.bounds.items()
        for bound in bounds
        if (bound.lowest, bound.highest) != (-math.inf, math.inf)
    }
    assert bounded - {each[1:3] for each in CASES if each[0] == letter} == set()
