"""UN R96: cycles, exhaust flow, hydrogen and Stage V."""

import numpy as np
import pytest
from pytest import approx

from dynostream import InputError, parse_test
from dynostream.cycles import non_road
from dynostream.regulations import plan_test
from producers.simulator import chemistry
from tests.lab.cases import check, column, constant, dynostream, limit, rows, run, samples, tables, totals
from tests.lab.engines import N_HI, cycle_test, fitted, following, modal_test, on_target

MTS = 1000 + 0.95 * (N_HI - 1000)
RATED = {"rated_speed_rpm": 2000, "rated_power_kw": 200}
R96 = tables(test={"regulation": "r96"})


def mts(method="span", **engine):
    return fitted(cycle_test("r96", "nrtc", engine=engine, methods={"max_test_speed": method})).speeds_rpm[
        "max_test_speed"
    ]


def test_the_maximum_test_speed():
    assert mts() == approx(MTS, abs=0.01)
    assert mts(max_test_speed_rpm=MTS / 1.029) == MTS / 1.029
    assert mts(max_test_speed_rpm=MTS / 1.031) == approx(MTS, abs=0.01)
    assert mts("droop", no_load_speed_rpm=2070) == approx(2000)
    # Up to 2000 rpm the vector's square goes as speed squared, and is at 98 % at 1979.9; it is again at 2002.2.
    assert mts("vector") == approx((1979.9 + 2002.2) / 2, abs=0.3)


def test_denormalisation_gives_the_example_of_2017_654():
    engine = {"full_load": [[600, 700], [2200, 700], [2400, 0]], "max_test_speed_rpm": 2200}
    reference = fitted(cycle_test("r96", "custom", engine=engine, test={"schedule": [[t, 43, 82] for t in range(3)]}))
    assert (reference.speed_rpm[0], reference.torque_nm[0]) == approx((1288, 574))


@pytest.mark.parametrize(("cycle", "seconds"), [("nrtc", 1238), ("lsi-nrtc", 1210)])
def test_a_transient_cycle_that_is_followed_is_valid(cycle, seconds):
    test = cycle_test("r96", cycle)
    result = run(test, following(test))
    assert (result.duration_s, result.verdict, check(result, "cycle.work").value) == (seconds, "no-limits", approx(100))


@pytest.mark.parametrize("name", non_road.DISCRETE)
def test_weights_add_up_and_a_ramped_cycle_spends_its_time_by_them(name):
    test = modal_test("r96", name, engine=RATED)
    modes = fitted(test).modes
    assert sum(mode.weight for mode in modes) == approx(1)
    assert run(test, on_target(test)).verdict == "no-limits"
    if name == "g3":
        return
    ramped = cycle_test("r96", f"rmc-{name}", engine=RATED)
    reference = fitted(ramped)
    assert len(reference.time_s) == (1800 if name[0] in "cg" else 1200)
    for mode in modes:
        held = np.isclose(reference.speed_rpm, mode.speed_rpm) & np.isclose(reference.torque_nm, mode.torque_nm)
        # A mode has half of each ramp beside it: up to 40 s more than it is held.
        assert -3 <= mode.weight * len(held) - held.sum() <= 41, mode
    assert run(ramped, following(ramped)).verdict == "no-limits"


def test_the_targets_of_the_discrete_cycles():
    def targets(name, **engine):
        return np.array(
            [(m.speed_rpm, m.torque_nm) for m in fitted(modal_test("r96", name, engine=RATED | engine)).modes]
        )

    assert targets("c1")[[0, 3, 5, 7]] == approx(np.array([(2000, 1000), (2000, 100), (1300, 750), (600, 0)]))
    assert targets("c1", full_load=[[600, 1100], [2000, 1000], [2100, 0]])[4, 0] == 1200
    assert targets("g1")[0, 0] == 1700
    speed, torque = targets("e3").T
    assert (speed, speed * torque * np.pi / 30_000) == (approx([2000, 1820, 1600, 1260]), approx([200, 150, 100, 50]))
    speed, torque = targets("d2", auxiliaries_kw=10).T
    assert speed * torque * np.pi / 30_000 == approx(210 * np.array([1, 0.75, 0.5, 0.25, 0.1]) - 10)


