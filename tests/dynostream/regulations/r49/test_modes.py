"""The ESC and the ELR."""

import numpy as np
import pytest
from pytest import approx

from dynostream import InputError
from tests.lab.cases import check, column, constant, limit, rows, run, samples, tables, totals
from tests.lab.engines import cycle_test, fitted, modal_test, on_target

ROWS = modal_test("r49-04", "esc", channels={"nox": column("ppm", "wet")})
LOGGED = cycle_test("r49-04", "esc", channels={"nox": column("ppm", "wet")})
BY_CHANNEL = tables(LOGGED, channels={"mode": column("1")})
MODES = fitted(ROWS).modes[:13]
SPEED, TORQUE = np.array([(mode.speed_rpm, mode.torque_nm) for mode in MODES]).T
WEIGHTS = np.array([15, 8, 10, 10, 5, 5, 5, 9, 10, 8, 5, 5, 5]) / 100
NOX = 100.0 + 10 * np.arange(13)
LENGTHS = [240] + [120] * 12
STARTS = np.cumsum([0, *LENGTHS[:-1]])


def log(lengths=LENGTHS, **changed):
    """Only each mode's last 30 s hold its NOx. `changed` gives (seconds, what to add) by channel."""
    columns = {
        name: np.repeat(values, lengths) * 1.0
        for name, values in {"speed": SPEED, "torque": TORQUE, "nox": NOX}.items()
    }
    columns["nox"][np.concatenate([np.arange(length) < length - 30 for length in lengths])] = 999
    for name, (seconds, by) in changed.items():
        columns[name][seconds] += by
    return samples(range(sum(lengths)), mode=np.repeat(np.arange(1, 14), lengths), **columns)


def test_the_targets_follow_the_table():
    assert (TORQUE / 10).tolist() == [0, 100, 50, 75, 50, 75, 25, 100, 25, 100, 25, 75, 50]
    assert np.unique(SPEED, return_inverse=True)[1].tolist() == [0, 1, 2, 2, 1, 1, 1, 2, 2, 3, 3, 3, 3]


def test_a_mode_channel_mode_events_and_rows_give_one_result():
    by_events = tables(LOGGED, modes={str(number): {"start_s": int(start)} for number, start in enumerate(STARTS, 1)})
    expected = (WEIGHTS @ (0.001587 * NOX * 720)) / (WEIGHTS @ (SPEED * TORQUE * np.pi / 30_000))
    for result in (run(BY_CHANNEL, log()), run(by_events, log()), run(ROWS, on_target(ROWS, nox=NOX))):
        assert (result.pollutants["nox"].g_per_kwh, result.verdict) == (approx(expected), "no-limits")
        assert result.modes[3].g_per_h["nox"] == approx(0.001587 * 130 * 720)


def test_a_delayed_gas_is_averaged_over_its_own_modes_end():
    late = log()
    late.columns["nox"][:] = np.roll(late.columns["nox"], 4)
    test = tables(BY_CHANNEL, channels={"nox": column("ppm", "wet", delay_s=4)})
    assert [mode.g_per_h["nox"] for mode in run(test, late).modes[:12]] == approx(0.001587 * NOX[:12] * 720)


@pytest.mark.parametrize(("name", "bound"), [("speed", 50), ("speed", -50), ("torque", 20), ("torque", -20)])
def test_each_second_after_the_first_twenty_must_be_within_tolerance(name, bound):
    for second, share, passed in ((20, 0.999, True), (20, 1.001, False), (19, 5, True)):
        assert (
            check(run(BY_CHANNEL, log(**{name: (STARTS[2] + second, share * bound)})), f"mode.3.{name}").passed
            is passed
        )


@pytest.mark.parametrize(("seconds", "passed"), [(119, True), (118, False)])
def test_a_mode_lasts_its_two_minutes_to_the_second(seconds, passed):
    assert check(run(BY_CHANNEL, log([240, seconds] + [120] * 11)), "mode.2.time").passed is passed


def test_a_missing_mode_leaves_no_weighted_result():
    result = run(ROWS, rows(speed=SPEED[:12], torque=TORQUE[:12], nox=NOX[:12]))
    assert (result.pollutants["nox"].g_per_kwh, result.verdict) == (None, "invalid")
    assert "missing: 13" in result.notes[0]


def test_a_gap_counts_only_in_an_averaging_time():
    assert run(BY_CHANNEL, log(nox=(slice(300, 320), np.nan))).verdict == "no-limits"
    result = run(BY_CHANNEL, log(nox=(slice(340, 346), np.nan)))
    assert (result.pollutants["nox"].coverage, result.verdict) == (0.8, "invalid")


