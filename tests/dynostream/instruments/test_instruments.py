"""Each instrument check from just inside and just outside its bound, and what a test says of them."""

import json
from datetime import date

import numpy as np
import pytest
from pytest import approx

from dynostream import InputError, evaluate, load_test, schema
from dynostream.instruments.check_file import Instruments
from dynostream.instruments.status import judged
from tests.lab.cases import ROOT, check, dynostream, run, tables, write_case

FILE = ROOT / "examples/instrument-checks/checks.toml"
GOOD = {kind: made[0] for kind, made in schema.read_toml(FILE).items() if kind != "cell"}
SIDES = ((0.999, True), (1.001, False))
X = np.arange(10) * 100.0
# Residuals with a standard error of 1 that move neither slope nor intercept.
WOBBLE = np.array([1, -1, -1, 1, 0, 0, 1, -1, -1, 1.0])


def made(kind, **readings):
    (found,) = judged(
        schema.parse({kind: [{k: v for k, v in (GOOD[kind] | readings).items() if v is not None}]}, Instruments)
    )
    return found


def value(kind, name, **readings):
    (found,) = (each for each in made(kind, **readings).values if each.name == name)
    return found


FLOWS = ("torque", "fuel-flow", "air-flow", "exhaust-flow", "diluent-flow", "diluted-exhaust-flow", "sample-flow")
TABLE_7 = {
    "speed": (0.05, 0.02, 2, 0.990), **dict.fromkeys(FLOWS, (1, 0.02, 2, 0.990)),
    "gas-analyser": (0.5, 0.01, 1, 0.998), "gas-divider": (0.5, 0.02, 2, 0.990),
    "temperature": (1, 0.01, 1, 0.998), "pressure": (1, 0.01, 1, 0.998), "balance": (1, 0.01, 1, 0.998),
    "humidity": (2, 0.02, 2, 0.95),
}  # fmt: skip


@pytest.mark.parametrize("system", TABLE_7)
def test_linearity_of_each_of_the_fourteen_systems(system):
    offset, slope, error, r_squared = TABLE_7[system]
    for share, passed in SIDES:
        for name, measured in (
            ("offset", X - share * offset * 9),
            ("slope", X * (1 + share * slope)),
            ("slope", X * (1 - share * slope)),
            ("standard_error", X + WOBBLE * share * error * 9),
            ("r_squared", X + WOBBLE * share * np.sqrt(X.var() * 10 * (1 / r_squared - 1) / 8)),
        ):
            assert value("linearity", name, system=system, measured=measured.tolist()).passed is passed, name


def test_the_offset_is_taken_at_the_lowest_point_and_few_points_suit_only_some_systems():
    three = {"maximum": 400, "reference": [280, 340, 400], "measured": [280, 340.3, 400.6]}
    assert value("linearity", "offset", **three).value == approx(0, abs=1e-9)
    assert [made("linearity", system=system, **three).passed for system in ("temperature", "torque")] == [True, False]


@pytest.mark.parametrize(
    ("kind", "name", "readings", "at_bound"),
    [
        ("converter", "efficiency", lambda s: {"nox_with_ozone": 643 - s * 49}, 90),
        ("converter", "final_reading", lambda s: {"nox_final": 800 - s * 40}, -5),
        ("co2_quench", "quench", lambda s: {"no_diluted_ppm": 400 - s * 12}, 3),
        # Water at 25 °C has 3.1668 kPa.
        ("water_quench", "quench", lambda s: {"no_wet_ppm": 800 * 0.968332 * (1 - s * 0.03 * 3.1668 / 11)}, 3),
        ("co_interference", "interference", lambda s: {"response_ppm": s * 20}, 20),
        ("co_interference", "interference", lambda s: {"response_ppm": -s * 60, "expected_co_ppm": 3000}, -60),
        ("fid_response", "methane", lambda s: {"reading_ppm_c1": 400 + s * 60}, 1.15),
        ("fid_response", "methane", lambda s: {"reading_ppm_c1": 400 + s * 28, "natural_gas_engine": True}, 1.07),
        ("fid_response", "toluene", lambda s: {"reading_ppm_c1": 400 - s * 40, "gas": "toluene"}, 0.9),
        ("cutter", "methane_efficiency", lambda s: {"methane_through_ppm": 424 * (1 - s * 0.15)}, 0.15),
        ("cutter", "ethane_efficiency", lambda s: {"ethane_through_ppm": 398 * s * 0.02}, 0.98),
        ("leak", "leak", lambda s: {"leak_l_per_min": s * 0.05}, 0.5),
        (
            "leak",
            "leak",
            lambda s: {"leak_l_per_min": None, "rise_kpa_per_min": s * 2.5, "volume_l": 2, "pressure_kpa": 100},
            0.5,
        ),
        ("lambda_sensor", "below_2", lambda s: {"reference": [1.5 * (1 - s * 0.03)], "measured": [1.5]}, 3),
        ("lambda_sensor", "from_2", lambda s: {"reference": [2], "measured": [2 / (1 - s * 0.05)]}, 5),
        ("lambda_sensor", "from_5", lambda s: {"reference": [5], "measured": [5 / (1 + s * 0.1)]}, -10),
    ],
)
def test_each_bound(kind, name, readings, at_bound):
    assert value(kind, name, **readings(1)).value == approx(at_bound, rel=2e-4)
    for share, passed in SIDES:
        assert value(kind, name, **readings(share)).passed is passed


