"""Fitting a cycle to an engine, and judging whether it was followed."""

import numpy as np
import pytest
from pytest import approx

from dynostream import InputError
from dynostream.cycles.schedules import printed_schedule
from dynostream.files.attachments import read_points
from dynostream.formulas.regression import fit
from tests.lab.cases import check, column, constant, dynostream, run, samples, tables
from tests.lab.engines import MAX_KW, N_HI, cycle_test, fitted, following

WHTC = printed_schedule("whtc")
# The ETC's own schedule is not at hand. Any of 1800 s serves to test what is done with it.
ROWS = [
    ["m" if np.isnan(v) else v for v in row]
    for row in np.column_stack((WHTC.time_s, WHTC.speed_pct, WHTC.torque_pct)).tolist()
]
AS_IT_IS = {"shift_s": 0, "omit": "none"}


def test_the_whtc_of_the_vecto_demo_engine(shared):
    done = dynostream("cycle", "whtc", "--full-load", shared / "data/vecto-full-load.csv", "--idle", 600)
    speeds = {name: float(value) for name, value, _ in (part.split() for part in done.stderr.split(", "))}
    assert (speeds["n_lo"], speeds["n_pref"], speeds["n_hi"]) == approx((1090, 1530, 2600), abs=5)
    ours = np.loadtxt(done.stdout.splitlines(), delimiter=",", skiprows=1)
    theirs = np.loadtxt(shared / "data/vecto-whtc-reference.csv", delimiter=",", skiprows=2)
    driven = ~np.isnan(WHTC.torque_pct)
    assert (ours[:, 0] == theirs[:, 0]).all()
    assert np.abs(ours[:, 1] - theirs[:, 1]).max() <= 0.2
    assert np.abs(ours[:, 2] - theirs[:, 2])[driven].max() <= 0.1


def test_characteristic_speeds():
    n_95h = 1050 + (1050**2 - 190_000) ** 0.5
    area = 1400 * 1000 + (n_95h - 2000) * (1000 + 10 * (2100 - n_95h)) / 2
    expected = {"n_lo": 1100, "n_pref": 600 + 0.51 * area / 1000, "n_hi": N_HI, "n_95h": n_95h}
    assert fitted(cycle_test("r49-07", "whtc")).speeds_rpm == approx(expected, abs=0.01)
    etc = fitted(cycle_test("r49-04", "etc", test={"schedule": ROWS}))
    assert etc.speeds_rpm["n_ref"] == approx(1000 + 0.95 * (N_HI - 1000), abs=0.01)
    esc = fitted(cycle_test("r49-04", "esc")).speeds_rpm
    assert [esc[name] for name in "ABC"] == approx(1000 + np.array([0.25, 0.5, 0.75]) * (N_HI - 1000), abs=0.01)


def test_a_governor_that_cuts_in_early_puts_n_hi_at_102_per_cent():
    speeds = fitted(cycle_test("r49-07", "whsc", engine={"full_load": [[600, 1000], [2000, 1000]]})).speeds_rpm
    assert (speeds["n_hi"], speeds["n_95h"]) == approx((2040, 2040))


@pytest.mark.parametrize(("share", "stands"), [(1.0308, True), (1.0311, False)])
def test_declared_esc_speeds_stand_within_3_per_cent(share, stands):
    measured = 1000 + np.array([0.25, 0.5, 0.75]) * (N_HI - 1000)
    declared = (measured * [1, 1, share]).tolist()
    found = fitted(cycle_test("r49-04", "esc", engine={"esc_speeds_rpm": declared})).speeds_rpm["C"]
    assert found == approx(declared[2] if stands else measured[2], abs=0.01)


def test_the_whsc_ramps_into_each_mode_within_its_time():
    whsc = fitted(cycle_test("r49-07", "whsc"))
    assert len(whsc.time_s) == 1895
    assert whsc.torque_nm[[209, 220, 230, 260, 280, 1894]] == approx([0, 500, 1000, 1000, 250, 0])