def with_control_point(speed, torque, excess):
    """Every mode emits 2 g/kWh, and the control point `excess` more."""
    speeds, torques = np.append(SPEED, speed), np.append(TORQUE, torque)
    g_per_h = speeds * torques * np.pi / 30_000 * np.append(np.full(13, 2.0), 2 * (1 + excess))
    return run(tables(ROWS, limits={"standard": "A"}), rows(speed=speeds, torque=torques, nox=g_per_h / 0.001587 / 720))


@pytest.mark.parametrize(("excess", "verdict"), [(0.0999, "pass"), (0.1001, "fail")])
def test_a_control_point_may_exceed_its_neighbours_by_10_per_cent(excess, verdict):
    result = with_control_point(1600, 620, excess)
    assert (limit(result, "nox_control_point.1").reported, result.verdict) == (approx(100 * excess), verdict)
    assert limit(result, "nox_control_point.2").passed is None


@pytest.mark.parametrize(
    ("speed", "torque", "inside"),
    [(SPEED[1] - 49, 500, True), (SPEED[1] - 51, 500, False), (1500, 231, True), (1500, 229, False)],
)
def test_a_control_point_lies_in_the_control_area(speed, torque, inside):
    assert check(with_control_point(speed, torque, 0), "nox_control_point.1.area").passed is inside


@pytest.mark.parametrize(
    ("mode", "off", "passed"), [(1, 0.0049, True), (1, 0.0051, False), (2, -0.0029, True), (2, -0.0031, False)]
)
def test_one_filter_must_take_each_mode_by_its_weight(mode, off, passed):
    shares = WEIGHTS - off / 12
    shares[mode - 1] += off * 13 / 12
    channels = {"tunnel_flow": constant(2, "g/s"), "tunnel_air_flow": constant(1.8, "g/s")}
    test = tables(ROWS, channels=channels, particulates={"filter": {"gain_mg": 2}, "sample_kg": shares.tolist()})
    result = run(test, on_target(ROWS, nox=NOX))
    assert check(result, f"effective_weight.{mode}").passed is passed
    assert result.pollutants["pm"].g_per_h == approx(2 * 7200 / 1000)


@pytest.mark.parametrize(("span_after", "passed"), [(1019.9, True), (1020, False)])
def test_the_04_series_corrects_no_drift_and_allows_under_2_per_cent(span_after, passed):
    drift = {"nox": {"span_gas": 1000, "zero_after": 0, "span_after": span_after}}
    result = run(tables(ROWS, drift=drift), on_target(ROWS, nox=100))
    assert check(result, "drift.nox").passed is passed
    assert result.pollutants["nox"].g_per_h == approx(0.001587 * 100 * 720)


def test_ethanol_has_its_own_factors_and_its_hc_no_humidity_correction():
    channels = {
        "air_flow": constant(700, "kg/h"), "fuel_flow": constant(20, "kg/h"), "intake_humidity": constant(0, "g/kg"),
        "intake_temperature": constant(300, "K"), "nox": constant(100, "ppm", "dry"), "thc": constant(10, "ppm", "wet"),
    }  # fmt: skip
    test = tables(ROWS, fuel={"name": "ethanol"}, channels=channels, corrections={"nox_humidity": True})
    found, x = run(test, on_target(ROWS)).pollutants, 20 / 700
    wet = 1 - 1.877 / (1 + 2.577 * x) * x
    humid = 1 / (1 - (0.181 * x - 0.0266) * 10.71 + (-0.123 * x + 0.00954) * 2)
    assert (found["nox"].g_per_h, found["thc"].g_per_h) == approx((0.001613 * 100 * wet * humid * 720, 0.000809 * 7200))


def test_the_05_series_corrects_nox_for_temperature_too():
    channels = {"intake_humidity": constant(5.71, "g/kg"), "intake_temperature": constant(300, "K")}
    test = tables(ROWS, test={"regulation": "r49-05"}, channels=channels, corrections={"nox_humidity": True})
    assert run(test, on_target(ROWS, nox=1)).factors["nox_humidity_factor"].mean == approx(1 / 1.1)


ELR = modal_test("r49-04", "elr", channels={"smoke": column("1/m"), "torque": None}, limits={"standard": "B1"})
ELR_RPM = np.repeat([SPEED[1], SPEED[2], SPEED[9], 1400], 3)


def elr(peaks, **changes):
    return run(tables(ELR, **changes), rows(smoke=peaks, speed=ELR_RPM[: len(peaks)]))


@pytest.mark.parametrize(("mean", "bound"), [(0.4, 0.06), (0.2, 0.05)])
def test_the_peaks_may_scatter_by_15_per_cent_or_a_tenth_of_the_limit(mean, bound):
    for share, passed in ((0.999, True), (1.001, False)):
        peaks = [mean - share * bound, mean, mean + share * bound] + [0.3] * 6
        assert check(elr(peaks), "smoke.scatter.a").passed is passed


