"""Instrument checks against the levels that a test really had."""

import numpy as np
import pytest

from dynostream import parse_test
from dynostream.evaluation import Evaluation
from dynostream.instruments.status import findings
from dynostream.plan.instrument_use import use_of
from dynostream.regulations import regulation_named
from dynostream.result import Check
from tests.lab.lawful import lawful


def left(case):
    """The instrument checks that failed or were not checked."""
    test = parse_test(case.tables)
    evaluation = Evaluation.of(test, case.recording)
    use = use_of(evaluation.plan, evaluation.outcome)
    found = findings(test.instruments, use, regulation_named(test.test.regulation).instruments(use))
    return {c.name.removeprefix("instrument."): c.passed for c in found if isinstance(c, Check) and not c.passed}


def changed(case, kind, **keys):
    """In the first check of the kind."""
    first, *others = case.tables["instruments"][kind]
    return case.given({f"instruments.{kind}": [first | keys, *others]})


def without_low_points(case, full_scale):
    points = [0, 100, 200, 300, 400, 500]
    case = changed(case, "calibration_curve", nominal=points, response=points, low_range=False)
    return case.given({"drift.nox.full_scale": full_scale})


@pytest.mark.parametrize(
    ("mode_1_ppm", "full_scale", "failed"),
    [(75, 500, False), (74.9, 500, True), (74.9, None, True), (74.9, 400, False)],
)
def test_a_mode_that_is_read_below_15_pct_needs_low_points_in_that_range(mode_1_ppm, full_scale, failed):
    case = without_low_points(lawful("r49-04 esc"), full_scale)
    case = case.logged(nox=np.where(case.series("mode") == 1, mode_1_ppm, 300))
    assert left(case) == ({"calibration_curve.low_points": False} if failed else {})


def test_without_a_declared_range_a_smaller_one_on_file_takes_the_low_readings():
    case = without_low_points(lawful("r49-04 esc"), None)
    curves, points = case.tables["instruments"]["calibration_curve"], [0, 20, 40, 60, 80, 100]
    small = curves[0] | {"instrument": "small range", "full_scale": 100, "nominal": points, "response": points}
    assert (len(left(case)), left(case.given({"instruments.calibration_curve": [*curves, small]}))) == (1, {})


@pytest.mark.parametrize(("co2_pct", "expected"), [(14, {}), (14.01, {"co_interference.co2_pct": False})])
def test_the_gas_for_co_interference_has_the_tests_highest_co2(co2_pct, expected):
    case = lawful("r96 c2")
    assert left(case.logged(co2=np.where(case.series("mode") == 2, 1e4 * co2_pct, 80_000))) == expected


@pytest.mark.parametrize(("seconds", "expected"), [(10, {}), (15, {"co_interference.co2_pct": False})])
def test_a_spike_of_under_1_pct_of_a_cycle_is_not_its_highest_level(seconds, expected):
    case = lawful("r96 lsi-nrtc")  # 1209 s
    assert left(case.logged(co2=np.where(case.time_s // seconds == 20, 150_000, 80_000))) == expected


@pytest.mark.parametrize(("water_pct", "passed"), [(17.5, True), (16.5, False), (None, None)])
def test_the_gas_for_co_interference_has_a_hydrogen_engines_water(water_pct, passed):
    """80 kg of air are 2.78 kmol, of which 0.026 are water. 1 kg of hydrogen adds 0.496 of water and takes 0.248."""
    case = changed(lawful("r96 c2 hydrogen"), "co_interference", water_pct=water_pct)
    assert left(case) == ({} if passed else {"co_interference.water_pct": passed})


@pytest.mark.parametrize(("name", "most_pct", "by_co2_pct"), [("r49-07 whsc", 2, 0.5), ("r96 c2", 2.5, 0.5 * 8 / 7)])
@pytest.mark.parametrize("share", [0.99, 1.01])
def test_the_quench_is_scaled_to_the_tests_water_and_under_r96_its_co2(name, most_pct, by_co2_pct, share):
    """8 % of CO2 come with 7.2 % of water. The bubbler gives 3.1668 %."""
    no_wet_ppm = 800 * 0.968332 * (1 - (share * most_pct - by_co2_pct) / 100 * 3.1668 / 7.2)
    case = changed(lawful(name), "water_quench", no_wet_ppm=no_wet_ppm, highest_water_pct=0.1)
    assert left(case) == ({} if share < 1 else {"co2_quench.combined": False, "water_quench.combined": False})