@pytest.mark.parametrize(
    ("analyser", "name", "point", "most"),
    [
        ("exhaust", "deviation", 20, 0.4),
        ("exhaust", "zero", 0, 1.5),
        ("tracer", "low_deviation", 20, 0.4),
        ("tracer", "high_deviation", 400, 5),
    ],
)
def test_the_calibration_curve_against_each_point(analyser, name, point, most):
    """Two responses either side of a point leave the line where it is, to second order."""
    nominal = [*GOOD["calibration_curve"]["nominal"], point, point]
    for share, passed in ((0.99, True), (1.01, False)):
        response = [*nominal[:-2], point - share * most, point + share * most]
        assert (
            value("calibration_curve", name, analyser=analyser, degree=1, nominal=nominal, response=response).passed
            is passed
        )


def test_due_dates():
    assert made("calibration_curve").due == made("linearity").due == date(2027, 2, 28)
    assert made("linearity", date=date(2026, 9, 15)).due == date(2026, 12, 15)
    assert (made("linearity", interval_days=365).due, made("linearity", interval_days=10).due) == (
        date(2027, 2, 28),
        date(2026, 12, 10),
    )
    assert made("leak").due is None


def on(day, **checks):
    return run(
        tables(instruments={"test_date": day} | {kind: [GOOD[kind] | c for c in each] for kind, each in checks.items()})
    )


def test_an_overdue_check_invalidates_the_test_and_without_a_date_is_not_checked():
    assert [on(day, linearity=[{}]).verdict for day in ("2027-02-28", "2027-03-01")] == ["no-limits", "invalid"]
    assert "NOx analyser was due again on 2027-02-28" in on("2027-03-01", linearity=[{}]).notes[0]
    assert check(on(None, linearity=[{}]), "instrument.linearity.overdue").lacks == "instruments.test_date"


def test_the_latest_check_before_the_test_counts():
    leaks = [{"date": "2026-12-20"}, {"date": "2026-12-10", "leak_l_per_min": 1}]
    assert [on(day, leak=leaks).verdict for day in ("2026-12-19", "2026-12-20")] == ["invalid", "no-limits"]
    assert "No instrument check was made" in on("2026-01-01", leak=leaks).notes[0]


def test_a_recommended_bound_gives_a_note_only():
    result = on("2026-12-20", fid_response=[{"reading_ppm_c1": 480}])
    assert (result.verdict, result.instruments[0].passed, "is recommended" in result.notes[0]) == (
        "no-limits",
        False,
        True,
    )


def test_a_test_file_may_name_its_cells_check_file(tmp_path):
    test = tables(test={"cell": "cell-07"}, instruments={"file": str(FILE), "test_date": "2027-01-05"})
    result = evaluate(*load_test(write_case(tmp_path, "t,NOx\n0,1\n1,1\n", test)))
    assert (len(result.instruments), check(result, "instrument.converter.overdue").value) == (10, 1)
    with pytest.raises(InputError, match="those of cell-07, not of cell-01"):
        load_test(write_case(tmp_path, "t,NOx\n0,1\n1,1\n", tables(test, test={"cell": "cell-01"})))


@pytest.mark.parametrize(
    ("kind", "readings", "message"),
    [
        ("linearity", {"measured": [1, 2]}, r"linearity\[1\]: expected two lists of one length"),
        ("linearity", {"system": "torqe"}, "Did you mean 'torque'"),
        ("linearity", {"measured": [float("nan")] * 10}, "finite"),
        ("converter", {"no_with_ozone": 700}, "must be below"),
        ("co2_quench", {"co2_diluted_pct": 14}, "must be below"),
        ("leak", {"leak_l_per_min": None}, "give leak_l_per_min"),
        ("leak", {"date": "14.12.2026"}, "date"),
    ],
)
def test_readings_that_give_no_value_are_refused(kind, readings, message):
    with pytest.raises(InputError, match=message):
        made(kind, **readings)


def test_the_command_gives_value_bound_clause_and_due_date(tmp_path):
    first = json.loads(dynostream("check", FILE, "--json").stdout)["checks"][2]
    assert (first["due"], first["values"][0]["allowed"]) == ("2027-01-04", ">= 90 %")
    assert first["values"][0]["value"] == approx(100 * (1 - 12 / 490))
    assert "10 of 10 checks passed" in dynostream("check", FILE).stdout
    (tmp_path / "empty.toml").write_text("")
    assert dynostream("check", tmp_path / "empty.toml").returncode == 2