def test_motoring_and_auxiliaries_shape_the_reference():
    motored = np.isnan(WHTC.torque_pct)
    assert set(fitted(cycle_test("r49-07", "whtc")).torque_nm[motored & (WHTC.speed_pct < 80)]) == {-400}
    own = fitted(cycle_test("r49-07", "whtc", engine={"motoring": [[600, -60], [2400, -240]]}))
    assert own.torque_nm[motored] == approx(-own.speed_rpm[motored] / 10)
    plain, with_fan = (fitted(cycle_test("r49-07", "whtc", engine={"auxiliaries_kw": kw})) for kw in (0, 2))
    assert (plain.torque_nm - with_fan.torque_nm) * plain.speed_rpm * np.pi / 30_000 == approx(2)
    assert with_fan.work_kwh == approx(plain.work_kwh)


def test_below_5_hz_only_the_positive_part_of_a_change_of_sign_is_work():
    def kw_s(period_s):
        log = samples(np.arange(4) * period_s, period_s, speed=30_000 / np.pi, torque=[-30, 10, 10, -30], nox=1)
        return run(cycle_test("r49-07", "whtc"), log).work_kwh * 3600 / period_s

    assert kw_s(1) == approx(10 + 2 * (0.25 * 10 / 2))
    assert kw_s(0.2) == approx(20)


def test_a_line_is_fitted_by_least_squares():
    line = fit(np.array([0.0, 1, 2, 3, np.nan]), np.array([1.0, 3, 4, 8, 5]))
    assert (line.slope, line.intercept) == approx((2.2, 0.7))
    assert (line.standard_error, line.r_squared) == approx(((1.8 / 2) ** 0.5, 1 - 1.8 / 26))


def scatter(reference, size):
    """Residuals with this standard error that move neither slope nor intercept."""
    noise = np.random.default_rng(0).normal(size=len(reference))
    noise -= np.polyval(np.polyfit(reference, noise, 1), reference)
    return noise * size / np.sqrt((noise**2).sum() / (len(noise) - 2))


TOP = "top speed"
TESTS = {
    "whtc": cycle_test("r49-07", "whtc"),
    "whsc": cycle_test("r49-07", "whsc"),
    "etc": cycle_test("r49-05", "etc", test={"schedule": [[t, n, 50 if m == "m" else m] for t, n, m in ROWS]}),
    "nrtc": cycle_test("r96", "nrtc"),
    "rmc": cycle_test("r96", "rmc-c1", engine={"rated_speed_rpm": 2000}),
}
TESTS["early"] = tables(TESTS["etc"], fuel={"name": "lpg"}, validation={"early_gas_tolerances": True})
MTS = 1000 + 0.95 * (N_HI - 1000)
# Standard error, lowest and highest slope, r squared, intercept.
BOUNDS = {
    ("whtc", "speed"): ((0.05, TOP), 0.95, 1.03, 0.970, 60),
    ("whtc", "torque"): (100, 0.83, 1.03, 0.850, 20),
    ("whtc", "power"): (0.10 * MAX_KW, 0.89, 1.03, 0.910, 0.02 * MAX_KW),
    ("whsc", "speed"): ((0.01, TOP), 0.99, 1.01, 0.990, (0.01, TOP)),
    ("whsc", "torque"): (20, 0.98, 1.02, 0.950, 20),
    ("whsc", "power"): (0.02 * MAX_KW, 0.98, 1.02, 0.950, 0.02 * MAX_KW),
    ("etc", "speed"): (100, 0.95, 1.03, 0.97, 50),
    ("etc", "torque"): (130, 0.83, 1.03, 0.88, 20),
    ("etc", "power"): (0.08 * MAX_KW, 0.89, 1.03, 0.91, 0.02 * MAX_KW),
    ("early", "speed"): (100, 0.95, 1.03, 0.95, 50),
    ("early", "torque"): (150, 0.83, 1.03, 0.75, 30),
    ("early", "power"): (0.15 * MAX_KW, 0.83, 1.03, 0.75, 0.03 * MAX_KW),
    ("nrtc", "speed"): (0.05 * MTS, 0.95, 1.03, 0.970, 60),
    ("rmc", "speed"): (20, 0.99, 1.01, 0.990, 20),
}


