"""Humid air, logging rates, cold runs, short maps and reported digits on the WHTC; and the ETC's NOx screening."""

import numpy as np
import pytest
from pytest import approx

from dynostream import InputError
from dynostream.errata import Erratum, undone
from tests.lab.cases import POWER_KW, check, column, constant, limit, run, samples, tables
from tests.lab.engines import N_HI, cycle_test, fitted, following

WHTC = cycle_test("r49-07", "whtc", limits={"standard": "euro-vi"})
STEADY_WHTC = tables(test={"cycle": "whtc"}, limits={"standard": "euro-vi"})  # It has no map to be held against.


def emitting(test, g_per_kwh, u=0.001586):
    return run(test, samples(np.arange(3600) / 2, 0.5, nox=g_per_kwh * POWER_KW / (u * 720)))


@pytest.mark.parametrize("regulation", ["r49-05", "r49-07"])
def test_the_harmonised_nox_factor_has_no_upper_end(regulation):
    test = tables(
        test={"regulation": regulation},
        corrections={"nox_humidity": True},
        channels={"intake_humidity": constant(28, "g/kg")},
    )
    result = run(test)
    assert (result.factors["nox_humidity_factor"].mean, result.verdict) == (approx(15.698 * 0.028 + 0.832), "no-limits")
    with undone({Erratum.HUMIDITY_RANGE}):
        assert check(run(test), "humidity_range").passed is False


@pytest.mark.parametrize(("humidity", "passed"), [(25, True), (25.1, False)])
def test_the_factor_of_annex_4a_still_ends_at_25_grams(humidity, passed):
    air = {"intake_humidity": constant(humidity, "g/kg"), "intake_temperature": constant(298, "K")}
    test = tables(test={"regulation": "r49-05", "cycle": "etc"}, corrections={"nox_humidity": True}, channels=air)
    assert check(run(test), "humidity_range").passed is passed


@pytest.mark.parametrize(
    ("gas", "period_s", "verdict"),
    [("nh3", 1, "pass"), ("co2", 1, "pass"), ("o2", 1, "pass"), ("co", 1, "invalid"), ("nh3", 1.25, "invalid")],
)
def test_only_the_limited_gases_and_their_flow_need_2_hz(gas, period_s, verdict):
    test = tables(STEADY_WHTC, channels={gas: column("ppm", "wet", source="slow")})
    slow = samples(np.arange(0, 1801, period_s), period_s, **{gas: 1})
    main = samples(np.arange(3600) / 2, 0.5, nox=1)
    assert run(test, main, slow=slow).verdict == verdict
    with undone({Erratum.LOGGING_RATE}):
        assert check(run(test, main, slow=slow), "logging_rate").passed is False


def test_a_cold_run_is_not_judged_by_itself():
    cold, hot = (emitting(tables(STEADY_WHTC, test={"phase": phase}), 1.5) for phase in ("cold", "hot"))
    assert (cold.phase, cold.limits, cold.verdict, cold.complete) == ("cold", (), "no-limits", False)
    assert (hot.phase, hot.verdict, hot.pollutants) == ("hot", "fail", cold.pollutants)
    assert run(tables(STEADY_WHTC, test={"phase": "cold"})).verdict == "invalid"


@pytest.mark.parametrize(("phase", "verdict"), [("cold", "pass"), ("hot", "invalid")])
def test_a_hot_run_is_weighted_with_a_cold_one(phase, verdict):
    cold = {"phase": phase, "work_kwh": POWER_KW / 2, "amounts": {"nox": 1.5 * POWER_KW / 2}}
    result = emitting(tables(STEADY_WHTC, test={"phase": "hot"}, cold_start=cold), 0.25)
    assert (limit(result, "nox").reported, result.verdict) == (approx(0.14 * 1500 + 0.86 * 250), verdict)


def test_a_cold_runs_drift_is_held_against_the_limit_that_will_judge_it():
    drift = {"nox": {"span_gas": 100, "zero_after": 2, "span_after": 102}}
    result = emitting(tables(STEADY_WHTC, test={"phase": "cold"}, drift=drift), 0.1)
    assert check(result, "drift.nox").value == approx(100 * 1 * 0.001586 * 720 / POWER_KW / 0.460)


