"""What the numbers mean: span, delay, holes and rates."""

import numpy as np
import pytest
from pytest import approx

from dynostream import InputError
from dynostream.result import Gap, Readings
from tests.lab.cases import NOX_G_PER_S, POWER_KW, STEADY, check, column, run, samples, tables

G_PER_PPM_S = NOX_G_PER_S / 500


def nox_g(result):
    return result.pollutants["nox"].mass_g


def test_each_sample_stands_for_one_period():
    result = run(STEADY)
    assert nox_g(result) == approx(100 * NOX_G_PER_S)
    assert result.work_kwh == approx(100 * POWER_KW / 3600)
    assert (result.duration_s, result.gaps, result.verdict) == (100, (), "no-limits")


@pytest.mark.parametrize(("start_s", "counted"), [(10, range(10, 30)), (10.5, range(11, 31))])
def test_a_test_holds_the_samples_from_its_start_to_just_before_its_end(start_s, counted):
    result = run(tables(test={"start_s": start_s, "duration_s": 20}), samples(range(100), nox=range(100)))
    assert nox_g(result) == approx(sum(counted) * G_PER_PPM_S)


def test_a_delayed_channel_is_read_later_by_interpolation():
    test = tables(test={"duration_s": 10}, channels={"nox": column("ppm", "wet", delay_s=2.25)})
    assert nox_g(run(test, samples(range(20), nox=range(20)))) == approx(sum(np.arange(10) + 2.25) * G_PER_PPM_S)


def test_a_delay_brings_a_peak_of_concentration_onto_its_peak_of_flow():
    test = tables(channels={"nox": column("ppm", "wet", delay_s=3), "exhaust_flow": column("kg/s")})
    second = np.arange(20)
    result = run(test, samples(second, nox=500 * (second == 8), exhaust_flow=0.2 * (second == 5)))
    assert nox_g(result) == approx(NOX_G_PER_S)


def test_without_a_length_the_test_ends_where_its_most_delayed_channel_does():
    result = run(tables(channels={"nox": column("ppm", "wet", delay_s=4)}))
    assert (result.duration_s, result.pollutants["nox"].coverage) == (96, 1)
    assert result.pollutants["nox"].g_per_kwh == approx(3600 * NOX_G_PER_S / POWER_KW)
    assert "ends 4 s before its data" in result.notes[-1]


@pytest.mark.parametrize(
    ("period_s", "lost", "bridged"), [(0.1, 9, True), (0.1, 10, False), (1, 1, True), (1, 2, False), (4, 1, True)]
)
def test_a_hole_is_bridged_up_to_a_second_or_two_and_a_half_periods(period_s, lost, bridged):
    readings = np.full(100, 500.0)
    readings[40 : 40 + lost] = np.nan
    result = run(STEADY, samples(np.arange(100) * period_s, period_s, nox=readings))
    counted = 100 if bridged else 100 - lost
    assert nox_g(result) == approx(counted * period_s * NOX_G_PER_S)
    assert result.pollutants["nox"].coverage == counted / 100
    assert result.gaps == (() if bridged else (Gap("nox", 40 * period_s, (40 + lost) * period_s),))
    assert result.work_coverage == 1


def test_codes_and_impossible_values_are_missing_and_negative_readings_are_not():
    readings = [-999] * 3 + [-2.0] * 4 + [1e10] * 3
    result = run(tables(channels={"nox": column("ppm", "wet", invalid=[-999])}), samples(range(10), nox=readings))
    assert nox_g(result) == approx(-8 * G_PER_PPM_S)
    assert result.readings["nox"] == Readings(10, missing=3, impossible=3)


@pytest.mark.parametrize(("lost", "passed"), [(10, True), (11, False)])
def test_coverage_below_99_per_cent_invalidates_the_test(lost, passed):
    result = run(STEADY, samples(range(1000), nox=[np.nan] * lost + [500] * (1000 - lost)))
    assert check(result, "coverage.nox").passed is passed
    assert (result.verdict == "invalid") is not passed


def test_a_channel_without_any_reading_has_no_mass_rather_than_zero():
    result = run(STEADY, samples(range(10), nox=np.nan))
    assert (nox_g(result), result.pollutants["nox"].g_per_kwh, result.verdict) == (None, None, "invalid")


def test_a_channel_that_is_impossible_throughout_is_a_wrong_unit():
    test = tables(channels={"barometric_pressure": column("kPa")})
    with pytest.raises(InputError, match=r"barometric_pressure.*1013 kPa.*hPa"):
        run(test, samples(range(10), nox=500, barometric_pressure=1013))


def test_sources_at_different_rates_and_phases_cover_the_whole_test():
    test = tables(test={"start_s": 0, "duration_s": 10}, channels={"exhaust_flow": column("kg/s", source="flow")})
    fast = np.arange(100) / 10
    result = run(test, samples(np.arange(10) + 0.4, nox=500), flow=samples(fast, 0.1, exhaust_flow=fast / 10))
    assert nox_g(result) == approx(0.001586 * 500 * (fast / 10).sum() * 0.1)
    assert result.gaps == ()


def test_a_source_that_dies_leaves_a_gap_and_does_not_shorten_the_test():
    test = tables(channels={"torque": column("Nm", source="dyno")})
    result = run(test, samples(range(60), nox=500), dyno=samples(range(100), torque=600))
    assert result.gaps == (Gap("nox", 60, 100),)


def test_jitter_and_a_period_that_is_no_whole_nanosecond_do_not_bias_the_mass():
    assert nox_g(run(STEADY, samples(np.arange(300) / 3, 1 / 3, nox=500))) == approx(100 * NOX_G_PER_S)
    jittered = np.arange(1010) / 10 + np.random.default_rng(1).uniform(-0.04, 0.04, 1010)
    result = run(tables(test={"duration_s": 100}), samples(jittered, 0.1, nox=500))
    assert nox_g(result) == approx(100 * NOX_G_PER_S)


def test_a_cycle_that_outlasts_its_data_is_invalid():
    result = run(tables(test={"cycle": "whtc"}))
    assert (result.duration_s, result.verdict, result.gaps) == (1800, "invalid", (Gap("nox", 100, 1800),))


@pytest.mark.parametrize(
    ("test", "time_s", "message"),
    [({"start_s": 500}, [0, 1], "no sample lies between"), ({}, [0, 1, 1e8], "days")],
)
def test_a_span_that_makes_no_sense_is_refused(test, time_s, message):
    with pytest.raises(InputError, match=message):
        run(tables(test=test), samples(time_s, nox=500))