def test_auxiliaries_that_should_not_be_fitted_add_their_power():
    curve = [[1000, 2], [2000, 6]]
    assert run(tables(R96, engine={"auxiliaries_kw": curve})).work_kwh == approx((30 * np.pi + 4) / 36)


@pytest.mark.parametrize(("name", "bound"), [("speed", 20), ("torque", -20)])
def test_a_discrete_mode_from_just_inside_and_just_outside(name, bound):
    test = modal_test("r96", "g3", engine=RATED)
    for share, passed in ((0.999, True), (1.001, False)):
        values = {"speed": [2000, 700], "torque": [1000, 0]}
        values[name][0] += share * bound
        assert check(run(test, rows(**values)), f"mode.1.{name}").passed is passed


def test_the_nrtc_weights_a_tenth_cold_but_takes_co2_from_the_hot_run():
    test = cycle_test(
        "r96",
        "nrtc",
        test={"work_kwh": 20},
        cold_start={"work_kwh": 20, "amounts": {"nox": 100, "co2": 1}},
        channels={"time": None, "speed": None, "torque": None, "co2": constant(5, "%", "wet")},
        deterioration={"assigned": True},
    )
    found = totals(test).pollutants
    assert found["nox"].final_g_per_kwh == approx(1.15 * (10 + 0.9 * found["nox"].mass_g) / 20)
    assert found["co2"].final_g_per_kwh is None


def burnt(excess_air, left=1e-3):
    """The channels and the exhaust's kg/s of 5 g/s of diesel, by the simulator's atom balance."""
    one, fuel = np.ones(1), chemistry.DIESEL
    air = chemistry.humid_air(5 * one * excess_air * fuel.air_g_per_g, 0)
    exhaust = chemistry.burn(fuel, 5 * one, air, one * left, one * 2 * left, one * 0)
    dry = chemistry.total(exhaust) - exhaust["h2o"]
    channels = {
        "exhaust_flow": None, "intake_humidity": constant(0, "g/kg"),
        "co2": constant(float(100 * (exhaust["co2"] / dry)[0]), "%", "dry"),
        "co": constant(float(100 * (exhaust["co"] / dry)[0]), "%", "dry"),
        "thc": constant(float(100 * (exhaust["fuel"] / chemistry.total(exhaust))[0]), "%", "wet"),
    }  # fmt: skip
    kg_per_s = float(chemistry.grams(exhaust, fuel)[0]) / 1000
    return (
        tables(R96, fuel={"hydrogen_per_carbon": 1.86, "oxygen_per_carbon": 0.006}, channels=channels),
        kg_per_s,
        exhaust,
    )


@pytest.mark.parametrize("excess_air", [1.3, 2, 4])
def test_lambda_from_the_gases_and_the_carbon_balance_against_an_atom_balance(excess_air):
    test, kg_per_s, _ = burnt(excess_air)
    by_air = run(tables(test, channels={"air_flow": constant(kg_per_s - 0.005, "kg/s")})).factors
    # The formula counts the air's own 0.04 % of CO2 as the fuel's: 1.2 % of the 3.6 % at lambda 4.
    assert by_air["excess_air"].mean == approx(excess_air, rel=0.004 * excess_air)
    assert by_air["exhaust_kg_per_s"].mean == approx(kg_per_s, rel=5e-4)
    by_fuel = run(tables(test, channels={"fuel_flow": constant(5, "g/s")}))
    # With the printed 0.5441 for an ideal gas's 0.5359.
    assert by_fuel.factors["exhaust_kg_per_s"].mean == approx(kg_per_s * 0.5359 / 0.5441, rel=2e-3)
    assert "1.5 % less" in by_fuel.notes[0]


def test_a_tracer_is_thinned_by_the_exhausts_volume():
    channels = {
        "tracer_flow": constant(600, "cm3/min"),
        "tracer": constant(105, "ppm"),
        "tracer_background": constant(5, "ppm"),
    }
    # 10 cm3/s at 100 ppm is in 0.1 m3/s.
    assert run(tables(R96, channels=channels | {"exhaust_flow": None})).factors["exhaust_kg_per_s"].mean == approx(
        0.12943
    )


