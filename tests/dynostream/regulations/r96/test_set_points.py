"""Test speeds, minimum torque and sampling time: Regulation (EU) 2017/654, Annex VI, 5.2.5, 7.7 and 7.8.1.2."""

import numpy as np
import pytest
from pytest import approx

from dynostream.errata import Erratum, undone
from tests.lab.cases import column, run, samples, tables
from tests.lab.engines import cycle_test, fitted


def engine(cycle, peak_rpm=1400, category=None, top=None, **keys):
    """Rated at 2000 rpm. Its torque falls alike on both sides of its peak, unless `top` says otherwise."""
    top = top or [[peak_rpm - 100, 950], [peak_rpm, 1000], [peak_rpm + 100, 950]]
    full_load = [[600, 500], *top, [2000, 940], [2100, 0]]
    keys = {"full_load": full_load, "rated_speed_rpm": 2000, "ignition": "spark"} | keys
    return cycle_test("r96", cycle, engine=keys, limits={"category": category})


def intermediate(*arguments, declared=None, **keys):
    return fitted(engine(*arguments, intermediate_speed_rpm=declared, **keys)).speeds_rpm["intermediate"]


@pytest.mark.parametrize(
    ("cycle", "peak_rpm", "share"), [("c1", 1000, 0.60), ("c1", 1800, 0.75), ("f", 1800, 0.75), ("g1", 1400, 0.85)]
)
def test_the_maximum_test_speed_replaces_the_rated_speed_for_the_intermediate_one_too(cycle, peak_rpm, share):
    # Equation 6-4: (2280 - 600) / 1.05 + 600 = 2200.
    changes = {"rated_speed_rpm": 2000, "max_test_speed_rpm": 2200, "no_load_speed_rpm": 2280}
    test = tables(engine(cycle, peak_rpm, **changes), methods={"max_test_speed": "droop"})
    test["engine"]["full_load"][-2:] = [[2200, 900], [2280, 0]]
    assert fitted(test).speeds_rpm == {"full": 2200, "intermediate": approx(share * 2200)}
    with undone({Erratum.INTERMEDIATE_SPEED}):
        assert fitted(test).speeds_rpm["intermediate"] == approx(share * 2000)


@pytest.mark.parametrize(
    ("category", "inside", "outside"),
    # The measured 1400 rpm must be within 2.5 % of the declared speed, or within 4 % for NRS.
    [(None, 1366, 1365), (None, 1435, 1436), ("NRS-v-3", 1347, 1346), ("NRS-v-3", 1458, 1459)],
)
def test_a_declared_speed_stands_if_the_measured_one_is_near_it(category, inside, outside):
    keys = {"category": category, "rated_power_kw": 50, "max_test_speed_rpm": 2000}
    assert intermediate("c2", declared=inside, **keys) == inside
    assert intermediate("c2", declared=outside, **keys) == 1400
    with undone({Erratum.INTERMEDIATE_SPEED}):
        assert intermediate("c2", declared=outside, **keys) == outside


def test_the_middle_of_the_top_two_per_cent_may_be_declared():
    top = [[1200, 980], [1220, 1000], [1700, 980]]
    assert [intermediate("c1", top=top, declared=rpm) for rpm in (None, 1450, 1350)] == [1220, 1450, 1220]


@pytest.mark.parametrize(("declared", "used"), [(None, 1375), (1250, 1250), (1220, 1220), (1219, 1375), (1500, 1500)])
def test_on_a_flat_top_the_highest_torque_is_recorded_at_every_speed(declared, used):
    assert intermediate("c1", top=[[1250, 1000], [1500, 1000]], declared=declared) == used


@pytest.mark.parametrize(("declared", "used"), [(None, 1700), (1705, 1705), (1400, 1700), (1200, 1700)])
def test_on_g1_it_is_85_per_cent_of_the_rated_speed(declared, used):
    assert intermediate("g1", declared=declared, speed_range=False) == used


@pytest.mark.parametrize(
    ("peak_rpm", "declared", "used"),
    [(1449, None, 1200), (1451, None, 1700), (1440, 1700, 1700), (1400, 1700, 1200), (1440, 1440, 1200)],
)
def test_an_all_terrain_vehicle_takes_60_or_85_per_cent_and_nothing_between(peak_rpm, declared, used):
    assert intermediate("g1", peak_rpm, "ATS-v-1", declared=declared) == used


@pytest.mark.parametrize(("declared", "used"), [(1200, 1200), (1189, 1500), (1400, 1400), (1401, 1500)])
def test_an_engine_without_a_speed_range_takes_60_to_70_per_cent(declared, used):
    assert intermediate("c1", 1800, declared=declared, speed_range=False) == used
    assert intermediate("c1", 1800, declared=declared) == 1500


def test_a_declared_minimum_torque_replaces_every_lower_set_point():
    def test(cycle, least_nm):
        return cycle_test("r96", cycle, engine={"minimum_torque_nm": least_nm, "rated_speed_rpm": 2000})

    assert [mode.torque_nm for mode in fitted(test("c1", 150)).modes] == [1000, 750, 500, 150, 1000, 750, 500, 150]
    assert fitted(test("rmc-c1", 150)).torque_nm[[0, 136, 146]].tolist() == [150, 575, 1000]
    plain, raised = fitted(test("nrtc", None)).torque_nm, fitted(test("nrtc", 150)).torque_nm
    assert plain.min() == 0
    assert (raised == np.maximum(plain, 150)).all()


@pytest.mark.parametrize(
    ("ignition", "cycle", "ppm"), [("spark", "g3", 150), ("spark", "h", 100), ("compression", "g2", 100)]
)
def test_a_small_spark_ignition_engine_is_averaged_over_two_minutes(ignition, cycle, ppm):
    test = cycle_test(
        "r96", cycle, engine={"ignition": ignition}, channels={"mode": column("1"), "nox": column("ppm", "wet")}
    )
    nox = np.repeat([900, 200, 100], [480, 60, 60])
    log = samples(range(600), mode=1, speed=2000, torque=1000, nox=nox)
    assert run(test, log).modes[0].g_per_h["nox"] == approx(0.001586 * ppm * 720)
    with undone({Erratum.MODE_TIMES}):
        assert run(test, log).modes[0].g_per_h["nox"] == approx(0.001586 * 100 * 720)
