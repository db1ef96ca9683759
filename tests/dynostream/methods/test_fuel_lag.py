"""A gas engine at lambda 1 whose throttle closes every 20 s, and whose fuel meter follows late."""

import numpy as np
import pytest
from pytest import approx

from dynostream.errata import Erratum, undone
from tests.lab.cases import column, constant, run, samples, tables
from tests.lab.logs import Bench, warnings_of
from tests.lab.verdicts import replayed

TEST = tables(
    test={"duration_s": 100},
    engine={"ignition": "spark"},
    fuel={"name": "natural-gas"},
    channels={
        "exhaust_flow": None,
        "air_flow": column("kg/s"),
        "fuel_flow": column("kg/s"),
        "intake_humidity": constant(0, "g/kg"),
        "nox": constant(100, "ppm", "dry"),
    },
)
AIR = np.where(np.arange(200) % 40 < 20, 0.2, 0.02)  # at 2 Hz
FUEL_PER_AIR = 1 / 17.2
# R49 Annex 4, equations 13 and 16, for methane with its 25.13 % of hydrogen.
WET = (1 - 111.19 * 25.13 * FUEL_PER_AIR / (773.4 + FUEL_PER_AIR * 0.055594 * 25.13 * 1000)) * 1.008
TRUE_G = 0.001621 * 100 * WET * AIR.sum() * (1 + FUEL_PER_AIR) / 2


def log(lag_s, air=AIR):
    fuel = FUEL_PER_AIR * np.maximum(AIR, np.roll(AIR, round(2 * lag_s)))
    return samples(np.arange(200) / 2, 0.5, air_flow=air, fuel_flow=fuel)


def with_air_meter_at(kg_per_s):
    return log(0, np.where(np.arange(200) < 125, AIR, kg_per_s))


def live(tmp_path, main):
    bench = Bench(tmp_path).feed(replayed(TEST, main))
    assert bench.finished[0].result == run(TEST, main)
    return bench, {key[2] for key in warnings_of(bench.outputs)}


def test_a_lag_of_a_second_costs_no_coverage_and_next_to_no_mass():
    assert run(TEST, log(0)).pollutants["nox"].mass_g == approx(TRUE_G, rel=1e-3)
    result = run(TEST, log(1))
    assert (result.pollutants["nox"].coverage, result.gaps, result.verdict) == (1, (), "no-limits")
    # The lagging seconds carry 1 / 110 of the exhaust, so leaving them out would cost 0.9 %.
    assert result.pollutants["nox"].mass_g == approx(TRUE_G, rel=3e-3)
    with undone({Erratum.FUEL_LAG}):
        before = run(TEST, log(1))
    assert (before.pollutants["nox"].coverage, before.verdict) == (0.95, "invalid")
    assert before.pollutants["nox"].mass_g == approx(TRUE_G * 109 / 110, rel=1e-3)


@pytest.mark.parametrize(("lag_s", "coverage"), [(3, 1), (3.5, 1 - 5 * 0.035)])
def test_a_lag_lasts_3_seconds_at_most(lag_s, coverage):
    assert run(TEST, log(lag_s)).pollutants["nox"].coverage == approx(coverage)


def test_fuel_that_no_air_nearby_could_burn_is_no_lag():
    main = log(0)
    main.columns["fuel_flow"][30:32] = 0.2 * FUEL_PER_AIR
    assert run(TEST, main).pollutants["nox"].coverage == 0.99


def test_live_windows_take_the_lag_as_the_result_does(tmp_path):
    bench, warned = live(tmp_path, log(1))
    assert (set(bench.field("nox_coverage")), "void" in warned) == ({1}, False)
    assert sum(bench.field("nox_g")) == approx(bench.finished[0].result.pollutants["nox"].mass_g)


def test_a_dead_air_meter_is_still_missing_data(tmp_path):
    bench, warned = live(tmp_path, with_air_meter_at(0.0005))
    assert ("void" in warned, bench.finished[0].result.verdict) == (True, "invalid")
