"""A test whose sampling begins 8 s before its cycle, as the engine is cranked: R49 Annex 4, 7.6.5, 7.6.6 and 7.8.6."""

import numpy as np
import pytest
from pytest import approx

from dynostream import InputError
from tests.lab.cases import check, column, run, samples, tables
from tests.lab.engines import cycle_test, fitted
from tests.lab.logs import Bench, warnings_of
from tests.lab.verdicts import replayed

START_S = 8
G_PER_PPM_S = 0.001586 * 0.2
SCHEDULE = [[second, abs((second + 30) % 60 - 30) * 3, abs((second + 20) % 40 - 20) * 4] for second in range(160)]
SHORT = cycle_test("r49-07", "custom", test={"schedule": SCHEDULE}, channels={"nox": column("ppm", "wet")})


def started(test):
    """The engine turns at 150 rpm, and flares up under load. Then it follows its cycle."""
    reference = fitted(test)
    speed = np.append([150] * 6 + [1200] * 2, reference.speed_rpm)
    torque = np.append([-100] * 6 + [400] * 2, reference.torque_nm)
    nox = np.append([1000] * START_S, np.full(len(reference.time_s), 100))
    return tables(test, test={"engine_start_s": START_S}), samples(range(len(nox)), speed=speed, torque=torque, nox=nox)


def work_kwh(test):
    reference = fitted(test)
    return (reference.speed_rpm * reference.torque_nm).sum() * np.pi / 30_000 / 3600


@pytest.mark.parametrize("test", [SHORT, tables(SHORT, test={"regulation": "r96", "cycle": "nrtc", "schedule": None})])
def test_the_start_counts_in_the_mass_and_not_in_the_work_or_the_regressions(test):
    seconds, result = len(fitted(test).time_s), run(*started(test))
    assert (result.duration_s, result.work_kwh) == (START_S + seconds, approx(work_kwh(test)))
    assert result.pollutants["nox"].mass_g == approx(G_PER_PPM_S * (1000 * START_S + 100 * seconds))
    assert (result.figures["regression_shift_s"].value, check(result, "cycle.work").value) == (0, approx(100))
    for name in ("speed", "torque", "power"):
        assert check(result, f"regression.{name}.standard_error").value == approx(0, abs=1e-4)
    assert (check(result, "stall").passed, result.verdict) == (True, "no-limits")


def test_a_start_that_the_test_file_does_not_name_puts_the_engine_off_its_cycle():
    assert run(SHORT, started(SHORT)[1]).verdict == "invalid"


def test_a_cycle_that_begins_with_a_running_engine_has_no_start():
    with pytest.raises(InputError, match="already running"):
        run(cycle_test("r49-07", "whsc", test={"engine_start_s": START_S}))


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    return Bench(tmp_path_factory.mktemp("records")).feed(replayed(*started(SHORT)))


def test_streamed_it_gives_the_same_result(bench):
    assert bench.finished[0].result == run(*started(SHORT))


def test_live_targets_wait_at_idle_until_the_cycle_begins(bench):
    speeds = fitted(SHORT).speed_rpm
    assert bench.field("reference_speed_rpm")[:-1] == approx([600] * START_S + [*(speeds[:-1] + speeds[1:]) / 2])


def test_live_windows_begin_with_the_start_and_last_to_the_cycles_end(bench):
    assert bench.field("nox_total_g")[-1] == approx(G_PER_PPM_S * (1000 * START_S + 100 * len(SCHEDULE)))
    assert sum(bench.field("work_kwh")[START_S:]) == approx(work_kwh(SHORT))


def test_the_start_raises_no_warning(bench):
    assert [warning.cause for warning in warnings_of(bench.outputs).values()] == []
