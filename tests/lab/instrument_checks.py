"""Made-up instrument checks that meet their regulation, for raw and dilute sampling alike."""

import copy
from datetime import date, timedelta

ANALYSERS = {
    "nox": "NOx analyser", "co": "CO analyser", "co2": "CO2 analyser", "thc": "FID", "thc_cutter": "FID with cutter",
    "ch4": "CH4 analyser", "nh3": "NH3 analyser",
}  # fmt: skip
METERS = {
    "speed": "speed pick-up", "torque": "torque flange", "fuel-flow": "fuel meter", "air-flow": "air meter",
    "exhaust-flow": "exhaust meter", "diluent-flow": "diluent meter", "diluted-exhaust-flow": "tunnel meter",
    "sample-flow": "sample meter", "gas-divider": "gas divider", "temperature": "intake thermometer",
    "pressure": "barometer", "balance": "microbalance",
}  # fmt: skip

_LINE = {
    "maximum": 900,
    "mean_s": 30,
    "recording_hz": 10,
    "reference": [0, 100, 200, 300, 400, 500, 600, 700, 800, 900],
    "measured": [0.1, 100.0, 200.3, 300.2, 400.5, 500.4, 600.7, 700.6, 800.9, 900.8],
}
_CURVE = {
    "full_scale": 500,
    "low_range": True,
    "nominal": [0, 20, 30, 45, 60, 70, 150, 240, 320, 400, 480],
    "response": [0, 0.4, 0.601, 0.9, 1.199, 1.4, 3.002, 4.798, 6.4, 8.003, 9.598],
}
_RESPONSE = {"response_s": 6.5, "rise_s": 1.8, "recording_hz": 10, "step_pct": 80, "steps": 7, "switching_s": 0.05}
_STEPS = {"reference_s": 0.02, "step_pct": 95, "recording_hz": 50, "steps": 6}
_HUMID = {"mean_s": 30, "above_dew_point_k": 10, "water_pct": 25, "highest_water_pct": 12}
_REFERENCES = {"torque": {"weights": 8}, "temperature": {"simulator_pct": 0.1, "sensor_pct": 0.2}}
_INJECTED = {"weighing_g": 0.005, "injection_min": 7}
_TOLERANCES = {"blend_tolerance_pct": 1, "reference_tolerance_pct": 0.5}
_CLEAN = {"thc_ppm": 0.02, "co_ppm": 0.2, "co2_ppm": 1, "no_ppm": 0.01}
_CALIBRATED = {"leak_pct": 0.1, "temperature_swing_pct": 0.5, "reference_tolerance_pct": 0.5}
_V0 = [0.1776, 0.1771, 0.1766, 0.1760, 0.1755, 0.1749]


def _compared(instrument, system, reference=(100,), **more):
    readings = {"reference": list(reference), "measured": [round(1.002 * each, 6) for each in reference]}
    return {"instrument": instrument, "system": system, **readings, **more}