@pytest.mark.parametrize("method", ["densities", "molar-masses"])
@pytest.mark.parametrize("excess_air", [1.1, 6])
def test_exact_u_follows_the_exhausts_molar_mass(method, excess_air):
    test, kg_per_s, exhaust = burnt(excess_air, left=0)  # Both equations are for complete combustion.
    channels = {"air_flow": constant(kg_per_s - 0.005, "kg/s"), "fuel_flow": constant(5, "g/s")}
    u = run(tables(test, channels=channels, methods={"u": method})).factors["u_co2"].mean
    # Air of 1.293 kg/m3, as eq. 7-14 has it, is 0.06 % heavier than an ideal gas.
    assert u == approx(44.01 * chemistry.total(exhaust)[0] / kg_per_s / 1e6, rel=7e-4)


HYDROGEN = tables(
    R96,
    engine={"ignition": "spark"},
    fuel={"name": "hydrogen"},
    channels={
        "exhaust_flow": None,
        "air_flow": constant(0.1, "kg/s"),
        "lambda": constant(2, "1"),
        "nox": column("ppm", "dry"),
        "intake_humidity": constant(0, "g/kg"),
        "barometric_pressure": constant(100, "kPa"),
    },
)
CARBON = {"co2": constant(0.04, "%", "dry"), "co": constant(1, "ppm", "dry")}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"test": {"sampling": "dilute"}}, r"Annex 11, 4\.1 and 6\.1"),
        ({"methods": {"calculation": "molar"}}, "Annex 11, 8 .*mass method only"),
        ({"methods": {"dry_to_wet": "co2"}, "channels": CARBON}, r"Annex 11, 8\.2 forbids equation A\.5-7"),
        ({"methods": {"u": "molar-masses"}}, r"Annex 11, 8\.3 forbids equation A\.5-11"),
        ({"methods": {"air_fuel_ratio": "composition"}}, r"Annex 11, 8\.4\.2 forbids equation A\.5-18"),
        ({"methods": {"exhaust_flow": "air-gases"}}, r"Annex 11, 8\.4\.2 forbids equation A\.5-19"),
        ({"channels": CARBON | {"lambda": None, "nox": column("ppm", "wet")}}, "Annex 11|dry to wet needs"),
        (
            {
                "methods": {"exhaust_flow": "tracer"},
                "channels": {"tracer": constant(9, "ppm"), "tracer_flow": constant(9, "l/min")},
            },
            r"8\.4\.1",
        ),
        ({"engine": {"water_injection": True}}, r"A\.1\.1\.3 forbids equation A\.5-4"),
        (
            {
                "engine": {"water_injection": True},
                "fuel": {"name": "petrol"},
                "methods": {"dry_to_wet": "co2"},
                "channels": CARBON,
            },
            r"A\.1\.1\.3 forbids equation A\.5-7",
        ),
    ],
)
def test_what_annex_11_bars_is_refused_with_its_clause(changes, message):
    with pytest.raises(InputError, match=message):
        run(tables(HYDROGEN, **changes))


def test_water_injection_is_allowed_with_wet_readings_and_hydrogen_needs_no_co2():
    result = run(tables(HYDROGEN, engine={"water_injection": True}, channels={"nox": column("ppm", "wet")}))
    assert result.pollutants["nox"].mass_g == approx(0.001729 * 500 * 10 * (1 + 1 / 68.4564))
    assert list(result.pollutants) == ["nox"]


@pytest.mark.parametrize(("celsius", "passed"), [(69.1, True), (68.8, False)])
def test_the_sample_line_stays_10_k_above_the_dew_point(celsius, passed):
    """At lambda 2 the exhaust has 2 mol of water in 10.55: 18.96 kPa, which the steam tables put at 58.9 °C."""
    result = run(tables(HYDROGEN, channels={"sample_line_temperature": constant(celsius, "degC")}))
    assert result.factors["exhaust_dew_point_k"].mean == approx(273.15 + 58.9, abs=0.1)
    assert check(result, "sample_line").passed is passed
    assert check(run(HYDROGEN), "sample_line").lacks == "sample_line_temperature"


def stage_v(category, cycle="c1", **changes):
    test = tables(modal_test("r96", cycle, limits={"category": category}, engine={"full_load": None}), **changes)
    return {each.name: each.value for each in plan_test(parse_test(test)).limits}