@pytest.mark.parametrize(("cycle", "quantity"), BOUNDS)
def test_each_regression_bound_from_just_inside_and_just_outside(cycle, quantity):
    test = tables(TESTS[cycle], validation=AS_IT_IS)
    reference = fitted(test)
    kw_per_nm = reference.speed_rpm * np.pi / 30_000
    x = {"speed": reference.speed_rpm, "torque": reference.torque_nm, "power": reference.torque_nm * kw_per_nm}[
        quantity
    ]
    error, low, high, r_squared, intercept = (
        bound[0] * reference.speed_rpm.max() if isinstance(bound, tuple) else bound for bound in BOUNDS[cycle, quantity]
    )
    r_squared_error = np.sqrt(x.var() * len(x) * (1 / r_squared - 1) / (len(x) - 2))
    for nudge, passed in ((0.999, True), (1.001, False)):
        for name, actual in (
            ("standard_error", x + scatter(x, nudge * error)),
            ("r_squared", x + scatter(x, nudge * r_squared_error)),
            ("slope", x * (1 + nudge * (low - 1))),
            ("slope", x * (1 + nudge * (high - 1))),
            ("intercept", x + nudge * intercept),
            ("intercept", x - nudge * intercept),
        ):
            logged = (
                {"speed": actual}
                if quantity == "speed"
                else {"torque": actual / (kw_per_nm if quantity == "power" else 1)}
            )
            log = samples(reference.time_s, **({"speed": reference.speed_rpm, "torque": reference.torque_nm} | logged))
            result = run(test, log)
            assert check(result, f"regression.{quantity}.{name}").passed is passed, (name, nudge)
            assert passed or result.verdict == "invalid"


@pytest.mark.parametrize(("share", "passed"), [(0.8499, False), (0.8501, True), (1.0499, True), (1.0501, False)])
def test_the_work_window(share, passed):
    found = check(run(TESTS["whtc"], following(TESTS["whtc"], torque=lambda m: m * share)), "cycle.work")
    assert (found.value, found.passed) == (approx(100 * share), passed)


def test_feedback_that_lags_is_shifted_unless_the_test_file_sets_the_shift():
    late = following(TESTS["whtc"], lambda n: np.roll(n, 2), lambda m: np.roll(m, 2))
    result = run(TESTS["whtc"], late)
    assert (result.figures["regression_shift_s"].value, result.verdict) == (2, "no-limits")
    assert run(tables(TESTS["whtc"], validation={"shift_s": 0}), late).verdict == "invalid"


@pytest.mark.parametrize("omit", ["torque", "speed", "none"])
def test_the_points_that_the_whtc_may_omit(omit):
    """Torque falls 1 Nm short everywhere, which is a reason to omit a point only at full demand."""
    test = tables(TESTS["whtc"], validation={"shift_s": 0, "omit": omit})
    figures = run(test, following(test, torque=lambda m: m - 1)).figures
    idle = int(((WHTC.speed_pct == 0) & (WHTC.torque_pct == 0)).sum())
    motored, full = int(np.isnan(WHTC.torque_pct).sum()), int((WHTC.torque_pct == 100).sum())
    assert min(idle, motored, full) > 0
    omitted = {
        "torque": (idle, motored + full, idle + motored + full),
        "speed": (idle + full, motored, idle + motored + full),
        "none": (0, 0, 0),
    }[omit]
    assert tuple(1800 - figures[f"regression_{name}_points"].value for name in ("speed", "torque", "power")) == omitted


def test_a_demand_channel_says_where_the_demand_was_at_its_end():
    test = tables(TESTS["whtc"], channels={"demand": constant(100, "%")}, validation={"shift_s": 0})
    figures = run(test, following(test, torque=lambda m: m - 1)).figures
    assert figures["regression_torque_points"].value == ((WHTC.speed_pct == 0) & (WHTC.torque_pct == 0)).sum()