# By kind, each without its date.
READINGS = {
    "linearity": [
        *({"instrument": name, "system": "gas-analyser", "gas": gas, **_LINE} for gas, name in ANALYSERS.items()),
        *({"instrument": name, "system": of, **_LINE, **_REFERENCES.get(of, {})} for of, name in METERS.items()),
    ],
    "calibration_curve": [
        *({"instrument": name, "gas": gas, **_CURVE} for gas, name in ANALYSERS.items() if gas != "nh3"),
        {"instrument": "tracer analyser", "analyser": "tracer", **_CURVE},
    ],
    "converter": [{
        "instrument": "NOx analyser", "no_span": 800, "no_with_oxygen": 640, "no_with_ozone": 150,
        "nox_with_ozone": 631, "nox_without_ozone": 643, "nox_final": 803, "mean_s": 30,
    }],
    "co2_quench": [{
        "instrument": "NOx analyser", "co2_undiluted_pct": 14, "co2_diluted_pct": 7, "no_diluted_ppm": 398,
        "no_undiluted_ppm": 800, "co2_full_scale_pct": 16, "mean_s": 30,
    }],
    "water_quench": [{
        "instrument": "NOx analyser", "no_dry_ppm": 800, "no_wet_ppm": 773, "bubbler_k": 298.15, "pressure_kpa": 100,
        "highest_water_pct": 11, "full_scale_ppm": 900, "mean_s": 30,
    }],
    "co_interference": [{
        "instrument": "CO analyser", "response_ppm": 1.8, "expected_co_ppm": 120, "full_scale_ppm": 500, "co2_pct": 14,
        "co2_full_scale_pct": 16, "highest_co2_pct": 12, **_HUMID,
    }],
    "fid_response": [
        {
            "instrument": "FID", "gas": "methane", "cylinder_ppm_c1": 400, "reading_ppm_c1": 424,
            "previous_factor": 1.05, "cylinder_tolerance_pct": 1, "conditioned_h": 48, "conditioned_k": 296,
            "flow_shifts_pct": [0.1, -0.2, 0.1], "optimising_ppm_c1": 350, "mean_s": 30,
        },
        {"instrument": "FID", "gas": "propylene", "cylinder_ppm_c1": 400, "reading_ppm_c1": 392},
        {"instrument": "FID", "gas": "toluene", "cylinder_ppm_c1": 400, "reading_ppm_c1": 404},
    ],
    "cutter": [{
        "instrument": "FID with cutter", "methane_bypassing_ppm": 424, "methane_through_ppm": 407,
        "ethane_bypassing_ppm": 398, "ethane_through_ppm": 5.2,
    }],
    "leak": [
        {"instrument": "heated line", "in_use_l_per_min": 10, "leak_l_per_min": 0.02, "vacuum_kpa": 30},
        {"instrument": "probe", "in_use_l_per_min": 10, "span_gas": 800, "span_reading": 799, "repeatability_pct": 0.2},
        {
            "instrument": "bag line", "in_use_l_per_min": 10, "rise_kpa_per_min": 0.5, "volume_l": 2,
            "pressure_kpa": 100, "volume_tolerance_pct": 5, "wait_min": 1, "resolution_kpa": 0.01,
        },
    ],
    "lambda_sensor": [{"instrument": "lambda cell", "reference": [1, 1.8, 3, 6], "measured": [1.004, 1.82, 3.07, 6.3]}],
    "accuracy": [
        *(_compared(METERS[name], name) for name in ("speed", "exhaust-flow", "diluted-exhaust-flow", "sample-flow")),
        _compared("torque flange", "torque", (200, 1500), full_scale=2500),
        _compared("partial-flow tunnel", "equivalent-flow"),
        _compared("gas divider", "gas-divider", (150, 300, 500), verified_at_pct=30, **_TOLERANCES),
        _compared("CVS", "cvs", (25,), reference_tolerance_pct=0.2, contamination_ppm=0.4, **_INJECTED),
        _compared("secondary tunnel", "secondary-dilution", (25,)),
        _compared("cell", "chemical-balance", (17.3,)),
        _compared("partial-flow tunnel", "partial-flow", (1.5, 1, 0.75, 0.6, 0.5), dilution_ratios=[4, 6, 8, 10, 12]),
        _compared("partial-flow tunnel", "pre-test", (1, 0.5), dilution_ratios=[6, 12]),
        _compared("particle counter", "counter-flow", (1,)),
    ],
    "analyser": [
        {
            "instrument": "NOx analyser", "gas": "nox", "full_scale_ppm": 1000, "reference_ppm": [0, 50, 500, 900],
            "measured_ppm": [0.4, 50.3, 502, 897], "repeated_ppm": [800, 801, 799, 800, 802, 800, 798, 801, 799, 800],
            "noise_ppm": 3, "zero_drift_ppm": 1, "span_drift_ppm": -4,
        },
        {
            "instrument": "NH3 analyser", "gas": "nh3", "full_scale_ppm": 200, "reference_ppm": [10, 150],
            "measured_ppm": [10.4, 151], "detection_limit_ppm": 0.3, "resolution_per_cm": 0.25,
        },
    ],
    "response_time": [
        *({"instrument": name, "gas": gas, **_RESPONSE} for gas, name in ANALYSERS.items() if gas != "nh3"),
        {"instrument": "NH3 analyser", "gas": "nh3", "response_s": 9, "rise_s": 3, "above_dew_point_k": 10},
        {"instrument": "partial-flow tunnel", **_STEPS, "response_s": 1.1, "rise_s": 0.6, "transformation_s": 0.8},
        {"instrument": "quick partial-flow tunnel", **_STEPS, "transformation_s": 0.2, "look_ahead": False},
    ],
    "interference": [
        {
            "instrument": "second NOx analyser", "gas": "nox", "response_ppm": 1, "expected_ppm": 200, "hc_ppm": 50,
            "expected_hc_ppm": 40, "mean_s": 30,
        },
        {"instrument": "CO2 analyser", "gas": "co2", "response_ppm": 120, **_HUMID},
        {"instrument": "NH3 analyser", "gas": "nh3", "response_ppm": 0.1, "expected_ppm": 10},
    ],
    "oxygen_interference": [{
        "instrument": "FID", "oxygen_pct": [5, 10, 21], "reference_ppm_c1": [350, 350, 350],
        "measured_ppm_c1": [352, 351, 350], "zero_shift_pct": 0.1, "burner_oxygen_shift_pct": 0.1,
        "first_zero_shift_pct": 0.1, "full_scale_ppm_c1": 500, "span_oxygen_pct": 21, "ignition": "compression",
        "mean_s": 30,
    }],
    "span_check": [
        {"instrument": name, "gas": gas, "full_scale": 1000, "span_gas": 900, "zero": 1, "span": 897}
        for gas, name in ANALYSERS.items() if gas != "nh3"
    ],
    "span_gas": [
        {"instrument": "NO span gas", "gas": "nox", "tolerance_pct": 0.8, "no2_pct": 0.5},
        {"instrument": "NH3 span gas", "gas": "nh3", "tolerance_pct": 2},
    ],
    "pure_gas": [
        {"instrument": "zero air", "gas": "air", **_CLEAN, "oxygen_pct": 20.9},
        {"instrument": "nitrogen", "gas": "nitrogen", **_CLEAN},
        {"instrument": "oxygen", "gas": "oxygen", "oxygen_pct": 99.9},
        {"instrument": "FID fuel", "gas": "fid-fuel", "thc_ppm": 0.02, "co2_ppm": 1, "hydrogen_pct": 40.2},
    ],
    "dryer": [{
        "instrument": "sample dryer", "dew_point_k": 275.15, "pressure_kpa": 101.3, "membrane": True,
        "no2_reference_ppm": 100, "no2_dried_ppm": 98, "wetting_dew_point_k": 323.15, "settling_min": 12,
        "mean_s": 30, "above_dew_point_k": 10,
    }],
    "cvs_calibration": [
        {
            "instrument": "CVS pump", "meter": "pdp", "measured": _V0, "fitted": [0.1777, *_V0[1:]], **_CALIBRATED,
            "intercepts": [0.181, 0.180],
        },
        {
            "instrument": "CVS venturi", "meter": "cfv", "measured": [0.2501, 0.2499] * 5, "propane_exponent": -1.001,
            "propane_deviation_pct": 0.3, "propane_flows": 7, "combinations": 7,
        },
        {"instrument": "CVS subsonic venturi", "meter": "ssv", "measured": [0.985, 0.986] * 8, "fitted": [0.9855] * 16},
        {
            "instrument": "second subsonic venturi", "meter": "ssv", "measured": [0.985, 0.986] * 8,
            "fitted": [0.9855] * 16, "calculation": "molar", "omitted": 1, "standard_error_pct": 0.1,
            "r_squared": 0.998, "settling_min": 4, "mean_s": 30,
        },
    ],
    "carbon_flow": [{
        "instrument": "partial-flow tunnel", "fuel_kg_per_h": 40, "fuel_carbon_pct": 86.5, "exhaust_kg_per_h": 1000,
        "exhaust_co2_pct": 8.4, "tunnel_co2_pct": 0.595, "ambient_co2_pct": 0.04, "dilution_ratio": 15,
    }],
    "balance": [{"instrument": "microbalance", "precision_ug": 0.3, "resolution_ug": 0.1}],
    "particle_counter": [{
        "instrument": "particle counter", "reference_per_cm3": [0, 200, 600, 2000, 6000, 10000],
        "measured_per_cm3": [0, 196, 590, 1950, 5830, 9700], "efficiency_23nm_pct": 52, "against_counter": True,
    }],
    "particle_remover": [{
        "instrument": "particle remover", "reduction_30nm": 112, "reduction_50nm": 104, "reduction_100nm": 100,
        "first_mean_reduction": 104, "tetracontane_removed_pct": 99.9, "solid_inlet_per_cm3": 8000,
        "tetracontane_inlet_per_cm3": 15000,
    }],
    "particle_zero": [{
        "instrument": "particle counter", "system_per_cm3": 0.1, "counter_per_cm3": 0.02, "ambient_per_cm3": 3000,
        "temperature_error_k": 1,
    }],
    "particle_system": [{
        "instrument": "particle system", "probe_diameters": 12, "transfer_reynolds": 1200, "transfer_s": 1.5,
        "outlet_mm": 4.6, "outlet_s": 0.4, "first_diluter_c": 190, "first_dilution": 10.5, "counter_inlet_c": 28,
        "resolution_per_cm3": 0.01, "reporting_hz": 10, "counter_response_s": 2.5, "coincidence_pct": 6,
        "efficiency_41nm_pct": 94, "total_s": 7, "step_pct": 80, "switching_s": 0.05,
    }],
    "opacimeter": [{
        "instrument": "opacimeter", "reference_pct": [10, 20, 40], "measured_pct": [10.2, 19.8, 40.5],
        "zero_drift_pct": 0.2, "resolution_pct": 0.1, "resolution_per_m": 0.01, "filter_tolerance_pct": 0.5,
        "filter_age_months": 4, "range_pct": 100, "range_per_m": 30,
    }],
}  # fmt: skip

