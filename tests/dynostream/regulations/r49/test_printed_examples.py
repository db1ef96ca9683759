"""The worked examples of UN R49 and of Directive 1999/96/EC, intermediates included."""

import numpy as np
import pytest
from pytest import approx

from dynostream.cycles import heavy_duty, reference
from dynostream.formulas import dilution, emission, flow, particulates, smoke, weighting
from tests.lab.cases import column, constant, example, limit, printed, rows, run, samples, steps, tables, totals
from tests.lab.engines import modal_test

ESC_KW = [0.1, 96.8, 55.2, 82.9, 46.8, 70.1, 23.0, 114.3, 27.0, 122.0, 28.6, 87.4, 57.9]
BY_POWER = {"speed": None, "torque": None, "power": column("kW")}


def test_esc_gases_of_mode_4():
    channels = BY_POWER | {
        "exhaust_flow": constant(563.38, "kg/h"),
        "air_flow": constant(545.29, "kg/h"),
        "fuel_flow": constant(18.09, "kg/h"),
        "intake_humidity": constant(7.81, "g/kg"),
        "intake_temperature": constant(294.8, "K"),
        "thc": constant(6.3, "ppmC3", "wet"),
        "co": constant(41.2, "ppm", "dry"),
        "nox": constant(495, "ppm", "dry"),
    }
    found = steps(
        modal_test("r49-04", "esc", channels=channels, corrections={"nox_humidity": True}), rows(power=ESC_KW)
    )
    assert 18.09 / found["fuel_per_dry_air"] == printed("541.06")
    assert found["dry_to_wet_factor"] == printed("0.9239")
    assert (found["co_wet_ppm"], found["nox_wet_ppm"]) == (printed("38.1"), printed("457"))
    assert (found["nox_coefficient_a"], found["nox_coefficient_b"]) == (printed("-0.0163"), printed("0.0026"))
    assert found["nox_humidity_factor"] == printed("0.9625")
    assert found["nox_mode_g_per_h"] == printed("393.27", "457")
    assert found["co_mode_g_per_h"] == printed("20.735", "38.1")
    assert found["thc_mode_g_per_h"] == printed("5.100")


def test_esc_weighting():
    co_g_per_h = np.array([6.7, 24.6, 20.5, 20.7, 20.6, 15.0, 19.7, 74.5, 31.5, 81.9, 34.8, 30.8, 27.3])
    channels = BY_POWER | {"exhaust_flow": constant(1000, "kg/h"), "co": column("ppm", "wet")}
    found = steps(modal_test("r49-04", "esc", channels=channels), rows(power=ESC_KW, co=co_g_per_h / 0.966))
    assert (found["co_g_per_h"], found["weighted_power_kw"]) == (printed("30.91"), printed("60.006"))
    assert found["co_g_per_kwh"] == approx(30.91 / 60.006)


def test_esc_nox_control_point():
    """The print's four interpolations share a speed fraction of 0.559 to 0.56, where 232/417 is 0.5564.

    So each may be off by 0.004 of its span. Its M_U of 601 is a misprint for 610.
    """
    e_tu, e_rs, m_tu, m_rs = (
        weighting.at_speed(1600, 1368, 1785, low, high)
        for low, high in ((5.889, 4.973), (5.943, 5.565), (681, 610), (515, 460))
    )
    assert (e_tu, e_rs) == (approx(5.377, abs=0.004 * 0.916), approx(5.732, abs=0.004 * 0.378))
    assert (m_tu, m_rs) == (approx(641.3, abs=0.004 * 71), approx(484.3, abs=0.004 * 55))
    assert weighting.at_torque(495, 484.3, 641.3, 5.732, 5.377) == printed("5.708")

    # R and T are modes 5 and 6, S and U modes 3 and 4.
    speed = np.array([600, 1368, 1785, 1785, 1368, 1368, 1368, 1785, 1785, 2202, 2202, 2202, 2202, 1600.0])
    torque = np.array([0, 900, 460, 610, 515, 681, 250, 820, 230, 700, 180, 520, 350, 495.0])
    nox = np.array([0, 9, 5.565, 4.973, 5.943, 5.889, 9, 9, 9, 9, 9, 9, 9, 487.9 / 83])
    kw = speed * torque * np.pi / 30_000
    test = modal_test("r49-04", "esc", channels={"nox": column("ppm", "wet")}, engine={"full_load": None})
    result = run(test, rows(speed=speed, torque=torque, nox=nox * kw / 0.001587 / 720))
    assert result.figures["nox_control_point.1.measured"].value == printed("5.878")
    assert result.figures["nox_control_point.1.interpolated"].value == approx(5.708, abs=0.004 * 0.378)
    assert limit(result, "nox_control_point.1").reported == approx(2.98, abs=100 * 0.004 * 0.378 / 5.708)
    assert result.verdict == "no-limits"


