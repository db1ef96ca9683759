"""8.2.2.2: 4 % of the uncorrected result under R96, or of the limit under 2017/654."""

import pytest
from pytest import approx

from dynostream.errata import Erratum, undone
from tests.lab.cases import check
from tests.lab.lawful import lawful


def drifted(zero_after, rule=None, full_scale=160, name="r96 g2", **keys):
    """CO reads 40 ppm, far below its limit. Zero and span move alike, so the correction takes off half of that."""
    drift = {"span_gas": 120, "full_scale": full_scale, "zero_after": zero_after, "span_after": 120 + zero_after}
    return lawful(name).given({"instruments": None, "drift.co": drift, "conditions.drift_rule": rule} | keys).result()


@pytest.mark.parametrize(
    "zero_after, rule, passed, verdict",
    [
        (3.19, "r96", True, "pass"),
        (3.21, "r96", False, "invalid"),
        (3.19, None, True, "pass"),
        (3.21, None, None, "pass"),
        (3.21, "2017/654", True, "pass"),
    ],
)
def test_a_low_emitter_s_drift_goes_by_the_rule_that_is_named(zero_after, rule, passed, verdict):
    result = drifted(zero_after, rule)
    found = check(result, "drift.co")
    assert (found.passed, result.verdict) == (passed, verdict)
    assert any("conditions.drift_rule" in line for line in result.outstanding) == (passed is None)
    if rule == "r96" or passed is None:
        assert found.value == approx(100 * zero_after / 2 / 40, rel=1e-3)


def test_the_first_release_went_by_the_limit():
    with undone({Erratum.NON_ROAD_DRIFT}):
        assert check(drifted(3.21), "drift.co").passed is True


def test_a_category_that_r96_does_not_have_goes_by_2017_654():
    assert check(drifted(3.21, name="r96 f"), "drift.co").passed is True


@pytest.mark.parametrize("zero_after, passed", [(10, True), (10.01, False)])
@pytest.mark.parametrize("correct", [True, False])
def test_a_drift_of_1_per_cent_is_accepted_with_or_without_its_correction(zero_after, passed, correct):
    assert check(drifted(zero_after, "r96", 1000, **{"corrections.drift": correct}), "drift.co").passed is passed
