"""The molar method, and the other examples of 40 CFR 1065 subpart G that concern a formula of the product."""

import numpy as np
import pytest
from pytest import approx

from dynostream import InputError, parse_test
from dynostream.formulas import dilution, emission, flow, humidity, molar, nox, particulates, regression, weighting
from dynostream.testfile.fuels import REFERENCE_FUELS, Composition, composition
from producers.simulator import chemistry
from tests.lab.cases import column, constant, printed, rows, run, steps, tables
from tests.lab.engines import modal_test

MOLAR = tables(
    test={"regulation": "r96"},
    methods={"calculation": "molar"},
    channels={
        "exhaust_flow": None,
        "air_flow": constant(0.1, "kg/s"),
        "intake_humidity": constant(8, "g/kg"),
        "co2": constant(8, "%", "dry"),
        "thc": constant(100, "ppm", "wet"),
    },
)


def test_602_the_intercept_follows_from_the_means_and_the_slope():
    reference = np.array([55.3, 1055.3, 2055.3])
    line = regression.fit(reference, 1050.1 + 1.011 * (reference - 1055.3))
    assert (line.slope, line.intercept) == (printed("1.011"), printed("-16.8083"))


def test_640_molar_mass_of_humid_air_and_moles_in_a_standard_volume():
    assert molar.humid_air_g_per_mol(0.0169) == printed("28.7805")
    # 0.471948 m3 at 293.15 K, as a pump of that volume would meter it. 22.414 l/mol is good to 2e-6.
    kg = dilution.pdp_r96_kg(0.471948, 1, 101.325, 293.15)
    assert kg / 1.293 / 0.022414 == printed("19.619")


def test_642_flow_meters():
    """The product meters in kg of standard air, 22.414 l/mol at 1.293 kg/m3."""
    assert dilution.pdp_r96_kg(0.06383, 12.58, 98.575, 323.5) / 1.293 / 0.022414 == printed("29.428", "0.06383")
    # The SSV's print is 0.03 % off its own inputs, and has 28.78 g/mol where the formula has 28.96.
    ssv = dilution.ssv_kg(0.0056940, 152.4, 0.8, 0.99, 2.312, 1, 99.132, 298.15) / 1.293 / 0.022414
    assert ssv * (28.965 / 28.7805) ** 0.5 == approx(58.173, rel=1e-3)
    calibration = 0.985 * 0.7219 * 0.00456 * 1000 / (0.0287805 * 8.314472) ** 0.5 * 0.022414
    assert dilution.cfv_kg(calibration, 1, 98.836, 378.15) / 1.293 / 0.022414 == printed("33.69")


def test_645_water_in_air():
    at_dew_point = humidity.saturation_pressure_kpa(282.65)
    from_relative = humidity.vapour_pressure_from_relative_humidity_kpa(50.77, humidity.saturation_pressure_kpa(293.15))
    for vapour in (at_dew_point, from_relative):
        # 622 is the ratio of molar masses, rounded.
        assert molar.water_in_air(humidity.humidity_g_per_kg(vapour, 99.98)) == printed("0.011868", "622")
    scaled = humidity.vapour_pressure_from_relative_humidity_kpa(39.61, humidity.saturation_pressure_kpa(293.15))
    assert 1000 * scaled == printed("925.717")
    # The example's own figure is an image; this is the one that a third party's calculator expects.
    assert humidity.dew_point_k(0.925717) == printed("279.00102")


def test_650_work_mass_and_specific_emission():
    assert (emission.power_kw(1800.2, 177.23), emission.power_kw(1805.8, 175.0)) == (printed("33.41"), printed("33.09"))
    rate, power = molar.mass_g(molar.G_PER_MOL["co"], 12_000, 1.53), emission.power_kw(3584.5, 121.5)
    assert (rate, 3600 * rate, power) == (printed("0.514"), printed("1850.4", "0.514"), printed("45.607"))
    assert 3600 * rate / power == printed("40.57", "0.514")
    assert particulates.mass_g(144.0e-3, 57.692 * 1200) == printed("9.9692")
    assert weighting.cold_and_hot(0, 0, 64.975, 0, 25.783) == printed("2.520")
    assert weighting.cold_and_hot(0.1428, 70.125, 64.975, 25.783, 25.783) == printed("2.548...")


def test_650_a_dilution_ratio_scales_the_mass_up():
    setup = {
        "method": "sample-ratio",
        "exhaust_sample_kg": 1,
        "tunnel_kg": 6,
        "filter": {"gain_mg": 6853},
        "sample_kg": 20,
    }
    assert run(tables(particulates=setup)).pollutants["pm"].mass_g == printed("41.118")


