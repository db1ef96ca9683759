"""Bounds as 2017/654 Annexes III and VI, R96 5.6 and 2002/88/EC Annex IV print them."""

from functools import partial

from tests.dynostream.procedure import rows
from tests.dynostream.procedure.rows import Row, Span, channel, condition, in_mode, missing, optional
from tests.lab.engines import MAX_KW, N_HI
from tests.lab.lawful_case import Case
from tests.lab.lawful_others import non_road, point, small_engine
from tests.lab.lawful_parts import ROOM, SMALL, exhaust, scaled

NRTC, DILUTE, D2, G2, POINTS = "r96 nrtc", "r96 nrtc dilute", "r96 d2", "r96 g2", "r96 rmc-c1 points"
SMALL_G2, AHEAD = "2002-88 g2", "r96 nrtc look-ahead"
HYDROGEN, _FUEL = "r96 c2 hydrogen", "conditions.fuel_certificate"
_BALANCE, _REFERENCES, _TIMES = (
    "particulates.balance_after",
    "conditions.reference_filters_ug",
    "conditions.filter_sampling_s",
)
_AIR, _NO_LOAD, _RISE = "intake_temperature", "engine.no_load_speed_rpm", "conditions.analyser_rise_s"

# fmt: off
SPANS = {
    NRTC: [
        condition("charge_air_k", 315, 325), condition("charge_coolant_k", 293),
        condition("charge_air_drop_kpa", None, 10),
        condition("intake_restriction_kpa", 3.7, 4.3), condition("back_pressure_kpa", 16, 20),
        condition("fuel_temperature_k", 308, 314), condition("soak_min", 19, 21),
        condition("drift_check_min", None, 30),
        condition("dilution_running_min", 10), condition("residence_s", 0.5, 5),
        condition("tunnel_pressure_kpa", -1.2, 1.2),
        condition("tunnel_reynolds", 4000), condition("filter_diameter_mm", 45.9), condition("filter_stain_mm", 37),
        condition("filter_conditioning_before_min", 30), condition("filter_conditioning_after_min", 30),
        condition("filter_efficiency_pct", 99.7),
        Span("reference_filters_time", "conditions.reference_filters_h", None, 12),
        channel("hc_line_temperature", 453, 475), channel("filter_temperature", 315, 325),
        channel("diluent_temperature", 293, 325), channel(_AIR, 293, 303),
        Span("weighing_room.temperature", f"{_BALANCE}.temperature_k", 294, 296, _BALANCE),
        condition("map_logging_hz", 1), condition("weighing_room_stable_min", 60), condition("analysers_on_s", 10),
        condition("balance_zeroed_h", None, 12), condition("weighing_session_h", None, 80),
        condition("reference_filters_conditioning_min", 30),
        optional("after_treatment_pipe_diameters", 4), optional("command_rate_hz", 5),
        condition("cranking_overrun_s", None, 1),
    ],
    DILUTE: [
        condition("bag_analysis_min", None, 30), condition("background_analysis_min", None, 60),
        condition("drift_check_min", None, 30),
        Span("weighing_room.dew_point", f"{_BALANCE}.dew_point_k", 281.5, 283.5, _BALANCE),
    ],
    AHEAD: [*rows.LOOK_AHEAD, *rows.AGEING, optional("hc_contamination_check_h", None, 8)],
    "r96 g2 steps": [Span("map_step", "conditions.map_step_s", 15, removed="conditions")],
    "r96 lsi-nrtc installed": [
        optional("shared_barometer_kpa", -1, 1), optional("shared_hygrometer_k", -0.5, 0.5),
        optional("feedback_update_hz", 5), condition("crankcase_back_pressure_kpa", -0.2, 0.5),
    ],
    "r96 rmc-g2 ramp": [condition("lead_in_ramp_s", 19, 21)],
    POINTS: [
        Span(f"control_point.1.{name}", f"control_points.1.{name}_s", least)
        for name, least in (("duration", 180), ("sampling", 120), ("filter_sampling", 60))
    ],
    HYDROGEN: [
        Span("reference_fuel.hydrogen_index", f"{_FUEL}.hydrogen_index_pct", 99.97),
        *(Span(f"reference_fuel.{name}", f"{_FUEL}.{name}_ppm", None, most) for name, most in {
            "other_gases": 300, "water": 5, "hydrocarbons": 2, "methane": 100, "oxygen": 5, "helium": 300,
            "nitrogen": 300, "argon": 300, "co2": 2, "ammonia": 0.1, "halogens": 0.05}.items()),
    ],
    "r96 g2 cfv": [condition("venturi_pressure_ratio", None, 0.85)],
    "2002-88 g2 bags": [condition("bag_sampling_s", 180)],
    "r96 nrtc double": [condition("secondary_residence_s", 0.5)],
    "r96 nrtc cold": [condition("preconditioning_cycles", 1)],
    # The text gives the idle before the test as 30 s, without a tolerance. It has the same 1 s as any other time.
    "r96 lsi-nrtc": [condition("warm_up_s", 180, 900), condition("lead_in_s", 29, 31),
        condition("preconditioning_cycles", 1)],
    D2: [condition("overload_power_kw", None, 225), condition("filter_sampling_end_s", None, 5),
        condition("map_load_sweep_s", 120), condition("map_logging_hz", 1)],
    "r96 d2 large": [channel(_AIR, 293, 308)],
    "r96 g2 snow-thrower": [channel(_AIR, 268, 273)],
    "r96 h": [channel(_AIR, 258, 268)],
    "2002-88 g2 large": [
        condition("intake_restriction_kpa", 3.6, 4.4), condition("back_pressure_kpa", 18, 22),
        channel("hc_line_temperature", 453, 473),
    ],
}
# fmt: on