@pytest.mark.parametrize(
    ("category", "cycle", "changes", "expected"),
    [
        ("NRE-v-5", "c1", {}, {"co": 5, "thc": 0.19, "nox": 0.4, "pm": 0.015, "pn": 1e12}),
        ("NRE", "c1", {"engine": {"rated_power_kw": 55.9}}, {"co": 5, "thc_nox": 4.7, "pm": 0.015, "pn": 1e12}),
        (
            "NRE",
            "d2",
            {"engine": {"rated_power_kw": 560}},
            {"co": 3.5, "thc": 0.19, "nox": 0.4, "pm": 0.015, "pn": 1e12},
        ),
        ("NRE", "c1", {"engine": {"rated_power_kw": 561}}, {"co": 3.5, "thc": 0.19, "nox": 3.5, "pm": 0.045}),
        ("NRE-v-1", "g2", {"engine": {"hand_started": True}}, {"co": 8, "thc_nox": 7.5, "pm": 0.6}),
        ("NRE-v-6", "c1", {"fuel": {"name": "cng"}}, {"co": 3.5, "thc": 1.29, "nox": 0.4, "pm": 0.015, "pn": 1e12}),
        (
            "IWP-v-2",
            "e3",
            {"fuel": {"name": "cng"}, "limits": {"gas_energy_ratio": 0.5}},
            {"co": 5, "thc": 4.69, "nox": 5.21, "pm": 0.14},
        ),
        ("NRSh-v-1b", "g3", {}, {"co": 603, "thc_nox": 72}),
        ("NRS-vi-1a", "g1", {}, {"co": 610, "thc_nox": 10}),
        ("SMB-v-1", "h", {}, {"co": 275, "thc": 75}),
        ("RLL-v-1", "f", {}, {"co": 3.5, "thc_nox": 4, "pm": 0.025}),
    ],
)
def test_stage_v_limits_by_category(category, cycle, changes, expected):
    assert stage_v(category, cycle, **changes) == expected


@pytest.mark.parametrize(
    ("category", "cycle", "changes", "message"),
    [
        ("NRE-c-5", "c1", {}, r"tested on d2 \(R96 Annex 4, Appendix A\.6\)"),
        ("NRS-vr-1a", "g1", {}, "tested on g2"),
        ("NRE-v-5", "c1", {"engine": {"rated_power_kw": 130}}, "130 kW is outside"),
        ("NRE", "c1", {}, "could be NRE-1 or"),
        ("NRX-1", "c1", {}, "not known"),
    ],
)
def test_a_category_that_does_not_fit_is_refused(category, cycle, changes, message):
    with pytest.raises(InputError, match=message):
        stage_v(category, cycle, **changes)


@pytest.mark.parametrize(("co", "verdict"), [(15.4, "pass"), (15.6, "fail")])
def test_large_spark_engines_may_trade_co_against_hc_and_nox(co, verdict):
    """With HC+NOx of 1 g/kWh, CO may be 8.57 ** (1 / 0.784) = 15.5."""
    ppm = 100 / 720
    channels = {
        "speed": None, "torque": None, "power": column("kW"), "nox": constant(0.6 * ppm / 0.001586, "ppm", "wet"),
        "thc": constant(0.4 * ppm / 0.000482, "ppm", "wet"), "co": constant(co * ppm / 0.000966, "ppm", "wet"),
    }  # fmt: skip
    limits = {"category": "NRS-v-3", "alternative": True}
    result = run(
        modal_test("r96", "c2", channels=channels, limits=limits, engine={"full_load": None, "ignition": "spark"}),
        rows(power=[100] * 7),
    )
    assert (limit(result, "thc_nox").reported, result.verdict) == (approx(1), verdict)


def test_a_filter_for_each_mode_and_particle_number_are_weighted_by_mode():
    test = modal_test(
        "r96",
        "g3",
        test={"sampling": "dilute"},
        engine={"full_load": None},
        channels={"exhaust_flow": None, "nox": None, "dilute_flow": column("kg/h"), "pn": column("1/cm3")},
        particulates={"filter": {"gain_mg": [2, 1]}, "sample_kg": [1, 2]},
        particle_number={"reduction_factor": 10},
        bags={"sample": {"co": constant([100, 10], "ppm", "wet")}},
    )
    result = run(test, rows(speed=1000, torque=[100, 0], dilute_flow=[1293, 2586], pn=[1000, 100]))
    assert result.pollutants["pm"].g_per_h == approx(0.85 * 2 * 1.293 + 0.15 * 0.5 * 2.586)
    assert result.pollutants["co"].g_per_h == approx(0.000967 * (0.85 * 129_300 + 0.15 * 25_860))
    assert result.figures["pn_particles_per_h"].value == approx(10 * (0.85 * 1e12 + 0.15 * 2e11))