def test_esc_particulates():
    ratio = particulates.dilution_ratio_from_flows(6.0, 5.4435)
    assert (ratio, 334.02 * ratio) == (printed("10.78"), printed("3600.7", "10.78"))
    equivalent = [3567, 3592, 3611, 3600, 3618, 3600, 3640, 3614, 3620, 3601, 3639, 3582, 3635]
    sample_kg = [0.226, 0.122, 0.151, 0.152, 0.076, 0.076, 0.076, 0.136, 0.151, 0.121, 0.076, 0.076, 0.075]
    factors = np.array([119.15, 8.89, 14.75, 10.1, 18.02, 12.33, 32.18, 6.94, 25.19, 6.12, 20.87, 8.77, 12.59])
    test = modal_test(
        "r49-04",
        "esc",
        test={"sampling": "dilute"},
        channels=BY_POWER
        | {"nox": None, "exhaust_flow": None, "dilute_flow": column("kg/h"), "co2": column("%", "wet")},
        particulates={
            "filter": {"gain_mg": 2.5},
            "sample_kg": sample_kg,
            "background_filter": {"gain_mg": 0.1},
            "background_air_kg": 1.5,
        },
    )
    found = steps(test, rows(power=ESC_KW, dilute_flow=equivalent, co2=13.4 / factors))
    assert found["dilute_kg_per_h"] == approx(3604.6, abs=0.0501)  # 3604.55, a tie
    # The printed samples add up to 1.514 kg; the print has 1.515 from the unrounded ones.
    assert found["whole_sample_kg"] == approx(1.515, abs=0.00101)
    assert found["mean_dilution_air_share"] == printed("0.923")
    assert found["pm_g_per_h"] == printed("5.726", "1.514...", "0.923")
    assert found["pm_g_per_kwh"] == printed("0.095")


def test_elr_filter_design():
    """The print takes pi as 3.1415, 3e-5 too small, which acts on the cut-off twice and on E four times."""
    response_s = smoke.filter_response_s(0.15, 0.05)
    assert response_s == printed("0.987421")
    (first, first_deviation), (second, second_deviation) = smoke.design_steps(response_s, 1 / 150)
    pi = 3e-5
    assert (first.cut_off_hz, second.cut_off_hz) == approx((0.318152, 0.344126), rel=pi)
    assert (first.constants[0], second.constants[0]) == approx((7.07948e-5, 8.272777e-5), rel=4 * pi)
    assert (1 - first.constants[1], 1 - second.constants[1]) == approx((1 - 0.970783, 1 - 0.968410), rel=3 * pi)
    answer = first.filtered(np.ones(200))
    assert answer[[30, 31, 191, 192]] == approx([0.099208, 0.104794, 0.899147, 0.901168], rel=4 * pi)
    t10, t90 = first.rise_s()
    assert (t10, t90, t90 - t10) == approx((0.200945, 1.276147, 1.075202), rel=2.1 * pi)
    assert (first_deviation, second_deviation) == approx((0.081641, 0.006657), abs=2 * pi)


def test_elr_smoke_value():
    k = smoke.absorption_per_m(16.783, 0.43)
    assert k == printed("0.427252")
    # Y_271 counts twice and Y_270 once, and each is printed to half a millionth.
    assert smoke.next_output(8.272777e-5, 0.96841, k, 0.427392, 0.427532, 0.542383, 0.542337) == approx(
        0.542389, abs=2e-6
    )
    peaks = [0.5424, 0.5435, 0.5587, 0.5596, 0.54, 0.5389, 0.4912, 0.5207, 0.5177]
    found = steps(modal_test("r49-04", "elr", channels={"smoke": column("1/m")}), rows(smoke=peaks))
    assert [found[f"smoke_{speed}_per_m"] for speed in "abc"] == [
        printed("0.5482"),
        printed("0.5462"),
        printed("0.5099"),
    ]
    assert found["smoke_per_m"] == printed("0.5467")