def _second_mode(case, seconds):
    return case.in_modes([(mode, seconds if mode == 2 else end - start) for mode, start, end in case.runs()])


def _scattered(name):
    """By this % from second to second. In 4 % of the seconds the flow also stops, which may be left out."""

    def change(case, pct):
        second = case.time_s.astype(int)
        return case.logged(**{name: case.series(name) * (1 + pct / 100 * (-1) ** second) * (second % 25 > 0)})

    return change


def _scattered_in_mode(case, pct):
    """G2's second mode fills its bag at twice the rate of the others, and only from 250 to 350 s."""
    flow = 2e-4 * (1 + pct / 100 * (-1) ** case.time_s.astype(int)) * (case.time_s >= 250) * (case.time_s < 350)
    return case.during(180, 360, bag_flow=flow)


def _mapped(curve, justified=False):
    keys = {"conditions.map_deviation_justified": justified}
    return lambda case, value: case.given(keys | {"engine.full_load": curve(value)})


def _from(rpm):
    return [[rpm, 20], [3600, 20], [3800, 0]]


def _down_to(nm):
    """70 % of the power at 3600 rpm and 20 Nm are 13.26 Nm at 3800 rpm."""
    return [[1500, 20], [3600, 20], [3800, nm]]


def _justifiable(check, change, inside, outside):
    """`change` takes whether a departure is justified."""
    unknown = {"conditions.map_deviation_justified": lambda case: change(None)(case, outside[0])}
    case = "r96 g2 steps" if check != "map_no_load" else G2
    return [Row(case, check, change(False), inside, outside, unknown), Row(case, check, change(True), outside[:1])]


def _no_load(justified):
    return lambda case, s: rows.conditions("map_no_load_s", "map_deviation_justified")(case, (s, justified))


def _loaded(key):
    return lambda case, pair: rows.heavily_loaded(case, pair[0]).given({f"conditions.{key}": pair[1]})


def _in_room(case, kelvins):
    return case.given({_BALANCE: ROOM | {"temperature_k": kelvins[0], "dew_point_k": kelvins[1]}})


def _background(case, share):
    """The tunnel's dilution factor is 20.1, so 95 % of the sample is dilution air."""
    keys = {"particulates.filter": {"gain_mg": 0.03}}
    return case.given(keys | {"particulates.background_filter.gain_mg": 0.03 * share / (1 + share) / 0.95})


def _with_dirty_filter(case, kpa):
    return case.given({"conditions.intake_restriction_dirty_kpa": 6, "conditions.intake_restriction_kpa": kpa})