@pytest.mark.parametrize("omit", ["torque", "none"])
def test_the_etc_always_drops_motoring_and_may_drop_table_7s_points(omit):
    test = cycle_test("r49-05", "etc", test={"schedule": ROWS}, validation={"shift_s": 0, "omit": omit})
    figures = run(test, following(test, lambda n: n + 1, lambda m: m - 1)).figures
    idle, full = ((WHTC.speed_pct == 0) & (WHTC.torque_pct == 0)).sum(), (WHTC.torque_pct == 100).sum()
    optional = (0, 0) if omit == "none" else (idle, full)
    assert figures["regression_speed_points"].value == 1800 - optional[0]
    assert figures["regression_torque_points"].value == 1800 - np.isnan(WHTC.torque_pct).sum() - optional[1]


def test_without_a_full_load_curve_the_checks_are_open_and_a_cut_cycle_is_invalid():
    test = cycle_test("r49-07", "whtc", engine={"full_load": None}, test={"duration_s": 100})
    result = run(test, samples(range(100), speed=1000, torque=100))
    assert (check(result, "regression").passed, check(result, "cycle.work").lacks) == (None, "engine.full_load")
    assert (check(result, "cycle.length").passed, result.verdict) == (False, "invalid")


def air(factor, kelvin=298, exponent=0.7):
    """Dry air at the pressure that gives a turbocharged diesel this factor at 298 K."""
    return {
        "barometric_pressure": constant(99 / factor ** (1 / exponent), "kPa"),
        "intake_temperature": constant(kelvin, "K"),
        "intake_humidity": constant(0, "g/kg"),
    }


@pytest.mark.parametrize(("cycle", "low", "high"), [("etc", 0.96, 1.06), ("nrtc", 0.93, 1.07)])
def test_the_atmospheric_factor_from_just_inside_and_just_outside(cycle, low, high):
    for factor, passed in ((low - 1e-4, False), (low + 1e-4, True), (high - 1e-4, True), (high + 1e-4, False)):
        found = check(run(tables(TESTS[cycle], channels=air(factor)), following(TESTS[cycle])), "atmospheric_factor")
        assert (found.value, found.passed) == (approx(factor), passed)


@pytest.mark.parametrize(
    ("engine", "factor"),
    [
        ({"aspiration": "natural"}, (99 / 90) * (310 / 298) ** 0.7),
        ({"aspiration": "turbocharged"}, (99 / 90) ** 0.7 * (310 / 298) ** 1.5),
        ({"ignition": "spark"}, (99 / 90) ** 1.2 * (310 / 298) ** 0.6),
    ],
)
def test_on_the_whtc_the_atmospheric_factor_is_only_reported(engine, factor):
    channels = {"barometric_pressure": constant(92, "kPa"), "vapour_pressure": constant(2, "kPa")}
    test = tables(TESTS["whtc"], engine=engine, channels=channels | {"intake_temperature": constant(310, "K")})
    result = run(test, following(test))
    assert result.factors["atmospheric_factor"].mean == approx(factor)
    assert (result.verdict, "recommends" in result.notes[-1]) == ("no-limits", True)