def test_denormalisation():
    assert reference.denormalised_speed(43, 600, 2200) == printed("1288")
    assert reference.denormalised_speed(43, 600, heavy_duty.whtc_full_speed(1015, 1300, 2200, 600)) == printed("1178")
    engine = type("Engine", (), {"motoring": ()})
    assert reference.denormalised_torque(engine, np.array([82.0]), np.array([1288.0]), np.array([700.0])) == printed(
        "574"
    )


def test_etc_diesel():
    found = steps(example("etc-diesel"))
    assert (found["dilute_kg"], found["nox_humidity_factor"]) == (printed("4237.2"), printed("1.039..."))
    assert (found["nmhc_sample_ppm"], found["nmhc_background_wet_ppm"]) == (printed("7.91"), printed("2.39"))
    assert (found["stoichiometric_factor"], found["dilution_factor"]) == (printed("13.6"), printed("18.69"))
    for name, ppm, mass, specific, more in (
        ("nox", "53.3", "372.391", "5.94", ["1.039..."]),
        ("co", "37.9...", "155.129", "2.47", []),
        ("thc", "6.14", "12.462", "0.199", []),
        ("nmhc", "5.65", "11.467", "0.183", []),
    ):
        assert found[f"{name}_net_ppm"] == printed(ppm)
        assert found[f"{name}_g"] == printed(mass, ppm, *more)
        assert found[f"{name}_g_per_kwh"] == printed(specific, ppm, *more)


def test_etc_particulates():
    weighed = {
        "filter": {"gain_mg": 3.03}, "backup_filter": {"gain_mg": 0.044}, "sample_kg": 2.159, "secondary_air_kg": 0.909,
    }  # fmt: skip
    plain = steps(tables(example("etc-diesel"), particulates=weighed))
    assert (plain["filters_gain_mg"], plain["net_sample_kg"]) == (printed("3.074"), printed("1.250"))
    assert (plain["pm_g"], plain["pm_g_per_kwh"]) == (printed("10.42"), printed("0.166"))
    background = {"background_filter": {"gain_mg": 0.341}, "background_air_kg": 1.245}
    corrected = steps(tables(example("etc-diesel"), particulates=weighed | background))
    assert (corrected["pm_g"], corrected["pm_g_per_kwh"]) == (printed("9.32"), printed("0.149"))


def test_etc_natural_gas():
    cutter, chromatograph = steps(example("etc-cng-cutter")), steps(example("etc-cng-gc"))
    assert (cutter["nox_humidity_factor"], cutter["stoichiometric_factor"]) == (printed("1.074"), printed("9.5"))
    assert cutter["dilution_factor"] == printed("13.01", "9.5")
    assert (cutter["nmhc_sample_ppm"], cutter["nmhc_background_wet_ppm"]) == (printed("8.4"), printed("1.37"))
    assert chromatograph["nmhc_sample_ppm"] == printed("9.0")
    assert cutter["nmhc_net_ppm"] == printed("7.13", "8.4")
    for found, name, ppm, mass, specific, more in (
        (cutter, "nox", "16.8", "121.330", "1.93", ["1.074"]),
        (cutter, "co", "43.4", "177.642", "2.83", []),
        (cutter, "nmhc", None, "15.589", "0.249", ["8.4"]),
        (chromatograph, "nmhc", "8.15", "17.819", "0.284", []),
        (chromatograph, "ch4", "17.0", "39.762", "0.634", []),
    ):
        carried = [ppm, *more] if ppm else more
        assert ppm is None or found[f"{name}_net_ppm"] == printed(ppm)
        assert found[f"{name}_g"] == printed(mass, *carried)
        assert found[f"{name}_g_per_kwh"] == printed(specific, *carried)


@pytest.mark.parametrize(
    ("sample", "background", "u", "ppm", "mass", "specific"),
    [(8.4, 1.32, 0.000502, "7.2", "15.315", "0.244"), (18.0, 1.7, 0.000554, "16.4", "38.498", "0.614")],
)
def test_etc_natural_gas_with_the_factors_that_the_directive_misprints(sample, background, u, ppm, mass, specific):
    net = dilution.background_corrected(sample, background, 13.01)
    grams = emission.mass_rate_g_per_s(u, net, 4237.2)
    assert (net, grams, grams / 62.72) == (printed(ppm), printed(mass, ppm), printed(specific, ppm))


WHTC = tables(
    test={"regulation": "r49-05"},
    fuel={"hydrogen_pct": 13.45, "carbon_pct": 86.5, "sulphur_pct": 0.05},
    corrections={"nox_humidity": True},
    channels={
        "torque": constant(509.2958, "Nm"),
        "exhaust_flow": constant(0.155, "kg/s"),
        "air_flow": constant(0.150, "kg/s"),
        "fuel_flow": constant(0.005, "kg/s"),
        "intake_humidity": constant(8, "g/kg"),
        "nox": column("ppm", "dry"),
        "co": constant(40, "ppm", "dry"),
        "thc": constant(10, "ppmC3", "wet"),
    },
)