@pytest.mark.parametrize(
    ("g_per_h", "kw"),
    [([2.25842, 0.063443], [4.5383, 0]), ([1.3753 * 30, 0.4135 * 18], [2.8375 * 30, 0])],
)
def test_650_two_modes_are_weighted_as_rates(g_per_h, kw):
    channels = {"speed": None, "torque": None, "power": column("kW"), "nox": column("ppm", "wet")}
    found = steps(modal_test("r96", "g3", channels=channels), rows(power=kw, nox=np.array(g_per_h) / 0.001586 / 720))
    assert found["nox_g_per_kwh"] == printed("0.5001")


def test_655_fuel_properties_and_exhaust_flows():
    assert Composition.of_formula(1.8, 0.05).carbon_pct / 100 == approx(0.8206, abs=0.0007)  # S and N weigh 0.00062
    shares = {
        "carbon_pct": 82.06,
        "hydrogen_pct": 12.39,
        "oxygen_pct": 5.47,
        "sulphur_pct": 0.066,
        "nitrogen_pct": 0.0095,
    }
    atoms = composition(parse_test(tables(fuel=shares)), REFERENCE_FUELS["diesel"]).atoms_per_carbon()
    assert list(atoms.values()) == [printed("1.8"), printed("0.05"), printed("0.0001"), printed("0.0003")]
    water = 0.10764 / 1.10764
    assert molar.exhaust_from_fuel(7.559, 0.869, 0.09987, water) == printed("6.066")
    assert molar.exhaust_from_intake(3.78, 0.69021, 1.10764, water) == printed("6.066")


@pytest.mark.parametrize("dried", [set(), {"co2", "co", "nox"}])
@pytest.mark.parametrize("excess_air", [0.85, 1.0, 2.0, 30.0])
def test_the_chemical_balance_finds_the_water_and_the_flow_of_an_atom_balance(excess_air, dried):
    one = np.ones(1)
    air = chemistry.humid_air(one * excess_air * chemistry.PETROL.air_g_per_g, 0.015)
    exhaust = chemistry.burn(chemistry.PETROL, one, air, one * 2e-4, one * 1e-4, one * 3e-4)
    behind_dryer = chemistry.chilled(exhaust, 0.008)
    amounts = [
        (gas := behind_dryer if name in dried else exhaust)[ours] / chemistry.total(gas)
        for name, ours in (("co2", "co2"), ("co", "co"), ("thc", "fuel"), ("nox", "no"))
    ]
    water = 0.015 / 1.015
    found = molar.chemical_balance(*amounts, water, water, 0.008, 1.85, 0, 0, 0, dried)
    # The method's air has 375 ppm of CO2 and the simulator's 420, and its NOx is a quarter NO2.
    assert found.water == approx(exhaust["h2o"] / chemistry.total(exhaust), abs=1e-4)
    flow_found = molar.exhaust_from_intake(chemistry.total(air), found.intake_dry, found.raw_dry, found.water)
    assert flow_found == approx(chemistry.total(exhaust), rel=5e-4)


def test_659_660_667_670_690_corrections():
    assert molar.removed_water_factor(0.03404, 0.008601) * 29.0 == approx(29 * 0.96596 / 0.991399)
    assert molar.removed_water_factor(0.005, 0.008) == 1
    assert emission.nmhc_by_cutter(150.3, 20.5, 1 - 0.99, 1 - 0.02) == approx((150.3 * 0.99 - 20.5) / 0.97)
    background = molar.mass_g(molar.G_PER_MOL["nox"], 0.05, 23280.5)
    assert background == printed("0.0536")
    assert -dilution.background_corrected(0, background, 1 / (1 - 0.843)) == printed("0.0452", "0.0536")
    assert 700.5 * molar.nox_factor_compression(0.022) == printed("736.2")
    assert 154.7 * molar.nox_factor_spark(0.022) == printed("169.5")


def test_the_molar_and_mass_nox_factors_agree():
    humid = np.linspace(2, 20, 10)
    assert molar.nox_factor_compression(molar.water_in_air(humid)) == approx(
        nox.humidity_factor_compression(humid), rel=4e-3
    )


@pytest.mark.parametrize(("methane", "share"), [(None, 0.98), (1, 0.98), (30, 0.7)])
def test_nmhc_is_at_most_98_per_cent_of_thc(methane, share):
    found = run(tables(MOLAR, channels={"ch4": methane and constant(methane, "ppm", "wet")})).pollutants
    assert found["nmhc"].mass_g == approx(share * found["thc"].mass_g)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"methods": {"u": "densities"}}, r"not both \(R96 Annex 5, 1\)"),
        ({"channels": {"co2": None}}, "molar method needs co2"),
        ({"channels": {"air_flow": None, "fuel_flow": constant(3, "g/s")}}, "steady cycles only"),
    ],
)
def test_what_the_molar_method_cannot_do_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        run(tables(MOLAR, **changes))


def test_the_density_of_hydrogens_exhaust_is_that_of_table_a_11_1():
    assert flow.exhaust_density_kg_per_m3(0, 1 / (2 * 34.2282), 5.5594) == printed("1.1872")