def _at_pressure(case, kpa):
    return case.constants(barometric_pressure=kpa, intake_humidity=0).given({"conditions.map_pressure_kpa": kpa})


def _at_altitude(case, metres):
    return _at_pressure(case, 85).given({"test.altitude_m": metres})


def _injected(case, kelvin, electronic=True):
    return case.constants(intake_temperature=kelvin).given({"engine.electronic_control": electronic})


def _rated_at(**engine):
    return lambda _, rpm: non_road("g2", engine=SMALL | engine | {"rated_speed_rpm": rpm})


def _locomotive(governor):
    return lambda _, rpm: non_road("f", engine={"rated_speed_rpm": rpm, "governor": governor})


def _gases_at(case, hz_and_rise_s):
    return case.at_rate(hz_and_rise_s[0], "co").given({_RISE: hz_and_rise_s[1]})


def _point_lasts(case, seconds):
    return case.in_modes([(mode, seconds if mode == 9 else end - start) for mode, start, end in case.runs()])


def _declared_a(case, rpm):
    """A point 40 rpm below the measured speed A."""
    return _point(case, (_A - 40, 800)).given({"conditions.control_area_speeds_rpm": [rpm]})


def _diluted_by(case, ratio):
    return case.logged(dilute_flow=ratio * exhaust(case).max())


def _only_fuel_flow(case, ratio):
    return case.without("channels.air_flow").given({"conditions.dilution_ratio": ratio})


def _with_power(_, kw):
    return non_road("rmc-c1", engine={"full_load": scaled(kw / MAX_KW)})


def _snow_thrower(case, given):
    return case.given({"engine.snow_thrower": given})


def _point(case, speed_and_torque):
    return case.given({"control_points.1": point(*speed_and_torque)})


def _contaminated(case, ppm):
    return case.given({f"{_FUEL}.co_ppm": 0.1, f"{_FUEL}.formaldehyde_ppm": 0.05, f"{_FUEL}.formic_acid_ppm": ppm})


def _waived(case, ppm):
    return case.given({f"{_FUEL}.others_waived": True, f"{_FUEL}.formic_acid_ppm": None, f"{_FUEL}.co_ppm": ppm})


def _hydrogen_flow(case, method):
    return case.logged(exhaust_flow=case.series("air_flow")).given({"methods.exhaust_flow": method})


def _trade_off(case, co):
    results = {name: [value] * 2 for name, value in {"thc": 0.5, "nox": 1.0, "co": co}.items()}
    return case.given({"deterioration": {"service": [0, 5000], "results": results}})


def _spacing(case):
    """Over 250 h."""
    outside = [0, 127.1, 250], [0, 125, 247.9], [0, 83.3, 166.7, 250]
    return rows.served(case, "spacing", None, ([0, 127, 248], [0, 123, 252], [0, 250]), outside)


def _idle(case, check, start_s):
    """1500 ± 100 rpm, as declared."""
    row = in_mode(case, check, "speed", start_s, start_s + 120, (1400, 1600), (1399, 1601))
    return [row, Row(case, "mode.idle_speed", unknown=missing("engine.idle_tolerance_rpm"))]


def _simulated(case, rpm):
    return case.during(1700, 1701, speed=rpm).given({"validation.simulated_governor": True})


def _with_torque(_, nm):
    return small_engine(
        "g2",
        keys={
            "engine.full_load": [[1500, nm], [3600, nm], [3800, 0]],
            "deterioration.factors": {"thc_nox": 1, "co": 1},
        },
    )


def _background_drift(gas, most):
    key, before = f"conditions.background_{gas}_ppm", 4 * most
    outside = [before, before + 1.01 * most], [before, before - 1.01 * most]
    return Row("2002-88 g2 dilute", f"background_drift.{gas}", key, ([before, before + most],), outside, missing(key))