def test_whtc_gases():
    """The print has an older fuel factor than its own eq. 16, and its k_w,a of 0.9331 is none of the values
    that either gives (0.9326 to 0.9334). All that follows from k_w,a carries that 2e-4."""
    found, k_w = steps(WHTC, samples(range(1800), nox=500)), "0.933"
    older_terms = 0.00001 * 13.45 + 0.0001083 * 86.5 + 0.0001562 * 0.05
    assert found["fuel_factor"] - older_terms == printed("0.7382")
    assert found["dry_to_wet_factor"] == printed("0.9331", k_w)
    assert (found["co_wet_ppm"], found["nox_wet_ppm"][0]) == (printed("37.3"), printed("466.6", k_w))
    assert found["nox_humidity_factor"] == printed("0.9576")
    assert found["thc_g_per_s"] / found["u_thc"] == printed("4.650")
    assert found["co_g_per_s"] / found["u_co"] == printed("5.782", "37.3")
    assert found["nox_g_per_s"][0] / found["u_nox"] == printed("69.26", k_w)
    assert [found[f"{gas}_g"] for gas in ("thc", "co", "nox")] == [
        printed("4.01"), printed("10.05", "37.3"), printed("197.72", k_w),
    ]  # fmt: skip
    assert [found[f"{gas}_g_per_kwh"] for gas in ("thc", "co", "nox")] == [
        printed("0.10"),
        printed("0.25"),
        printed("4.94"),
    ]


def test_whtc_particulates():
    test = tables(
        WHTC,
        channels={"tunnel_flow": constant(0.002, "kg/s"), "tunnel_air_flow": constant(0.0015, "kg/s")},
        particulates={
            "filter": {"before_mg": 90.0, "after_mg": 91.7},
            "sample_kg": 1.515,
            "balance_before": {"pressure_kpa": 99, "temperature_k": 295},
            "balance_after": {"pressure_kpa": 100, "temperature_k": 295},
        },
    )
    found = steps(test, samples(range(1800), nox=500))
    for name, text in {
        "dilution_ratio": "4", "equivalent_kg_per_s": "0.620", "equivalent_kg": "1116",
        "air_before_kg_per_m3": "1.164", "filter_before_corrected_mg": "90.0325",
        "air_after_kg_per_m3": "1.176", "filter_after_corrected_mg": "91.7334",
        "filter_gain_mg": "1.7009", "pm_g": "1.253", "pm_g_per_kwh": "0.031",
    }.items():  # fmt: skip
        assert found[name] == printed(text), name


@pytest.mark.parametrize(
    ("gas", "shift", "kind"),
    [
        ({"CH4": 86, "N2": 14}, 2 / (0.86 * 2), "L"),
        ({"CH4": 87, "C2H6": 13}, 2 / (0.87 * 2 + 0.13 * 3.5), "H"),
        ({"CH4": 100}, 1, "H"),
    ],
)
def test_the_lambda_shift_is_the_oxygen_that_methane_needs_over_what_the_gas_needs(gas, shift, kind):
    result = totals(tables(example("etc-cng-gc"), fuel={"hydrogen_per_carbon": None, "gas_pct": gas}))
    assert result.figures["lambda_shift"].value == approx(shift)
    assert f"The fuel is an {kind} gas." in result.notes


def test_the_lambda_shift_of_a_gas_with_oxygen_and_heavier_hydrocarbons():
    gas = {"CH4": 88.4, "C2H6": 4.5, "C3H8": 2.3, "C6H14": 0.2, "O2": 0.6, "N2": 4}
    needed = 0.884 * 2 + 0.045 * 3.5 + 0.023 * 5 + 0.002 * 9.5
    found = steps(tables(example("etc-cng-gc"), fuel={"hydrogen_per_carbon": None, "gas_pct": gas}))
    # The formula takes the hydrocarbons' share as 96 %, with the oxygen in it, where it is 95.4 %.
    assert found["lambda_shift"] == approx(2 / (needed * 96 / 95.4 - 0.006))
    assert flow.stoichiometric_air_fuel_ratio(found["fuel_hydrogen_per_carbon"], 0, 0, 0) == approx(17, abs=0.2)