@pytest.mark.parametrize(("neighbour", "most"), [(0.4, 0.48), (0.1, 0.125)])
def test_the_picked_speed_may_exceed_its_neighbours_by_a_fifth_or_5_per_cent_of_the_limit(neighbour, most):
    for share, verdict in ((0.999, "pass"), (1.001, "fail")):
        assert elr([0.05] * 3 + [neighbour] * 3 + [0.9] * 3 + [share * most] * 3).verdict == verdict


@pytest.mark.parametrize(("drift", "passed"), [(-0.025, True), (0.0251, False)])
def test_the_opacimeter_may_drift_by_5_per_cent_of_the_limit(drift, passed):
    assert check(elr([0.3] * 9, smoke={"zero_drift_per_m": drift}), "smoke.zero_drift").passed is passed


def logged_elr(rate_hz, opacity):
    test = cycle_test(
        "r49-04", "elr", channels={"opacity": column("%"), "mode": column("1"), "torque": None},
        smoke={"path_length_m": 0.43, "physical_response_s": 0.15, "electrical_response_s": 0.05},
    )  # fmt: skip
    time_s = np.arange(round(9 * 10 * rate_hz)) / rate_hz
    step = (time_s // 10).astype(int)
    return run(test, samples(time_s, 1 / rate_hz, mode=step + 1, speed=ELR_RPM[step], opacity=opacity(time_s % 10)))


def test_a_logged_elr_is_turned_into_k_and_then_filtered():
    k = -np.log(0.8) / 0.43
    # A second-order Bessel filter overshoots a step by 0.43 %.
    assert logged_elr(150, lambda t: 20.0 * (t > 2)).figures["smoke_per_m"].value == approx(1.0043 * k, rel=1e-4)
    # A puff of 0.1 s is spread over the filter's rise time of about 1 s.
    assert 0.08 * k < logged_elr(150, lambda t: 20.0 * ((t > 2) & (t < 2.1))).figures["smoke_per_m"].value < 0.12 * k


@pytest.mark.parametrize(("rate_hz", "passed"), [(20, True), (19.9, False)])
def test_smoke_is_sampled_at_20_hz_or_more(rate_hz, passed):
    assert check(logged_elr(rate_hz, lambda t: 20 + 0 * t), "smoke.rate").passed is passed


def test_a_gap_in_a_load_step_may_hide_its_peak():
    result = logged_elr(20, lambda t: np.where((t > 3) & (t < 4.5), np.nan, 20))
    assert (result.figures["smoke_per_m"].value, result.verdict) == (None, "invalid")


@pytest.mark.parametrize(
    ("test", "modes", "message"),
    [
        (ROWS, [1, 17], "found mode 17"),
        (tables(LOGGED, modes={"17": {"start_s": 0}}), [1, 2], "has the modes 1 to 16"),
        (tables(LOGGED, modes={"1": {"start_s": 0}, "2": {"start_s": 0}}), [1, 2], "starts at the same"),
        (tables(ROWS, test={"averaging_s": 60}), [1, 2], "averaging time"),
    ],
)
def test_modes_that_make_no_sense_are_refused(test, modes, message):
    with pytest.raises(InputError, match=message):
        run(test, samples([1, 2], mode=modes, speed=1000, torque=100, nox=1))


def tunnel(air_g_per_s, **weighed):
    channels = {"tunnel_flow": constant(4, "g/s"), "tunnel_air_flow": constant(air_g_per_s, "g/s")}
    test = tables(
        ROWS, channels=channels, particulates={"filter": {"gain_mg": [0.2] * 13}, "sample_kg": [0.1] * 13} | weighed
    )
    return run(test, on_target(ROWS, nox=NOX))


def test_the_escs_tunnel_dilutes_fourfold_or_more():
    assert [check(tunnel(air), "dilution_ratio").passed for air in (3, 2.99)] == [True, False]


@pytest.mark.parametrize(
    "weighed",
    [
        {"backup_filter": {"gain_mg": 0.2}},
        {"filter": {"before_mg": 90, "after_mg": [90.2] * 13}},
        {"background_filter": {"gain_mg": [0.01] * 13}, "background_air_kg": 1},
    ],
)
def test_lists_and_single_weighings_do_not_mix(weighed):
    with pytest.raises(InputError, match="single values"):
        tunnel(3, **weighed)


def test_modes_need_a_data_file():
    with pytest.raises(InputError, match=r"test\.data is missing"):
        totals(tables(test={"regulation": "r49-04", "cycle": "esc"}, channels={"nox": constant(1, "ppm", "wet")}))