_EVERYWHERE = (
    "converter co2_quench water_quench co_interference fid_response leak accuracy analyser oxygen_interference"
)
_PARTICLES = "balance carbon_flow cvs_calibration particle_counter particle_remover particle_zero particle_system"
_HARMONISED = f"{_EVERYWHERE} {_PARTICLES} linearity lambda_sensor response_time interference span_gas dryer"
_BY_CURVE = f"{_EVERYWHERE} calibration_curve span_check span_gas pure_gas"
_PARTIAL = "partial-flow pre-test counter-flow"
# The kinds of each set of rules; the systems of its accuracy checks; the instruments that it has no bound for.
_KNOWN = {
    "annex-4": (f"{_HARMONISED} cutter pure_gas", f"gas-divider cvs {_PARTIAL}", {"interference": ("co2", "nh3")}),
    "r96": (_HARMONISED, f"cvs secondary-dilution chemical-balance {_PARTIAL}", {"analyser": ("nox",)}),
    "european": (
        f"{_BY_CURVE} cutter cvs_calibration balance opacimeter",
        "speed torque exhaust-flow diluted-exhaust-flow sample-flow equivalent-flow gas-divider cvs",
        {"analyser": ("nh3",), "span_gas": ("nh3",), "cvs_calibration": ("ssv",), "calibration_curve": ("tracer",)},
    ),
    "2002-88": (_BY_CURVE, "gas-divider", {"analyser": ("nh3",), "span_gas": ("nh3",)}),
    "r101": ("", "", {}),
}


