"""Each kind of instrument check: its values against their bounds."""

from collections.abc import Iterator
from functools import singledispatch

import numpy as np

from dynostream.arrays import Array, Mask
from dynostream.bounds import within
from dynostream.errors import InputError
from dynostream.formulas.humidity import saturation_pressure_kpa
from dynostream.formulas.regression import fit
from dynostream.instruments import check_file
from dynostream.result import Check

_ANALYSERS = "2002/88/EC Annex IV, Appendix 2"

# UN R49 05 series, Annex 4B, 9.2, Table 7: offset in % of the maximum, how far the slope may be from 1,
# standard error in % of the maximum, r squared.
_FLOW = (1, 0.02, 2, 0.990)
_TABLE_7 = {
    "speed": (0.05, 0.02, 2, 0.990),
    **dict.fromkeys(("torque", "fuel-flow", "air-flow", "exhaust-flow", "diluent-flow"), _FLOW),
    **dict.fromkeys(("diluted-exhaust-flow", "sample-flow"), _FLOW),
    "gas-analyser": (0.5, 0.01, 1, 0.998),
    "gas-divider": (0.5, 0.02, 2, 0.990),
    **dict.fromkeys(("temperature", "pressure", "balance"), (1, 0.01, 1, 0.998)),
    "humidity": (2, 0.02, 2, 0.95),
}


@singledispatch
def criteria(made: check_file.Made) -> Iterator[Check]:
    """Raises InputError for readings that give no value."""
    raise TypeError(type(made))


def _pairs(first: tuple[float, ...], second: tuple[float, ...], least: int) -> tuple[Array, Array]:
    if len(first) != len(second) or len(set(first)) < least:
        raise InputError(f"expected two lists of one length, with {least} or more different points.")
    return np.array(first), np.array(second)


@criteria.register
def _linearity(made: check_file.Linearity) -> Iterator[Check]:
    clause, (offset, slope, error, r_squared) = "R49 Annex 4B, 9.2, Table 7", _TABLE_7[made.system]
    reference, measured = _pairs(made.reference, made.measured, 3)
    line = fit(reference, measured)
    assert line is not None
    least = 3 if made.system in ("temperature", "pressure") else 10
    yield within("points", "R49 Annex 4, 9.2.1", len(set(made.reference)), lowest=least)
    found = abs(reference.min() * (line.slope - 1) + line.intercept)
    yield within("offset", clause, 100 * found / made.maximum, highest=offset, unit="% of max")
    yield within("slope", clause, line.slope, 1 - slope, 1 + slope)
    yield within("standard_error", clause, 100 * line.standard_error / made.maximum, highest=error, unit="% of max")
    yield within("r_squared", clause, line.r_squared, lowest=r_squared)


