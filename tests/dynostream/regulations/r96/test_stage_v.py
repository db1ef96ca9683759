"""Which Stage V limits apply, and the figures that they judge."""

import numpy as np
import pytest
from pytest import approx

from dynostream import InputError
from dynostream.errata import Erratum, undone
from tests.lab.cases import check, column, constant, limit, run, samples, tables
from tests.lab.engines import MAX_KW, modal_test, on_target


def of_power(kw, category="NRE", cycle="c1", rated_kw=None, **changes):
    """An engine whose full-load curve has this maximum power."""
    torque = 1000 * kw / MAX_KW
    engine = {"full_load": [[600, torque], [2000, torque], [2100, 0]], "rated_power_kw": rated_kw or kw}
    test = modal_test("r96", cycle, engine=engine | {"rated_speed_rpm": 2000}, limits={"category": category})
    return tables(test, **changes)


def result_of(test, **g_per_kwh):
    """With the concentrations that give these results in every mode."""
    modes = on_target(test).columns
    g_per_h = modes["speed"] * modes["torque"] * np.pi / 30_000
    u = {"nox": 0.001586, "thc": 0.000482, "co": 0.000966}
    test = tables(test, channels={"nox": None} | dict.fromkeys(g_per_kwh or ["nox"], column("ppm", "wet")))
    ppm = {gas: value * g_per_h / (u[gas] * 720) for gas, value in (g_per_kwh or {"nox": 0.1}).items()}
    return run(test, on_target(test, **ppm))


def limits_of(result):
    return {each.name: each.limit for each in result.limits if each.name in ("nox", "thc_nox", "co")}


@pytest.mark.parametrize(
    ("kw", "limits"),
    [(55.99, {"co": 5.0, "thc_nox": 4.7}), (56.01, {"co": 5.0, "nox": 0.4}), (130.01, {"co": 3.5, "nox": 0.4})],
)
def test_a_variable_speed_engines_category_goes_by_its_maximum_power(kw, limits):
    test = of_power(kw, rated_kw=55)
    assert limits_of(result_of(test)) == limits
    with undone({Erratum.CATEGORY}):
        assert limits_of(result_of(test)) == {"co": 5.0, "thc_nox": 4.7}


def test_a_constant_speed_engines_category_goes_by_its_rated_power():
    assert limits_of(result_of(of_power(60, cycle="d2", rated_kw=55))) == {"co": 5.0, "thc_nox": 4.7}


def test_a_named_category_that_fits_only_the_rated_power_makes_the_test_invalid():
    result = result_of(of_power(60, "NRE-v-4", rated_kw=55))
    assert (check(result, "category.power").value, result.verdict) == (approx(60), "invalid")


def test_a_test_file_that_only_the_first_release_accepted_is_not_refused_but_invalid():
    """From 19 kW on, an engine is not tested on G2."""
    test = of_power(19.5, cycle="g2", rated_kw=18)
    result = result_of(test, nox=1, thc=1, co=1)
    assert (check(result, "test_file").passed, result.verdict) == (False, "invalid")
    assert any("NRE is tested on c1, nrtc, d2" in note for note in result.notes)
    with undone(set(Erratum)):
        before = result_of(test, nox=1, thc=1, co=1)
    assert (before.verdict, limits_of(before)) == ("pass", {"co": 6.6, "thc_nox": 7.5})
    assert (limits_of(result), limit(result, "thc_nox").reported) == (limits_of(before), approx(2))
    with pytest.raises(InputError, match="is tested on c1"):
        result_of(of_power(19.5, cycle="g2"))


def in_air(kelvin, kw=100, category=None, **engine):
    air = {"intake_temperature": constant(kelvin, "K"), "barometric_pressure": constant(95, "kPa")}
    channels = air | {"intake_humidity": constant(0, "g/kg")}
    return result_of(of_power(kw, category, "h" if category else "c1", engine=engine, channels=channels))


@pytest.mark.parametrize(
    ("aspiration", "pressure_power", "temperature_power"),
    [("natural", 1, 0.7), ("supercharged", 1, 0.7), ("turbocharged", 0.7, 1.5)],
)
def test_the_atmospheric_factor_of_a_spark_ignition_engine_goes_by_its_aspiration(
    aspiration, pressure_power, temperature_power
):
    def factor():
        return in_air(302, ignition="spark", aspiration=aspiration).factors["atmospheric_factor"].mean

    assert factor() == approx((99 / 95) ** pressure_power * (302 / 298) ** temperature_power)
    with undone({Erratum.NON_ROAD_AIR}):
        assert factor() == approx((99 / 95) ** 1.2 * (302 / 298) ** 0.6)


