"""Which run of a mode counts. Each run has a NOx reading of its own, by which it is known again."""

import numpy as np
import pytest
from pytest import approx

from dynostream import Recording, evaluate, parse_test
from dynostream.errata import Erratum, undone
from dynostream.testfile import with_entry
from tests.lab.cases import check, column, samples, tables
from tests.lab.engines import cycle_test, fitted

ESC = cycle_test("r49-04", "esc", channels={"nox": column("ppm", "wet")})
C1 = cycle_test("r96", "c1", channels={"nox": column("ppm", "wet")})
G_PER_H = {"esc": 0.001587 * 720, "c1": 0.001586 * 720}  # of 1 ppm in 0.2 kg/s


def sequence(ppm, numbers=range(1, 14)):
    return [(number, {1: 240, 13: 180}.get(number, 120), ppm) for number in numbers]


def result_of(test, runs, by="entries", more_entries=()):
    """`runs` are mode, seconds and ppm. A control point is run like mode 3."""
    numbers, seconds, ppm = zip(*runs, strict=True)
    targets = [fitted(test).modes[number - 1 if number <= 13 else 2] for number in numbers]
    columns = {"speed": [m.speed_rpm for m in targets], "torque": [m.torque_nm for m in targets], "nox": ppm}
    log = samples(range(sum(seconds)), **{k: np.repeat(v, seconds) for k, v in (columns | {"mode": numbers}).items()})
    if by == "channel":
        return evaluate(parse_test(tables(test, channels={"mode": column("1")})), Recording({"main": log}))
    marked = parse_test(test)
    marks = [{str(number): {"start_s": sum(seconds[:index])}} for index, number in enumerate(numbers)]
    for mark in (*marks, *more_entries):
        marked = with_entry(marked, {"modes": mark})
    return evaluate(marked, Recording({"main": log}))


def readings(result):
    return [round(mode.g_per_h["nox"] / G_PER_H[result.test.cycle], 6) for mode in result.modes]


@pytest.mark.parametrize("by", ["channel", "entries"])
@pytest.mark.parametrize("aborted", [(), range(1, 6), range(1, 13)], ids=["at once", "after 5 modes", "after 12"])
def test_the_escs_gases_are_those_of_its_first_whole_sequence(by, aborted):
    runs = [*sequence(900, aborted), *sequence(200), *sequence(100), *sequence(50)]
    result = result_of(ESC, runs, by)
    assert (readings(result), result.verdict) == ([200] * 13, "no-limits")
    assert result.pollutants["nox"].g_per_h == approx(200 * G_PER_H["esc"])
    with undone({Erratum.ESC_SEQUENCE}):
        assert readings(result_of(ESC, runs, by)) == [50] * 13


@pytest.mark.parametrize("by", ["channel", "entries"])
def test_a_control_point_after_the_repeat_is_held_against_the_first_sequence(by):
    runs = [*sequence(200), *sequence(100), (14, 120, 210)]
    result = result_of(ESC, runs, by)
    assert (result.limits[0].name, result.limits[0].reported) == ("nox_control_point.1", approx(5))
    assert check(result, "mode.order").passed
    with undone({Erratum.ESC_SEQUENCE}):
        assert result_of(ESC, runs, by).limits[0].reported == approx(110)


def c1(*numbers):
    return [(number, 600, 10 * order) for order, number in enumerate(numbers, 1)]


@pytest.mark.parametrize(
    ("numbers", "now", "before"),
    [
        ((1, 2, 3, 2, 3, 4, 5, 6, 7, 8), [10, 40, 50], [30, 40, 50]),
        ((1, 2, 2, 3, 4, 5, 6, 7, 8), [10, 30, 40], [20, 30, 40]),
        ((1, 2, 2, 2, 3, 4, 5, 6, 7, 8), [10, 40, 50], [30, 40, 50]),
    ],
    ids=["after the next", "at once", "twice"],
)
def test_the_first_run_of_a_repeated_mode_is_no_part_of_the_mode_before(numbers, now, before):
    result = result_of(C1, c1(*numbers))
    assert (readings(result)[:3], check(result, "mode.1.time").value, result.verdict) == (now, 600, "no-limits")
    with undone({Erratum.REPEATED_MARK}):
        assert readings(result_of(C1, c1(*numbers)))[:3] == before


@pytest.mark.parametrize(
    ("mark", "mode", "seconds"),
    [
        ({"3": {"start_s": 1300}}, 2, 700),
        ({"3": {"start_s": 1100}}, 2, 500),
        ({"8": {"start_s": 4230}}, 7, 630),
        ({"8": {"start_s": 4231}}, 7, 600),
        ({"8": {"start_s": 4300, "earlier": []}}, 7, 700),
    ],
)
def test_a_corrected_start_moves_the_end_of_the_mode_before(mark, mode, seconds):
    assert check(result_of(C1, c1(*range(1, 9)), more_entries=[mark]), f"mode.{mode}.time").value == seconds


@pytest.mark.parametrize(("end_s", "kept"), [(500, None), (5000, 5000)])
def test_a_repeat_keeps_the_modes_end_only_if_that_is_still_to_come(end_s, kept):
    test = parse_test(tables(C1, modes={"1": {"start_s": 0, "end_s": end_s}, "2": {"start_s": 600}}))
    assert with_entry(test, {"modes": {"1": {"start_s": 1200}}}).modes["1"].end_s == kept