def test_the_cycle_command_writes_modes_and_names_what_it_lacks(tmp_path):
    (tmp_path / "map.csv").write_text("n;M\n600;1000\n2000;1000\n2100;0\n")
    done = dynostream("cycle", "g3", "--full-load", "map.csv", "--idle", 600, cwd=tmp_path)
    assert done.stdout.splitlines()[1:] == [f"1,{MTS:.3f},1000.000,600,0.85", "2,600.000,0.000,600,0.15"]
    refused = dynostream("cycle", "etc", "--full-load", "map.csv", "--idle", 600, cwd=tmp_path)
    assert (refused.returncode, "--schedule" in refused.stderr) == (2, True)


def test_the_cycle_command_gives_the_targets_by_which_its_test_file_is_judged(tmp_path):
    def first_row(cycle, test, more=""):
        engine = "ignition = 'compression'\nidle_rpm = 600\nfull_load = [[600, 1000], [2000, 1000], [2100, 0]]"
        (tmp_path / "t.toml").write_text(f"[test]\n{test}\n[engine]\n{engine}\nrated_speed_rpm = 1800\n{more}")
        done = dynostream("cycle", cycle, "--engine", "t.toml", cwd=tmp_path)
        return done.stderr if done.returncode else done.stdout.splitlines()[1]

    c1 = "regulation = 'r96'\ncycle = 'c1'\naveraging_s = 90"
    assert first_row("c1", c1, "[limits]\ncategory = 'NRE-v-5'") == f"1,{MTS:.3f},1000.000,600,0.15"
    assert first_row("g3", "regulation = '2002-88'", "[methods]\ng3_weights = '90/10'") == "1,1800.000,1000.000,180,0.9"
    assert first_row("g3", "regulation = 'r49-07'") == "1,1800.000,1000.000,600,0.85"
    own = "regulation = 'r96'\ncycle = 'custom'\nschedule = [[0, 100, 50], [1, 0, 0], [2, 0, 0]]"
    assert first_row("custom", own) == f"0,{MTS:.3f},500.000"
    assert "'2002/88' is not supported" in first_row("g3", "regulation = '2002/88'")


def test_a_logged_mode_is_averaged_over_its_last_minute_or_the_time_given():
    test = cycle_test("r96", "g3", engine=RATED, channels={"mode": column("1"), "nox": column("ppm", "wet")})
    log = samples(range(400), mode=np.repeat([1, 2], 200), speed=2000, torque=1000, nox=np.tile(np.arange(200), 2))
    for given, mean in ((None, 169.5), (100, 149.5)):
        assert run(tables(test, test={"averaging_s": given}), log).pollutants["nox"].g_per_h == approx(
            0.001586 * 720 * mean
        )


def test_an_engine_that_also_runs_a_transient_cycle_takes_mts_for_its_steady_one():
    def full_rpm(category):
        return fitted(
            modal_test("r96", "c1", engine={"rated_speed_rpm": 1800}, limits={"category": category})
        ).speeds_rpm["full"]

    assert (full_rpm("NRE-v-5"), full_rpm("NRE-v-2")) == approx((MTS, 1800), abs=0.01)


def test_the_category_must_suit_displacement_and_ignition():
    assert stage_v("NRS-vi", "g1", engine={"displacement_cm3": 225, "rated_power_kw": 9})["thc_nox"] == 8
    with pytest.raises(InputError, match="480 cm3 is outside"):
        stage_v("NRS-vi-1a", "g1", engine={"displacement_cm3": 480})
    with pytest.raises(InputError, match="for compression ignition"):
        stage_v("NRE-v-2", "g2", engine={"ignition": "spark"})


@pytest.mark.parametrize(("kelvin", "passed"), [(292.9, False), (293, True), (303, True), (303.1, False)])
def test_the_intake_air_is_within_5_k_of_298(kelvin, passed):
    test = modal_test("r96", "g3", channels={"intake_temperature": constant(kelvin, "K")})
    assert check(run(test, on_target(test)), "intake_temperature").passed is passed
