import math

import numpy as np
from pytest import approx

from dynostream import parse_test
from dynostream.messages import Frame
from dynostream.regulations import plan_test
from streams.processor.rolling import RollingSums
from streams.processor.windows import LiveWindows
from tests.lab.cases import NOX_G_PER_S, POWER_KW, SECOND, column, tables
from tests.lab.logs import T0, Bench, frame, start, stop
from tests.lab.memory import held_at_each_yield

TWO_SOURCES = tables(channels={"torque": column("Nm", source="dyno")})


def test_a_window_holds_its_seconds_mass_and_work(tmp_path):
    bench = Bench(tmp_path).feed([start(), frame(0, nox=500), frame(1, nox=1000)])
    assert bench.field("nox_g") == approx([NOX_G_PER_S, 2 * NOX_G_PER_S])
    assert bench.field("work_kwh") == approx([POWER_KW / 3600] * 2)
    assert bench.field("nox_g_per_kwh") == approx(np.array([1, 1.5]) * NOX_G_PER_S * 3600 / POWER_KW)


def test_a_window_waits_for_its_channels_delay(tmp_path):
    log = [start(tables(channels={"nox": column("ppm", "wet", delay_s=2.5)}))]
    log += [frame(second, nox=100 * second) for second in range(4)]
    bench = Bench(tmp_path)
    assert bench.feed(log[:-1]).field("nox_g") == []
    assert bench.feed(log).field("nox_g") == approx([NOX_G_PER_S / 2])


def test_a_silent_source_holds_windows_back_for_the_lateness_and_its_late_frames_still_count_in_the_end(tmp_path):
    begin = start(TWO_SOURCES, main=1, dyno=1)
    log = [begin, *(frame(second, "dyno", torque=600) for second in range(20))]
    bench = Bench(tmp_path)
    assert bench.feed(log[:14]).field("second") == []  # 12 s is short of 10 s of lateness plus a 2.5 s hole
    assert bench.feed(log).field("nox_coverage") == [0] * 7
    assert all(map(math.isnan, bench.field("nox_g")))
    bench.feed([*log, *map(frame, range(20)), stop(begin)])
    assert bench.field("nox_coverage") == [0] * 7 + [1] * 13
    assert bench.finished[0].result.pollutants["nox"].mass_g == approx(20 * NOX_G_PER_S)


def test_one_frame_with_a_wild_time_closes_no_window(tmp_path):
    log = [start(tables(test={"duration_s": 600})), frame(0), frame(50_000, sequence=1), frame(1, sequence=2)]
    assert Bench(tmp_path).feed(log).field("nox_coverage") == [1, 1]


def test_windows_go_on_after_a_real_silence(tmp_path):
    log = [start(), frame(0), frame(900, sequence=1), frame(901, sequence=2)]
    assert Bench(tmp_path).feed(log).field("nox_coverage") == [1] + [0] * 899 + [1, 1]


def test_the_last_window_ends_with_the_test(tmp_path):
    begin = start(tables(test={"duration_s": 1.5}), main=0.1)
    log = [begin, *(frame(n / 10, sequence=n) for n in range(30)), stop(begin)]
    assert Bench(tmp_path).feed(log).field("nox_g") == approx([NOX_G_PER_S, NOX_G_PER_S / 2])


def test_rolling_windows_are_ratios_of_sums():
    work, mass = [1.0, 1, 0, 0, 3, 1], [1.0, 2, 3, 4, 5, 6]
    fields = RollingSums(["nox"], time_s=2, work_kwh=2).extend(np.array([work, mass]).T)
    nan = np.nan
    np.testing.assert_allclose(fields["nox_rolling_g_per_kwh"], [nan, 3 / 2, 5, nan, 3, 11 / 4])
    np.testing.assert_allclose(fields["nox_work_window_g_per_kwh"], [nan, 3 / 2, 3, 5, 5 / 3, 11 / 4])
    np.testing.assert_array_equal(fields["work_window_s"], [nan, 2, 3, 4, 1, 2])
    np.testing.assert_array_equal(fields["nox_total_g"], [1, 3, 6, 10, 15, 21])


def test_a_work_window_reaches_back_an_hour_at_most():
    sums = np.zeros((3601, 2))
    sums[0] = 5
    assert np.isnan(RollingSums(["nox"], 60, 2).extend(sums)["work_window_s"]).tolist() == [False] * 3600 + [True]


def two_hours_then_eight():
    test = tables(windows={"work_kwh": 5})
    windows = LiveWindows(start(test, main=0.1), plan_test(parse_test(test)))
    yield
    for minutes in (range(120), range(120, 600)):
        for minute in minutes:
            time_ns = T0 + minute * 60 * SECOND + np.arange(600) * SECOND // 10
            made = Frame.of("cell-01", "main", "boot", minute, time_ns, {"nox": np.ones(600)})
            windows.take(made, made.first_ns, made.last_ns, made.last_readings)
            assert windows.collect()
        yield


def test_memory_does_not_grow_with_the_test():
    early, late = held_at_each_yield(two_hours_then_eight)
    assert late - early < 50_000  # The eight hours between hold 4.6 MB of samples.