@pytest.mark.parametrize(
    ("test", "message"),
    [
        (cycle_test("r49-07", "esc"), "not a cycle of r49-07"),
        (cycle_test("r49-04", "whtc"), "not a cycle of r49-04"),
        (
            cycle_test("r49-04", "etc", channels={"co": constant(9, "ppm", "wet")}),
            r"full-flow dilution \(R49 Annex 4, Appendix 2, 4\)",
        ),
        (cycle_test("r49-04", "esc", fuel={"name": "lpg"}), r"gas engine is tested on the ETC.*5\.2"),
        (cycle_test("r49-04", "esc", fuel={"name": "petrol"}), "04 series covers"),
        (cycle_test("r49-05", "etc", test={"schedule": ROWS[:900]}), "lasts 1800 s, and this one 900"),
        (cycle_test("r49-07", "custom"), "schedule is missing"),
        (cycle_test("r49-07", "whtc", test={"schedule": ROWS}), "whtc takes none"),
        (cycle_test("r49-07", "custom", test={"schedule": [[0, 0, 0], [1, 0, 0], [3, 0, 0]]}), "step to 3 s"),
        (cycle_test("r49-07", "custom", test={"schedule": [[0, 0, 0], [1, 1500, 0], [2, 0, 0]]}), "not in per cent"),
        (cycle_test("r49-07", "whtc", engine={"idle_rpm": None}), "idle_rpm is missing"),
        (cycle_test("r49-07", "whtc", engine={"idle_rpm": 500}), "needs 500 rpm, and the curve runs from 600"),
        (
            cycle_test("r49-07", "whtc", engine={"full_load": [[1500, 900], [2000, 1000], [2100, 0]]}),
            "starts above 55%",
        ),
        (cycle_test("r49-07", "whtc", engine={"full_load": [[900, 5], [800, 5]]}), "rising speed"),
        (cycle_test("r49-07", "whtc", validation={"early_gas_tolerances": True}), "gas engines on the ETC"),
        (cycle_test("r49-07", "whtc", methods={"calculation": "molar"}), "methods.calculation belongs to r96"),
        (cycle_test("r49-07", "whtc", modes={"1": {"start_s": 0}}), "needs a modal cycle"),
        (cycle_test("r49-07", "whtc", channels={"nox": column("ppm", "wet")}, dilution={"mass_kg": 5}), "'dilute'"),
    ],
)
def test_what_the_regulation_does_not_allow_is_refused(test, message):
    with pytest.raises(InputError, match=message):
        run(test, samples(range(5), speed=1000, torque=100))


@pytest.mark.parametrize(
    "text",
    [
        "1,0,0\n2,12.5,m\n3,40,1250.5\n",
        "ETC\n\ntime,speed,torque\ns,%,%\n1,0,0\n2,12.5,M\n3,40,1250.5\n\nend\n",
        "time;speed;torque\r\n1;0;0\r\n2;12,5;m\r\n3;40;1.250,5\r\n",
        "1\t0\t0\tnote\n2\t12.5\tm\t\n3\t40\t1250.5\t\n",
    ],
)
def test_a_schedule_is_read_in_its_ordinary_forms(tmp_path, text):
    (tmp_path / "c.csv").write_text(text)
    assert read_points(tmp_path / "c.csv", 3) == [[1, 0, 0], [2, 12.5, "m"], [3, 40, 1250.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n,M\n600,500\n700,\n800,600\n", "line 3, column 2"),
        ("n,M\n#REF!,500\n700,550\n800,600\n", "line 2, column 1"),
        ("n,M\n600,500\n700,550\n8o0,600\n", "line 4, column 1"),
        ("n,M\n600,500\n700,550,5\n800,600\n", "differ in length"),
        ("n,M\n", "two or more rows"),
        ("n,M\nrpm,lbf·ft\n600,500\n700,550\n", "lbf·ft"),
        ("torque_nm,speed_rpm\n500,600\n550,700\n", "'nm' where rpm"),
        ("Torque,Speed\n500,600\n550,700\n", "'Torque' where rpm"),
        ("n [rpm],P [kW]\n600,50\n700,55\n", "kW"),
    ],
)
def test_a_curve_that_cannot_be_trusted_is_refused(tmp_path, text, message):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_points(tmp_path / "c.csv", 2)


@pytest.mark.parametrize(("rate_hz", "passed"), [(2, True), (1.99, False)])
def test_raw_gases_are_logged_at_2_hz_or_more(rate_hz, passed):
    test = tables(test={"cycle": "whtc"})
    assert check(run(test, samples(np.arange(10) / rate_hz, 1 / rate_hz, nox=1)), "logging_rate").passed is passed
