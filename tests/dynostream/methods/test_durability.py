"""Deterioration factors, assigned and by regression.

Through three evenly spaced results a, b and c, the line of least squares has their mean in the middle, and rises by
c - a from the first to the last.
"""

import pytest
from pytest import approx

from dynostream import InputError
from tests.lab.cases import check, constant, example, limit, rows, run, tables
from tests.lab.engines import cycle_test, following, modal_test, on_target

GASES = {gas: constant(10, "ppm", "wet") for gas in ("nox", "co", "thc")}
FREE = tables(channels=GASES | {"ch4": constant(2, "ppm", "wet")})
WHSC = cycle_test("r49-07", "whsc", limits={"standard": "euro-vi"}, channels=GASES)
NOX = {"nox": [0.20, 0.25, 0.24]}  # The line runs from 0.21 to 0.25.


def factors(result):
    return {name: p.final_g_per_kwh / p.g_per_kwh for name, p in result.pollutants.items() if p.final_g_per_kwh}


def test_euro_vis_assigned_factors():
    tunnel = {"tunnel_flow": constant(2, "g/s"), "tunnel_air_flow": constant(1.8, "g/s"), "pn": constant(9, "1/cm3")}
    test = tables(
        FREE,
        channels=tunnel | {"nh3": constant(5, "ppm", "wet")},
        particulates={"filter": {"gain_mg": 1}, "sample_kg": 1},
        particle_number={"reduction_factor": 100},
        deterioration={"assigned": True},
        limits={"own": {"nh3": 10}},
    )
    result = run(test)
    assert factors(result) == approx({"co": 1.3, "thc": 1.3, "nmhc": 1.4, "ch4": 1.4, "nox": 1.15, "pm": 1.05})
    assert result.figures["pn_deteriorated_per_kwh"].value == result.figures["pn_per_kwh"].value
    assert limit(result, "nh3").reported == 5
    with pytest.raises(InputError, match="multiplicative"):
        run(tables(test, deterioration={"kind": "additive"}))
    with pytest.raises(InputError, match="give the factors themselves"):
        run(tables(test, test={"regulation": "r49-05"}))


def test_r49_extends_the_line_from_the_first_test_to_the_end_of_the_useful_life():
    aged = {"service": [10_000, 130_000, 250_000], "useful_life": 700_000, "results": NOX | {"co": [3, 2, 2]}}
    rise = 0.04 * 690 / 240
    assert factors(run(tables(FREE, deterioration=aged))) == approx({"nox": (0.21 + rise) / 0.21, "co": 1})
    found = run(tables(FREE, deterioration=aged | {"kind": "additive"})).pollutants
    assert [found[gas].final_g_per_kwh - found[gas].g_per_kwh for gas in ("nox", "co")] == approx([rise, 0])


@pytest.mark.parametrize(("life_km", "least_km"), [(160_000, 160_000), (300_000, 188_000), (700_000, 233_000)])
def test_r49_asks_for_three_tests_over_a_least_distance(life_km, least_km):
    def result(*service):
        results = {"nox": [0.2] * len(service)}
        return run(tables(FREE, deterioration={"service": service, "useful_life": life_km, "results": results}))

    assert [check(result(0, 90_000, km), "durability.service").passed for km in (least_km, least_km - 1)] == [
        True,
        False,
    ]
    assert [check(result(0, km, least_km), "durability.tests").passed for km in (90_000, 0)] == [True, False]


@pytest.mark.parametrize(("last", "reported", "passed"), [(0.3, 400.0, True), (0.3001, 400.2, False)])
def test_the_line_must_end_within_the_limit(last, reported, passed):
    aged = {"service": [0, 175_000, 350_000], "useful_life": 700_000, "results": {"nox": [0.2, (0.2 + last) / 2, last]}}
    found = limit(run(tables(WHSC, deterioration=aged), following(WHSC)), "durability.nox")
    assert (found.reported, found.passed) == (reported, passed)


def non_road(category, cycle, aged, scale=1.0, **engine):
    engine = {"full_load": [[600, 1000 * scale], [2000, 1000 * scale], [2100, 0]]} | engine
    test = modal_test("r96", cycle, engine=engine, limits={"category": category}, channels=GASES, deterioration=aged)
    return run(test, on_target(test))


@pytest.mark.parametrize(("scale", "life_h"), [(1, 8000), (0.15, 5000), (0.05, 3000)], ids=["209 kW", "31 kW", "10 kW"])
def test_r96_extends_the_line_to_its_categorys_durability_period(scale, life_h):
    result = non_road("NRE", "c1", {"service": [0, 1000, 2000], "results": NOX}, scale)
    assert factors(result) == approx({"nox": (0.21 + 0.04 * life_h / 2000) / 0.21})


@pytest.mark.parametrize(
    ("service", "verdict"),
    [([0, 1000, 2000], "pass"), ([0, 1000, 1999], "invalid"), ([0, 8000], "pass"), ([0, 7999], "invalid")],
)
def test_r96_asks_for_a_quarter_of_the_period_with_three_tests_or_all_of_it_with_two(service, verdict):
    assert non_road("NRE", "c1", {"service": service, "results": {"nox": [0.2] * len(service)}}).verdict == verdict


def under_r96(aged):
    return non_road("NRS-vr-1b", "g2", aged, 0.05, ignition="spark", displacement_cm3=480)


def under_2002_88(aged):
    test = tables(example("small-engine-raw"), limits={"standard": "stage-ii"}, deterioration=aged)
    readings = {"speed": 2550, "power": 5, "barometric_pressure": 100, "intake_temperature": 25, "intake_humidity": 8}
    return run(test, rows(**readings, fuel_flow=[2] * 6, co=20_000, co2=13, nox=500, thc=1500))


@pytest.mark.parametrize("result_of", [under_r96, under_2002_88])
def test_a_small_engines_first_test_counts_as_hour_zero(result_of):
    """Both engines have a period of 500 h in the second durability category."""

    def aged(*service):
        return result_of(
            {"durability_category": 2, "service": service, "results": {"thc_nox": [5, 6.5, 6.5], "co": [9, 9, 8]}}
        )

    assert factors(aged(12, 250, 500)) == approx({"thc": 6.75 / 5.25, "nox": 6.75 / 5.25, "co": 1})
    spacings = (12, 252, 498), (12, 252.1, 500), (12, 250, 497.9), (12, 200, 400)
    assert [check(aged(*hours), "durability.spacing").passed for hours in spacings] == [True, False, False, False]


@pytest.mark.parametrize("result_of", [under_r96, under_2002_88])
def test_a_small_engines_two_results_give_a_factor_of_two_figures(result_of):
    result = result_of({"stabilised": {"thc_nox": 5, "co": 300}, "aged": {"thc_nox": 6.3, "co": 280}})
    assert factors(result) == approx({"thc": 1.3, "nox": 1.3, "co": 1})


def test_under_r96_a_stabilised_result_alone_is_accepted_and_gives_no_factor():
    result = under_r96({"stabilised": {"co": 300}})
    assert (factors(result), check(result, "deterioration").passed) == ({}, None)