def lawful_checks(regulation, cycle, day):
    """An `[instruments]` table for a test that starts at 09:00 on `day`, a date or its ISO text.

    It has a current check of every kind that the regulation knows, and holds only what JSON can.
    """
    day = date.fromisoformat(str(day))
    is_european = regulation == "r49-04" or cycle in ("esc", "elr", "etc")
    kinds, systems, unknown = _KNOWN[regulation if regulation in _KNOWN else "european" if is_european else "annex-4"]
    table = {"test_date": str(day), "test_time": "09:00:00"}
    for kind in (kind for kind in READINGS if kind in kinds.split()):
        table[kind] = [
            {"instrument": made["instrument"], **_dates(kind, made, day), **copy.deepcopy(made)}
            for made in READINGS[kind]
            if (kind != "accuracy" or made["system"] in systems.split())
            and not {made.get("gas"), made.get("meter"), made.get("analyser")} & set(unknown.get(kind, ()))
            and not ("span_reading" in made and "span_check" in kinds)
        ]
    if regulation == "2002-88":
        table["oxygen_interference"][0] |= {"oxygen_pct": [5, 10, 0], "span_oxygen_pct": 0, "ignition": "spark"}
    return table


def _dates(kind, made, day):
    if kind in ("leak", "span_check", "particle_zero") or made.get("system") == "pre-test":
        return {"date": str(day), "time": "07:30:00"}
    expiry = {"expires": str(day + timedelta(300))} if kind in ("span_gas", "pure_gas") else {}
    return {"date": str(day - timedelta(10)), **expiry}