@pytest.mark.parametrize(("kelvin", "kw", "category"), [(263, 100, "SMB"), (307, 561, None)])
def test_snowmobiles_and_the_largest_engines_have_air_of_their_own(kelvin, kw, category):
    def passed(kw, category):
        return check(in_air(kelvin, kw, category, ignition="spark"), "intake_temperature").passed

    assert (passed(kw, category), passed(559, None)) == (True, False)
    with undone({Erratum.NON_ROAD_AIR}):
        assert passed(kw, category) is False


@pytest.mark.parametrize(
    ("channels", "kg_per_s"),
    [
        ({"fuel_flow": constant(0.003, "kg/s")}, 0.25 + 0.003),
        ({"lambda": constant(2.5, "1")}, 0.25 * (1 + 1 / (34.2282 * 2.5))),
    ],
)
def test_a_hydrogen_engines_flow_comes_from_its_air_and_not_from_a_flow_meter(channels, kg_per_s):
    test = tables(
        test={"regulation": "r96"}, fuel={"name": "hydrogen"}, channels={"air_flow": constant(0.25, "kg/s")} | channels
    )
    assert run(test).pollutants["nox"].mass_g == approx(0.001729 * 500 * kg_per_s * 100)
    assert run(tables(test, fuel={"name": "diesel"})).pollutants["nox"].mass_g == approx(0.001586 * 500 * 0.2 * 100)
    with undone({Erratum.HYDROGEN_FLOW}):
        assert run(test, samples(range(100), nox=500)).pollutants["nox"].mass_g == approx(0.001729 * 500 * 0.2 * 100)


@pytest.mark.parametrize(("category", "cycle", "most"), [("NRE", "c1", 10), ("IWP", "e3", 10), ("RLL", "f", 25)])
def test_the_mean_ammonia_is_limited(category, cycle, most):
    def verdict(ppm, **engine):
        test = of_power(100, category, cycle, engine=engine, channels={"nh3": constant(ppm, "ppm", "wet")})
        return result_of(test, co=1).verdict

    assert [verdict(most - 0.01), verdict(most + 0.01), verdict(60, reagent=False)] == ["pass", "fail", "pass"]
    with undone({Erratum.AMMONIA_LIMIT}):
        assert verdict(60) == "pass"


def test_an_engine_with_a_reagent_needs_its_ammonia_measured():
    assert limit(result_of(of_power(100, engine={"reagent": True})), "nh3").passed is None


@pytest.mark.parametrize("gas", ["nox", "thc"])
def test_one_of_hc_and_nox_above_the_limit_of_their_sum_is_a_fail(gas):
    under, over = (result_of(of_power(40), co=1, **{gas: value}) for value in (4.699, 4.701))
    assert (limit(under, "thc_nox").passed, under.verdict, under.complete) == (None, "pass", False)
    assert (limit(over, "thc_nox").reported, over.verdict) == (approx(4.701), "fail")
    with undone({Erratum.SUM_LIMIT}):
        assert result_of(of_power(40), co=1, **{gas: 4.701}).verdict == "pass"


def test_crankcase_emissions_are_added_before_regeneration_and_deterioration():
    """Annex VI, 5.1 gives the order."""
    crankcase = {"ventilation": "open", "per_kwh": {"thc": 0.05}}
    regeneration = {"occurred": False, "factors": {"thc": 1.1}}
    test = of_power(100, crankcase=crankcase, regeneration=regeneration, deterioration={"assigned": True})
    result = result_of(test, thc=0.1, nox=0.2)
    assert (result.pollutants["thc"].g_per_kwh, limit(result, "thc").reported) == approx((0.1, 0.15 * 1.1 * 1.3))
    assert (limit(result, "nox").reported, result.verdict) == (approx(0.2 * 1.15), "fail")
    assert check(result, "crankcase").lacks == "crankcase.per_kwh nox"


@pytest.mark.parametrize("ventilation", ["closed", "routed"])
def test_crankcase_gases_that_are_in_the_exhaust_are_not_added_again(ventilation):
    assert check(result_of(of_power(100, crankcase={"ventilation": ventilation})), "crankcase").passed
    with pytest.raises(InputError, match="in the exhaust already"):
        result_of(of_power(100, crankcase={"ventilation": ventilation, "per_kwh": {"nox": 0.01}}))