@criteria.register
def _calibration_curve(made: check_file.CalibrationCurve) -> Iterator[Check]:
    response, nominal = _pairs(made.response, made.nominal, made.degree + 2)
    off = np.abs(np.polynomial.Polynomial.fit(response, nominal, made.degree)(response) - nominal)
    share, gas = nominal / made.full_scale, nominal > 0

    def worst(among: Mask, of: Array | float) -> float | None:
        return float(100 * (off[among] / np.broadcast_to(of, len(off))[among]).max()) if among.any() else None

    clause = f"{_ANALYSERS}, {'1.5' if made.analyser == 'exhaust' else '1.7'}"
    yield within("points", clause, len(set(nominal[gas].tolist())), lowest=10)
    if made.analyser == "exhaust":
        accuracy = "2002/88/EC Annex IV, Appendix 1, 1.4.1.1"
        yield within("deviation", accuracy, worst(gas, nominal), highest=2, unit="% of reading")
        yield within(
            "zero", accuracy, worst(~gas, made.full_scale), highest=0.3, unit="% of full scale", lacks="a zero point"
        )
    else:
        low = (share >= 0.04) & (share < 0.2)
        yield within("low_points", clause, int(low.sum()), lowest=int(gas.sum()) // 2)
        yield within("low_deviation", clause, worst(low, nominal), highest=2, unit="% of reading")
        yield within("high_deviation", clause, worst(share >= 0.2, made.full_scale), highest=1, unit="% of full scale")


@criteria.register
def _converter(made: check_file.Converter) -> Iterator[Check]:
    oxidised = made.no_with_oxygen - made.no_with_ozone
    if oxidised <= 0:
        raise InputError("no_with_ozone must be below no_with_oxygen: the ozone turns NO into NO2.")
    efficiency = 100 * (1 + (made.nox_with_ozone - made.nox_without_ozone) / oxidised)
    yield within("efficiency", f"{_ANALYSERS}, 1.8", efficiency, lowest=90, unit="%")
    yield within("final_reading", f"{_ANALYSERS}, 1.8.8", 100 * (made.nox_final / made.no_span - 1), -5, 5, "%")


@criteria.register
def _co2_quench(made: check_file.Co2Quench) -> Iterator[Check]:
    a, b, c, d = made.co2_undiluted_pct, made.co2_diluted_pct, made.no_diluted_ppm, made.no_undiluted_ppm
    if b >= a:
        raise InputError("co2_diluted_pct must be below co2_undiluted_pct.")
    yield within("quench", f"{_ANALYSERS}, 1.10.2.1", 100 * (1 - c * a / (d * a - d * b)), -3, 3, "%")


@criteria.register
def _water_quench(made: check_file.WaterQuench) -> Iterator[Check]:
    water_pct = 100 * float(saturation_pressure_kpa(made.bubbler_k)) / made.pressure_kpa
    expected = made.no_dry_ppm * (1 - water_pct / 100)
    quench = 100 * (expected - made.no_wet_ppm) / expected * made.highest_water_pct / water_pct
    yield within("quench", f"{_ANALYSERS}, 1.10.2.2", quench, -3, 3, "%")


@criteria.register
def _co_interference(made: check_file.CoInterference) -> Iterator[Check]:
    most = max(0.02 * made.expected_co_ppm, 20)
    yield within("interference", "R96 Annex 4, 8.1.9.2.3", made.response_ppm, -most, most, "ppm")


@criteria.register
def _fid_response(made: check_file.FidResponse) -> Iterator[Check]:
    lowest, highest = (1.00, 1.07 if made.natural_gas_engine else 1.15) if made.gas == "methane" else (0.90, 1.10)
    factor = made.reading_ppm_c1 / made.cylinder_ppm_c1
    yield within(made.gas, "R49 04 series, Annex 4, Appendix 5, 1.8.2", factor, lowest, highest)


@criteria.register
def _cutter(made: check_file.Cutter) -> Iterator[Check]:
    """The clause defines the efficiencies. Its text was not available, so the bounds are the product's own."""
    clause = "R49 04 series, Annex 4, Appendix 5, 1.8.4; bound by dynostream"
    yield within("methane_efficiency", clause, 1 - made.methane_through_ppm / made.methane_bypassing_ppm, highest=0.15)
    yield within("ethane_efficiency", clause, 1 - made.ethane_through_ppm / made.ethane_bypassing_ppm, lowest=0.98)


@criteria.register
def _leak(made: check_file.Leak) -> Iterator[Check]:
    leak = made.leak_l_per_min
    if leak is None and made.rise_kpa_per_min is not None and made.volume_l and made.pressure_kpa:
        leak = made.rise_kpa_per_min * made.volume_l / made.pressure_kpa
    elif leak is None or made.rise_kpa_per_min is not None:
        raise InputError("give leak_l_per_min; or else rise_kpa_per_min with volume_l and pressure_kpa.")
    yield within("leak", f"{_ANALYSERS}, 1.4", 100 * leak / made.in_use_l_per_min, highest=0.5, unit="% of the flow")


@criteria.register
def _lambda_sensor(made: check_file.LambdaSensor) -> Iterator[Check]:
    reference, measured = _pairs(made.reference, made.measured, 1)
    errors, band = 100 * (measured - reference) / measured, np.searchsorted((2, 5), reference, "right")
    for index, (name, most) in enumerate((("below_2", 3), ("from_2", 5), ("from_5", 10))):
        if (band == index).any():
            yield within(name, "R96 Annex 4, 9.4.10", max(errors[band == index], key=abs), -most, most, "% of reading")
