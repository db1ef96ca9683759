"""What a careful lab writes down about a WHTC, apart from its samples. All figures are made up."""

from datetime import datetime, timedelta
from typing import Literal

from producers.simulator.cell import Procedure

_SET_UP = {
    "charge_air_k": 319, "charge_air_specified_k": 318, "charge_coolant_k": 298,
    "intake_restriction_kpa": 4.9, "intake_restriction_specified_kpa": 5,
    "back_pressure_kpa": 22, "back_pressure_specified_kpa": 25,
    "fuel_temperature_k": 311, "fuel_temperature_specified_k": [306, 316],
    "map_sweep_s": 200, "map_logging_hz": 10, "regeneration": "none", "starter_motor": True,
}  # fmt: skip
_SAMPLING = {
    "probe_temperature_k": 420, "drift_check_min": 6, "dilution_running_min": 20, "residence_s": 1.2,
    "filter_diameter_mm": 46.6, "filter_stain_mm": 38.2, "filter_efficiency_pct": 99.9,
    "filter_conditioning_before_min": 120, "filter_conditioning_after_min": 90, "filter_out_h": 1.5,
    "reference_filters_ug": [1.2, -0.8], "reference_filters_h": 2, "reference_filters_age_days": 40,
    "weighing_room_stable_min": 600, "nox_path_k": [455, 468], "hepa_filter": True,
    "exhaust_flow_response_s": 0.2, "partial_flow_transformation_s": 0.25,
}  # fmt: skip
SOAK_MIN = 10

_CONVERTER = {
    "no_span": 800, "no_with_oxygen": 640, "no_with_ozone": 150, "nox_with_ozone": 631, "nox_without_ozone": 643,
    "nox_final": 803,
}  # fmt: skip
_QUENCH = {"co2_undiluted_pct": 16, "co2_diluted_pct": 8, "no_diluted_ppm": 398, "no_undiluted_ppm": 800}
_FID_PPM_C1 = {"methane": 424, "propylene": 392, "toluene": 404}
_OXYGEN = {"oxygen_pct": [5, 10, 21], "reference_ppm_c1": [350, 350, 350], "measured_ppm_c1": [352, 351, 350]}
_COUNTER = {
    "reference_per_cm3": [0, 200, 600, 2000, 6000, 10000], "measured_per_cm3": [0, 198, 596, 1985, 5950, 9900],
    "efficiency_23nm_pct": 52,
}  # fmt: skip
_REMOVER = {
    "reduction_30nm": 109, "reduction_50nm": 103, "reduction_100nm": 100, "first_mean_reduction": 102,
    "tetracontane_removed_pct": 99.9,
}  # fmt: skip


def documented_whtc(phase: Literal["cold", "hot"]) -> Procedure:
    """With `instrument_checks`, and for the hot run its cold run, nothing is left outstanding."""
    start = {"start_temperatures_k": [297, 297.5, 298]} if phase == "cold" else {"soak_min": SOAK_MIN}
    tables: dict[str, dict[str, object]] = {
        "limits": {"standard": "euro-vi"},
        "conditions": {**_SET_UP, **_SAMPLING, **start},
        "crankcase": {"ventilation": "closed"},
    }
    if phase == "hot":
        tables["deterioration"] = {"assigned": True}
    return Procedure(tables=tables, phase=phase, all_pollutants=True)


def linearity(instrument: str, gas: str, made: datetime, maximum: float = 900) -> dict[str, object]:
    gases = [maximum * step / 9 for step in range(10)]
    readings = {"maximum": maximum, "reference": gases, "measured": [1.002 * each for each in gases]}
    return {"instrument": instrument, "date": made.date().isoformat(), "system": "gas-analyser", "gas": gas} | readings


def instrument_checks(start: datetime) -> dict[str, object]:
    """A check file for a cold run that begins at `start`, and for its hot run."""
    earlier, today = start - timedelta(days=12), start - timedelta(minutes=30)
    periodic = {"date": earlier.date().isoformat()}
    daily = {"date": today.date().isoformat(), "time": f"{today:%H:%M:%S}"}
    analysers = {
        "nox": ("NOx analyser", 900), "co": ("CO analyser", 2700), "co2": ("CO2 analyser", 180_000),
        "thc": ("FID", 450), "nh3": ("NH3 analyser", 45),
    }  # fmt: skip
    counter, tunnel = {"instrument": "particle counter"}, {"instrument": "partial-flow tunnel"}
    return {
        "linearity": [linearity(name, gas, earlier, most) for gas, (name, most) in analysers.items()],
        "converter": [{"instrument": "NOx analyser", **periodic, **_CONVERTER}],
        "co2_quench": [{"instrument": "NOx analyser", **periodic, **_QUENCH}],
        "co_interference": [{"instrument": "CO analyser", **periodic, "response_ppm": 0.8, "expected_co_ppm": 120}],
        "fid_response": [
            {"instrument": "FID", **periodic, "gas": gas, "cylinder_ppm_c1": 400, "reading_ppm_c1": reading}
            for gas, reading in _FID_PPM_C1.items()
        ],
        "oxygen_interference": [{"instrument": "FID", **periodic, **_OXYGEN}],
        "leak": [{"instrument": "heated line", **daily, "in_use_l_per_min": 10, "leak_l_per_min": 0.02}],
        "accuracy": [
            {**tunnel, **daily, "system": "pre-test", "reference": [0.25, 0.125], "measured": [0.251, 0.126]},
            {**counter, **periodic, "system": "counter-flow", "reference": [1], "measured": [1.01]},
        ],
        "particle_counter": [{**counter, **periodic, **_COUNTER}],
        "particle_remover": [{"instrument": "particle remover", **periodic, **_REMOVER}],
        "particle_zero": [
            {**counter, **daily, "system_per_cm3": 0.1, "counter_per_cm3": 0.02, "ambient_per_cm3": 3000}
        ],
    }
