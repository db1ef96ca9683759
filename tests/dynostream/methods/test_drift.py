"""Drift that is small enough to need no correction, and ammonia's own rule."""

import pytest
from pytest import approx

from dynostream.errata import Erratum, undone
from tests.lab.cases import check, constant, run, tables


def drifting(gas, zero_after, regulation="r49-07", ppm=10, **drift):
    """A low reading on a range of 1000 ppm, whose zero and span move alike. The correction takes off half of that."""
    drift = {"span_gas": 900, "full_scale": 1000, "zero_after": zero_after, "span_after": 900 + zero_after} | drift
    channels = {gas: constant(ppm, "ppm", "wet")}
    return tables(test={"regulation": regulation}, channels=channels, drift={gas: drift})


def ppm_of_co(result):
    return result.pollutants["co"].mass_g / (0.000966 * 0.2 * 100)


@pytest.mark.parametrize("regulation", ["r49-05", "r49-07", "r96"])
@pytest.mark.parametrize("sign", [1, -1])
def test_under_1_per_cent_of_the_range_the_readings_may_stand_as_they_are(regulation, sign):
    small, large = (run(drifting("co", sign * ppm, regulation)) for ppm in (9.99, 10.01))
    assert (ppm_of_co(small), check(small, "drift.co").value, small.verdict) == (approx(10), approx(0.999), "no-limits")
    assert (ppm_of_co(large), large.verdict) == (approx(10 - sign * 5.005), "invalid")
    with undone({Erratum.SMALL_DRIFT}):
        before = run(drifting("co", sign * 9.99, regulation))
    assert (ppm_of_co(before), before.verdict) == (approx(10 - sign * 4.995), "invalid")


def test_a_small_drift_is_still_corrected_where_that_leaves_the_test_valid():
    assert ppm_of_co(run(drifting("co", 8, ppm=500))) == approx(496)


def test_only_the_analyser_that_needs_it_is_left_uncorrected():
    result = run(tables(drifting("co", 8), drift={"nox": {"span_gas": 900, "zero_after": 20, "span_after": 920}}))
    assert (ppm_of_co(result), result.pollutants["nox"].mass_g) == approx((10, 0.001586 * 490 * 0.2 * 100))


def test_an_analyser_that_was_off_before_the_test_is_not_excused_by_staying_so():
    result = run(drifting("co", 20, ppm=100, zero_before=20, span_before=920))
    assert (ppm_of_co(result), result.verdict) == (approx(80), "invalid")


@pytest.mark.parametrize(
    ("gas", "regulation", "own", "verdict"),
    [
        ("ch4", "r96", {}, "no-limits"),
        ("ch4", "r96", {"ch4": 0.001}, "invalid"),
        ("co2", "r96", {}, "invalid"),
        ("ch4", "r49-07", {}, "invalid"),
    ],
)
def test_r96_judges_a_large_drift_only_for_co2_and_the_limited_gases(gas, regulation, own, verdict):
    test = tables(drifting(gas, 50, regulation, ppm=100), limits={"own": own})
    assert run(test).verdict == verdict
    with undone({Erratum.SMALL_DRIFT}):
        assert run(test).verdict == "invalid"


@pytest.mark.parametrize("regulation", ["r49-07", "r96"])
@pytest.mark.parametrize(("moved", "ppm", "now", "before"), [(19.99, 50, True, False), (20, 500, False, True)])
def test_ammonia_may_drift_by_less_than_2_per_cent_of_its_range(regulation, moved, ppm, now, before):
    test = tables(drifting("nh3", moved, regulation, ppm), limits={"own": {"nh3": 10}})
    found = check(run(test), "drift.nh3")
    assert (found.value, found.passed) == (approx(moved / 10), now)
    with undone({Erratum.AMMONIA_DRIFT}):
        found = check(run(test), "drift.nh3")
    assert (found.value, found.passed) == (approx(100 * moved / 2 / ppm), before)
