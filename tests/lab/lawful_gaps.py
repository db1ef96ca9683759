"""Tests with gaps and oddities, which bring out the checks that no lawful test has."""

from dataclasses import replace

from tests.lab.lawful_parts import analysed, with_options
from tests.lab.lawful_r49 import by_venturi

_NO_MAP = "engine.full_load", "engine.rated_power_kw"
_ONE_POINT = {"engine.full_load": [[2000, 20]]}  # Release 0.1.0 did not read the map of these tests.
_BELOW_19_KW = [[600, 80], [2000, 80], [2100, 0]]  # Such an engine has no NRTC, whatever its rated power.
_STEADY_VENTURI = {"meter": "cfv", "venturi_calibration": 0.25, "flow_compensation": False}


def _aborted(case):
    """With the air's humidity from the polynomial, too."""
    case = case.without("channels.intake_humidity").constants(dew_point=283, barometric_pressure=100)
    case = case.given({"methods.saturation_pressure": "polynomial"})
    return case._replace(recording=replace(case.recording, broken_off="The operator stopped it."))


def _in_tunnel(case):
    yield case.without("bags.background")
    dry = {"bags.sample.co.basis" if case.tables["bags"].get("sample") else "channels.co.basis": "dry"}
    yield case.without("bags.sample.co2", "channels.co2").given(dry | {"methods.nmhc": "cutter"})
    yield case.without("bags", "drift", *(f"channels.{gas}" for gas in ("nox", "co", "co2", "thc", "nh3")))
    if "mode" not in case.tables["channels"]:
        case = case.without("channels.dilute_flow")
        yield case.without("dilution")
        yield case.logged(cvs_pressure=98, cvs_temperature=310).given({"dilution": _STEADY_VENTURI})


def choked(case):
    case = case.without("channels.dilute_flow").logged(cvs_pressure=98, cvs_temperature=310)
    ratios = {"conditions.venturi_pressure_ratio": 0.7, "conditions.venturi_pressure_ratio_calibrated": 0.85}
    return case.given(ratios | {"dilution": _STEADY_VENTURI | {"venturi_calibration": 0.21}})


def _with_methane(case):
    """By both methods, and without any background."""
    case = analysed(case, ch4=1, thc_cutter=1).without("bags.background")
    return case.given({"hydrocarbons": {"methane_efficiency": 0.04, "ethane_efficiency": 0.98}})


def _modal(case):
    yield case.without(*_NO_MAP)
    yield case.without("engine.idle_tolerance_rpm").as_rows()
    if "particulates" in case.tables:
        yield case.given({"particulates.sample_kg": 2, "particulates.balance_after": None})
        yield case.without("particulates.filter")


def _transient(case):
    yield case.without(*_NO_MAP).given({"test.duration_s": 600})
    yield case.constants(tunnel_flow=0.0015, tunnel_air_flow=0.0013)


def _on_other_fuels(case):
    others = {"2": {"per_kwh": {"nox": 0.3}}, "3": {"per_kwh": {"nox": 0.3}}}
    yield case.given({"fuel_ratios": {"fuel": 1, "others": others}})
    yield case.given({"fuel_ratios": {"fuel": 2, "others": {"1": others["2"]}}})


def _hot(case):
    yield case.without("cold_start", "deterioration")
    yield case.without("cold_start.amounts", "cold_start.nh3_mean_ppm", "cold_start.not_checked")


def _cases(lawful):
    for series in ("r49-04", "r49-05"):
        yield from _modal(lawful(f"{series} esc").without("conditions.speeds_from_power_test"))
        yield from _transient(lawful(f"{series} etc partial-flow"))
        yield from _in_tunnel(lawful(f"{series} etc"))
        yield from _on_other_fuels(lawful(f"{series} etc GR"))
        yield _with_methane(lawful(f"{series} etc"))
        yield lawful(f"{series} etc").without("test.schedule").given(_ONE_POINT)
        yield _aborted(lawful(f"{series} esc").without("deterioration"))
    yield from (by_venturi(lawful(name)) for name in ("r49-04 etc", "2002-88 g2 dilute"))
    yield with_options(lawful("r49-04 esc"))
    yield choked(lawful("r49-07 whsc full-flow"))
    yield lawful("r49-04 esc").in_modes([(mode, 240) for mode in range(1, 14)] * 2)
    for series in ("r49-05", "r49-07"):
        yield from _hot(lawful(f"{series} whtc gas"))
        yield from _in_tunnel(lawful(f"{series} whsc dilute"))
        yield lawful(f"{series} whsc regenerating").without(
            "conditions.regeneration_runs", "particulates.balance_after"
        )
    yield from _transient(lawful("r49-07 whsc").without("particulates.filter"))
    yield from _on_other_fuels(lawful("r49-07 whtc G25"))
    yield lawful("r49-07 whsc full-flow").without("deterioration.factors.nh3")
    yield _with_methane(lawful("r49-07 whsc dilute"))
    yield _aborted(lawful("r49-07 whsc dilute").without("channels.intake_temperature"))

    yield from _modal(
        lawful("r96 c1").without("engine.electronic_control", "engine.reagent", "channels.nh3", "drift.nh3")
    )
    yield from _transient(lawful("r96 nrtc partial-flow"))
    yield from _in_tunnel(lawful("r96 nrtc dilute"))
    yield from _hot(lawful("r96 nrtc regenerating").without("conditions.regeneration_runs"))
    yield from _on_other_fuels(lawful("r96 c2 G25"))
    yield _with_methane(lawful("r96 nrtc dilute"))
    yield lawful("r96 c2 hydrogen").without("conditions.fuel_certificate")
    yield _aborted(lawful("r96 g2").without("engine.displacement_cm3"))
    yield lawful("r96 nrtc").given(
        {"engine.full_load": _BELOW_19_KW, "engine.rated_power_kw": 20, "limits.category": "NRE"}
    )

    yield lawful("r96 d2").without("channels.co2", "drift.co2").given({"deterioration.factors": {"thc_nox": 1.1}})

    yield from _modal(lawful("2002-88 g2"))
    yield lawful("2002-88 d").given(_ONE_POINT)
    yield from _in_tunnel(lawful("2002-88 g2 dilute"))
    yield _aborted(lawful("2002-88 g2").without("deterioration"))
    yield from _in_tunnel(lawful("r101 nedc"))
    yield _aborted(lawful("r101 nedc"))


def with_gaps(lawful):
    """Without their instrument checks, of which the lawful tests have all."""
    return (case.without("instruments") for case in _cases(lawful))