_A = 1000 + 0.15 * (N_HI - 1000)
_PM = "control_points.1.per_kwh"
# fmt: off
ROWS = [
    # Set-up, air and category
    rows.map_sweep(NRTC), rows.low_back_pressure(NRTC), *rows.after_treatment(NRTC),
    Row(NRTC, "intake_restriction", _with_dirty_filter, (6,), (6.01,)),
    Row(NRTC, "map_pressure", "conditions.map_pressure_kpa", (95, 105), (94.9, 105.1),
        missing("conditions.map_pressure_kpa")),
    Row(NRTC, "atmospheric_factor", _at_altitude, (601,), (600,)),
    Row("r96 d2 large", "atmospheric_factor", _at_altitude, (301,), (300,)),
    Row("r96 nrtc altitude", "dry_pressure", _at_pressure, (80,), (79.9,)),
    Row("r96 h", _AIR, _injected, (293, 303), (292.9, 303.1),
        {"engine.electronic_control": lambda case: _injected(case, 298, None)}),
    Row("r96 h", _AIR, lambda case, electronic: _injected(case, 298, electronic), (), (False,)),
    # The map's own rated speed is anywhere from 98 % of the maximum power, at 3528 rpm, to 1 % past its corner.
    Row(G2, "rated_speed", _rated_at(), (3000,)),
    Row(G2, "rated_speed", _rated_at(governor=None), (3379,), (),
        {"engine.governor": lambda case: _rated_at(governor=None)(case, 3377)}),
    Row(G2, "rated_speed", _rated_at(governor=False), (3393,), (),
        {"engine.governor": lambda case: _rated_at(governor=False)(case, 3392)}),
    Row("r96 f", "rated_speed", _locomotive(True), (1901,), (1899,)),  # Its governor cuts in at 2000 rpm.
    Row("r96 f", "rated_speed", _locomotive(None), (1861,), (1859,)),
    Row("r96 g3", "rated_speed", "conditions.rated_speed_specified_rpm", (3250, 3950), (3249, 3951)),
    Row("r96 d2 droop", "governor_droop", _NO_LOAD, (2222,), (), {_NO_LOAD: {_NO_LOAD: 2223}}),
    Row(D2, "co2_measured", unknown={"channels.co2": dict.fromkeys(("channels.co2", "drift.co2"))}),
    Row(D2, "deterioration.thc_nox", unknown={"for thc and for nox": {"deterioration.factors.thc_nox": 1.1,
        "deterioration.factors.thc": None}}),
    *(Row(AHEAD, key, f"conditions.{key}", (least,), (least - 1,), missing(f"conditions.{key}"))
      for key, least in (("runs_with_regeneration", 1), ("runs_without_regeneration", 2))),
    Row("r96 rmc-c1", "category.power", _with_power, (130.1, 559.9), (129.9, 560.1), missing("engine.full_load")),
    Row("r96 rmc-g2", "category.ignition", "engine.ignition", ("spark",), ("compression",)),
    Row(G2, "category.displacement", unknown=missing("engine.displacement_cm3")),
    Row("r96 g2 snow-thrower", "category.snow_thrower", _snow_thrower, (True,)),
    Row("r96 lsi-nrtc", "category.snow_thrower", _snow_thrower, (), (True,), also=(_AIR,)),
    Row(NRTC, "ammonia", unknown={"engine.reagent": dict.fromkeys(("engine.reagent", "channels.nh3", "drift.nh3"))}),
    Row("r96 c2 hydrogen", "hydrogen_flow", _hydrogen_flow, ("air-fuel",), ("measured",)),

    # The reference hydrogen
    Row(HYDROGEN, "reference_fuel", unknown={"[conditions.fuel_certificate]": _FUEL}),
    Row(HYDROGEN, "reference_fuel.sulphur", f"{_FUEL}.sulphur_ppm", (0.004,), (0.0041,)),
    *(Row(HYDROGEN, f"reference_fuel.{name}", f"{_FUEL}.{name}_ppm", (0.2,), (0.201,), also=("*.co_hcho_hcooh",))
      for name in ("co", "formaldehyde", "formic_acid")),
    Row(HYDROGEN, "reference_fuel.co_hcho_hcooh", _contaminated, (0.05,), (0.051,), missing(f"{_FUEL}.co_ppm")),
    Row(HYDROGEN, "reference_fuel.co_hcho_hcooh", _waived, (0.2,), (0.201,), also=("reference_fuel.co",)),

    # The map, and the engine's preparation. G2's engine idles at 1500 rpm, and has 20 Nm.
    *_justifiable("map_start", partial(_mapped, _from), (1425, 1500), (1424, 1501)),
    *_justifiable("map_end", partial(_mapped, _down_to), (13.2,), (13.3,)),
    *_justifiable("map_no_load", _no_load, (15,), (14.9,)),
    Row(D2, "map_no_load", unknown=missing("conditions.map_no_load_s")),
    Row(G2, "map_torque", "conditions.map_torque_nm", (20, 21.05), (19.99, 21.06)),
    Row(G2, "warmed_up", "conditions.warmed_up", (True,), (False,), missing("conditions.warmed_up")),
    Row("r96 rmc-g2", "preconditioning_cycles", rows.conditions("preconditioning_cycles", "warmed_up"),
        ((0.5, False), (0.5, None)), ((0.49, False),),
        {"conditions.warmed_up": {"conditions.preconditioning_cycles": 0.49, "conditions.warmed_up": None}}),
    rows.listed("r96 lsi-nrtc installed", "coolant_k", 350, 365),
    rows.listed("r96 lsi-nrtc installed", "oil_k", 360, 390),

    # Transient and ramped cycles
    rows.stall(NRTC, 10, 2), rows.analyser_range(NRTC, 100), rows.continuous(NRTC),
    *rows.cold_and_hot(NRTC, "r96 nrtc cold"),
    rows.delay(NRTC, "nox", 10), rows.delay(NRTC, "nh3", 20),
    rows.rate(NRTC, "logging_rate", "nox", 1, ("logging_rate.gases",)),
    Row(AHEAD, "logging_rate.gases", _gases_at, ((2, None), (1.25, 4)), ((1.24, 4), (1.98, 1))),
    Row(NRTC, "logging_rate.gases", unknown=missing(_RISE)),
    Row("r96 rmc-g2", "lead_in", "conditions.lead_in_s", (5, 10), (4.9, 10.1)),
    Row(NRTC, "nh3_line_temperature", "channels.nh3_line_temperature", (383, 464.15), (382.4, 464.6),
        missing("channels.nh3_line_temperature")),
    in_mode("r96 rmc-d2 droop", "governed_speed", "speed", 100, 101, (1980, 2120), (1979.9, 2120.1)),

    # Discrete modes. D2's second mode runs from 600 to 1200 s at 2000 rpm and 716.2 Nm, and G2's from 180 to 360 s.
    rows.mode_order(D2), rows.analyser_range(D2, 610),
    rows.stall(D2, 610, 2)._replace(unknown={"a log of the speed": Case.as_rows}),
    Row(D2, "mode.2.time", _second_mode, (599,), (598,)), Row(G2, "mode.2.time", _second_mode, (179,), (178,)),
    Row(D2, "mode.time", unknown={"a log over time": Case.as_rows}),
    Row(D2, "mode.sampling_time", "test.averaging_s", (60, 180), (59, 181)),
    Row(G2, "mode.sampling_time", "test.averaging_s", (120, 180), (119,)),
    in_mode(D2, "mode.2.speed", "speed", 900, 901, (1980, 2020), (1979.9, 2020.1)),
    in_mode(D2, "mode.2.speed", "speed", 600, 900, (1700,), ()),
    in_mode(D2, "mode.2.torque", "torque", 900, 901, (697.2, 735.2), (697, 735.4)),
    in_mode(G2, "mode.2.speed", "speed", 240, 241, (3564, 3636), (3563.9, 3636.1)),
    in_mode(G2, "mode.2.speed", "speed", 180, 240, (3000,), ()),
    in_mode("r96 d2 droop", "mode.2.speed", "speed", 900, 901, (1980, 2120), (1979.9, 2120.1)),
    Row("r96 d2 droop", "mode.3.speed", _simulated, (2030, 2070), (2029.9, 2070.1)),
    in_mode("r96 g2 droop", "mode.2.speed", "speed", 240, 241, (3564, 3816), (3563.9, 3816.1)),
    in_mode("r96 g1 droop", "mode.2.speed", "speed", 240, 241, (3024.1, 3248.9), (3023.9, 3249.1)),  # 85 % of those
    *_idle(G2, "mode.6.speed", 960), _idle("r96 g2 droop", "mode.6.speed", 960)[0],
    Row(D2, "logging_rate", lambda case, hz: case.at_rate(hz, "nh3", more_s=-1.5), (1,), (0.98,),
        {"a log over time": Case.as_rows}),
    Row(D2, "filter_sampling", rows.conditions("filter_sampling_s", "filter_bypass"), (([60] * 5, False),),
        (([59.9] * 5, False), ([19.9] * 5, None)),
        {"filter_bypass": {_TIMES: [59.9] * 5, "conditions.filter_bypass": None}}),
    Row("r96 c1 points", "mode.9.time", _point_lasts, (179,), (178,)),
    Row(D2, "filter_sampling", _TIMES, ([20] * 5,), ([20] * 4 + [19.9],), {"5 or more": {_TIMES: [60] * 4}}),
    Row("r96 d2 filters", "filter_sampling", _TIMES, ([60] * 5,), ([59.9] + [60] * 4,), missing(_TIMES)),

    # Dilution and filters
    rows.online_control("r96 nrtc partial-flow"), rows.hepa_filter(D2), *rows.conditioning_room(AHEAD),
    rows.cvs_temperature(NRTC), rows.subsonic_venturi("r96 g2 ssv"), rows.listed("r96 g2 bags", "hc_bag_k", 453, 475),
    Row("r96 g2 pdp", "pump_inlet", "channels.cvs_pressure", (94,), (93.9,),
        missing("conditions.pump_inlet_calibrated_kpa") | missing("channels.cvs_pressure")),
    *rows.proportionality("r96 nrtc partial-flow"), *rows.dilution(D2, NRTC), *rows.face_velocity(NRTC, 0),
    Row(NRTC, "least_dilution", "conditions.max_exhaust_kg_per_h", (None, 9000)),  # The test's own highest flow counts.
    *(Row(DILUTE, f"proportionality.{name}", _scattered(name), (3.45,), (3.55,), {name: f"channels.{name}"})
        for name in ("filter_flow", "bag_flow")),
    Row("r96 g2 bags", "proportionality.bag_flow", _scattered_in_mode, (3.45,), (3.55,),
        {"bag_flow": "channels.bag_flow", "is sampled": lambda case: case.during(180, 360, bag_flow=0)}),
    Row("r96 c1 points", "control_point.1.filter_sampling", "control_points.1.filter_sampling_s", (60,), (59.9,),
        missing("control_points.1.filter_sampling_s")),
    Row(NRTC, "reference_filters", _REFERENCES, ([10, -10],), ([0, 10.1],), missing(_REFERENCES)),
    Row(NRTC, "reference_filters", _loaded("reference_filters_ug"), ((0.2, [20, 0]),), ((0.2, [20.1, 0]),),
        {"particulates.filter": {_REFERENCES: [15, 0], "particulates.filter.after_mg": None}}),
    Row(NRTC, "filter_conditioning_before", _loaded("filter_conditioning_before_min"), ((0.399, 30), (0.4, 60)),
        ((0.4, 59.9),)),
    # 0.353 µg/mm2 are 400.3 µg on a stain of 38 mm.
    Row(NRTC, "filter_conditioning_after", _loaded("filter_conditioning_after_min"), ((0.4, 30), (0.401, 60)),
        ((0.401, 59.9),)),
    Row(NRTC, "filter_efficiency", _loaded("filter_efficiency_pct"), ((0.401, 98),), ((0.401, 97.9), (0.4, 99.6))),
    # Water's saturation pressure is 2.621 kPa at 295 K, of which 37 % saturate at 279.64 K and 53 % at 284.98 K.
    Row(NRTC, "weighing_room.humidity", _in_room, ((295, 279.7), (295, 284.9)), ((295, 279.58), (295, 285.05)),
        {"dew_point_k": _BALANCE}, ("weighing_room.dew_point",)),
    Row(DILUTE, "background_share", _background, (0.495,), (0.505,),
        {"conditions.hepa_filter": lambda case: _background(case, 0.6).without("conditions.hepa_filter")}),

    # The control area, with the tolerances of a mode: 19.8 rpm, and 20 Nm. 30 % of the power are 400 Nm at 1500 rpm.
    Row(POINTS, "control_point.1.area", _point,
        ((_A - 19, 800), (N_HI + 19, 400), (1500, 381), (2000, 281), (1500, 1019)),
        ((_A - 21, 800), (N_HI + 21, 400), (1500, 379), (2000, 279), (1500, 1021)),
        missing("control_points.1.speed_rpm")),
    Row(POINTS, "control_point.1.area", _declared_a, (_A / 1.0299,), (_A / 1.0301,)),
    Row("r96 rmc-d2 points", "control_point.1.area", _point, ((2000, 459), (2020, 974)),
        ((2000, 458), (2000, 975), (2021, 600), (1979, 600))),
    *(Row(POINTS, f"control_point.1.{name}", f"{_PM}.{name}", (most,), (1.01 * most,))
      for name, most in {"nox": 0.8, "co": 7, "thc": 0.38, "pm": 0.03, "pn": 2e12}.items()),
    Row("r96 rmc-c1 small points", "control_point.1.thc_nox", f"{_PM}.nox", (14.95,), (14.96,)),
    Row(POINTS, "control_points", unknown={"[control_points.1]": "control_points",
        "engine.electronic_control": dict.fromkeys(("control_points", "engine.electronic_control"))}),

    # Durability, over 8000 h. 1.5 g/kWh of HC and NOx allow 9.23 of CO.
    rows.served("r96 nrtc aged", "tests", None, ([0, 8000], [0, 4000, 7999]), ([0, 7999],)),
    rows.served("r96 nrtc aged", "service", None, ([0, 1000, 2000],), ([0, 1000, 1999], [1, 1000, 2000])),
    rows.served("r96 nrtc aged", "middle", None, ([0, 1000, 3000],), unknown=[0, 2040, 3000]),
    rows.aged_to("r96 nrtc aged", 8000, "nox", 0.39, 0.4, 0.401), _spacing("r96 g2 aged"),
    Row("r96 lsi-nrtc alternative", "durability.thc_nox_co", _trade_off, (9.2,), (9.3,)),

    # 2002/88/EC. The second mode runs from 180 to 360 s at 3600 rpm and 15 Nm. 19 kW are 50.4 Nm.
    Row(SMALL_G2, "power", _with_torque, (50.3,), (50.5,),
        {"engine.full_load": dict.fromkeys(("engine.full_load", "engine.rated_power_kw"))}),
    rows.mode_order(SMALL_G2), rows.analyser_range(SMALL_G2, 300), _spacing("2002-88 g2 aged"),
    rows.stall(SMALL_G2, 190, 2)._replace(unknown={"a log of the speed": Case.as_rows}),
    Row(SMALL_G2, "mode.2.time", _second_mode, (179,), (178,)),
    Row(SMALL_G2, "mode.time", unknown={"a log over time": Case.as_rows}),
    in_mode(SMALL_G2, "mode.2.speed", "speed", 240, 360, (3528, 3672), (3527.9, 3672.1)),
    in_mode(SMALL_G2, "mode.2.torque", "torque", 240, 360, (14.26, 15.74), (14.24, 15.76)),
    in_mode(SMALL_G2, "mode.speed_peaks", "speed", 300, 301, (3420, 3780),
        (3419, 3781))._replace(unknown={"a log of the speed": Case.as_rows, **missing("engine.full_load")}),
    in_mode("2002-88 g2 speed-control", "mode.2.speed", "speed", 300, 301, (3564, 3636), (3563.9, 3636.1)),
    in_mode("2002-88 g2 speed-control", "mode.2.torque", "torque", 240, 360, (14.61, 15.39), (14.59, 15.41)),
    *_idle(SMALL_G2, "mode.6.speed", 960), _background_drift("co2", 100), _background_drift("nox", 5),
    rows.listed(SMALL_G2, "nox_path_k", 328, 473),
    Row("2002-88 g2 bags", "dilution_ratio", _diluted_by, (4.01,), (3.99,)),
    Row("2002-88 g2 bags", "dilution_ratio", _only_fuel_flow, (4,), (3.99,), {"dilution_ratio": "channels.air_flow"}),

    Row("r101 nedc", "range.co", "drift.co.full_scale", (16.67,), (16.66,)),  # Its bag holds 16.667 ppm.
]
# fmt: on