@pytest.mark.parametrize("changes", [{"test": {"cycle": "whsc"}}, {"cold_start": {"work_kwh": 1}}])
def test_only_the_first_run_of_a_whtc_is_cold(changes):
    with pytest.raises(InputError, match=r"has no cold run|belongs to the hot run"):
        run(tables(tables(STEADY_WHTC, test={"phase": "cold"}), **changes))


@pytest.mark.parametrize(
    ("changes", "g_per_kwh", "text", "limit_text"),
    [
        ({}, 0.455, "455.0", "460"),
        ({}, 0.46005, "460.0", "460"),
        ({}, 0.46015, "460.2", "460"),
        ({}, 0, "0.0", "460"),
        ({"limits": {"own": {"nox": "0.40"}}}, 0.3, "0.300", "0.40"),
        (
            {"limits": {"standard": None, "own": {"nox": "0.40"}}, "test": {"regulation": "r96", "cycle": "free"}},
            0.3,
            "0.3000",
            "0.40",
        ),
        (
            {"limits": {"standard": None, "own": {"nox": "0.40"}}, "test": {"regulation": "r96", "cycle": "free"}},
            0.400004,
            "0.400004",
            "0.40",
        ),
    ],
)
def test_a_result_keeps_the_digits_that_it_is_judged_by(changes, g_per_kwh, text, limit_text):
    found = limit(emitting(tables(STEADY_WHTC, **changes), g_per_kwh), "nox")
    assert (found.reported_text, found.limit_text, found.passed) == (text, limit_text, float(text) <= float(limit_text))


def test_a_particle_number_keeps_three_figures():
    counter = {"channels": {"pn": constant(POWER_KW / 2 * 50, "1/cm3")}, "particle_number": {"reduction_factor": 10}}
    found = limit(emitting(tables(STEADY_WHTC, dilution={"mass_kg": 1293}, **counter), 0), "pn")
    assert (found.reported_text, found.limit_text) == ("5.00e11", "6.0e11")


@pytest.mark.parametrize(("steep", "passed"), [(None, None), (True, True), (False, False)])
def test_a_map_that_ends_early_gives_n_hi_only_with_a_steep_governor(steep, passed):
    test = tables(WHTC, engine={"full_load": [[600, 1000], [2000, 1000], [2050, 700]], "steep_governor": steep})
    result = run(test, following(test))
    assert (result.figures["n_hi_rpm"].value, check(result, "map_end").passed) == (approx(1.02 * 2000), passed)
    assert any("ends at 2050 rpm" in note for note in result.notes)


def test_a_map_that_just_reaches_70_per_cent_gives_n_hi_itself():
    assert fitted(WHTC).speeds_rpm["n_hi"] == approx(N_HI)
    test = tables(WHTC, engine={"full_load": [[600, 1000], [2000, 1000], [2100, 666.6]]})
    result = run(test, following(test))
    assert (result.figures["n_hi_rpm"].value, check(result, "map_end").passed) == (approx(2100, abs=0.1), None)
    assert not any("ends at" in note for note in result.notes)


@pytest.mark.parametrize(("regulation", "screening"), [("r49-04", None), ("r49-04", True), ("r49-05", True)])
@pytest.mark.parametrize(("row", "most"), [("A", 5.5), ("B1", 3.85), ("B2", 2.2)])
def test_a_nox_screening_is_sampled_raw_and_has_a_margin_of_10_per_cent(regulation, screening, row, most):
    test = tables(test={"regulation": regulation, "cycle": "etc"}, limits={"standard": row, "nox_screening": screening})
    under, over = (emitting(test, share * most) for share in (0.9999, 1.0001))
    assert [(each.name, each.limit) for each in under.limits] == [("nox", most)]
    assert (limit(under, "nox").reported, under.verdict, over.verdict) == (approx(0.9999 * most), "pass", "fail")
    assert any("NOx screening" in note for note in under.notes)


def test_a_raw_etc_that_is_no_screening_has_no_margin():
    etc = tables(test={"cycle": "etc"}, limits={"standard": "B2"})
    assert emitting(tables(etc, test={"regulation": "r49-05"}), 2.1).verdict == "fail"
    with pytest.raises(InputError, match=r"only for limits\.nox_screening"):
        run(tables(etc, test={"regulation": "r49-04"}, channels={"co": constant(1, "ppm", "wet")}))
