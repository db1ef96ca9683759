"""Annex 9, A.1.7.1.1 and A.1.13: the test with the weakest reagent."""

import pytest
from pytest import approx

from dynostream import InputError
from tests.lab.engines import MAX_KW
from tests.lab.lawful import lawful, result_of
from tests.lab.lawful_others import non_road
from tests.lab.lawful_parts import analysed, scaled

HOT = "r96 nrtc minimum-reagent"
WEAKEST = {"limits.minimum_reagent": True, "deterioration": None, "instruments": None}


@pytest.mark.parametrize("category, kw, most", [("NRE-c-6", 200, 0.9), ("NRE-c-4", 50, 6.01), ("NRE-c-7", 600, 5)])
def test_only_nox_is_limited_and_by_the_lesser_threshold(category, kw, most):
    """2.25 x 0.40, 4.70 - 0.19 + 1.5, and 3.50 + 1.5."""
    engine = {"full_load": scaled(kw / MAX_KW), "rated_power_kw": kw}
    result = non_road("d2", category, engine).given(WEAKEST | {"engine.electronic_control": True}).result()
    assert [(each.name, each.limit) for each in result.limits] == [("nox", approx(most))]
    assert not any(each.name.startswith(("control_point", "deterioration")) for each in result.checks)


@pytest.mark.parametrize("g_per_kwh, verdict", [(0.899, "pass"), (0.901, "fail")])
def test_the_hot_run_is_judged_alone(g_per_kwh, verdict):
    ppm = 15 * g_per_kwh / result_of(HOT).pollutants["nox"].g_per_kwh
    result = analysed(lawful(HOT), nox=ppm).without("instruments").result()
    assert result.verdict == verdict and any("weakest reagent" in note for note in result.notes)


@pytest.mark.parametrize(
    "name, keys, words",
    [
        ("r96 c1", WEAKEST, "a hot NRTC"),
        ("r96 nrtc cold", WEAKEST, "a hot NRTC"),
        ("r96 nrtc", WEAKEST, "cold_start: a test with"),
        ("r96 d2", {"limits.minimum_reagent": True}, "deterioration: a test with"),
        ("r96 g2", WEAKEST, "NRE or NRG"),
        ("2002-88 g2", WEAKEST, "limits.minimum_reagent"),
    ],
)
def test_another_kind_of_test_is_refused(name, keys, words):
    with pytest.raises(InputError, match=words):
        lawful(name).given(keys).result()
