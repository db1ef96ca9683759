"""Bounds as R49 prints them: the 07 series' Annexes 4, 7 and 15; and for the ESC, ELR and ETC, COM(2003) 522."""

from functools import partial

import numpy as np

from tests.dynostream.procedure import rows
from tests.dynostream.procedure.rows import Row, Span, channel, condition, in_mode, missing, optional
from tests.lab.engines import ENGINE
from tests.lab.lawful_case import Case
from tests.lab.lawful_parts import DIESEL, ROOM, full_flow, partial_flow, raw

SPANS, ROWS = {}, []
_OTHER_NOX = "fuel_ratios.others.2.per_kwh.nox"
_BALANCE, _REFERENCES = "particulates.balance_after", "conditions.reference_filters_ug"


def _drawn_off(case, pct_and_returned):
    pct, returned = pct_and_returned
    sample_kg = pct / 100 * float(case.series("dilute_flow").sum() * case.time_s[1])
    return case.given({"particulates.sample_kg": sample_kg, "conditions.sample_returned": returned})


def _counted(case, pct, with_filter=True):
    """The counter draws off this % of the tunnel's flow, beside the 0.25 % of the filter."""
    case = _drawn_off(case, (0.25, False)).given(
        {"particle_number.draw_kg_per_h": 36 * pct * float(case.series("dilute_flow")[0])}
    )
    return (
        case
        if with_filter
        else case.without("particulates").given({"dilution.meter": "cfv", "conditions.hepa_filter": True})
    )


def _ends_at(case, rpm, steep_governor=None):
    """n_hi is 2031.07 rpm, of which 102 % are 2071.7."""
    curve = [*ENGINE["full_load"][:2], [rpm, 10 * (2100 - rpm)]]
    return case.given({"engine.full_load": curve, "engine.steep_governor": steep_governor})


def _started(case, starter_motor):
    return case.later(14).given({"test.engine_start_s": 16, "conditions.starter_motor": starter_motor})


def _naturally_aspirated(case, ventilation, aspiration="natural"):
    return case.given({"engine.aspiration": aspiration, "crankcase.ventilation": ventilation})


def _mapped_to(case, steep_governor):
    """The map ends at 2020 rpm, with 81 % of the maximum power."""
    engine = DIESEL | {"full_load": [*ENGINE["full_load"][:2], [2020, 800]], "steep_governor": steep_governor}
    test = case.tables["test"]
    return raw(test["regulation"], "whsc", engine, {"own": {"nox": 2}}, hz=2, keys={"crankcase.ventilation": "closed"})


def _harmonised(series):
    whsc, whtc, dilute = f"{series} whsc full-flow", f"{series} whtc gas", f"{series} whsc dilute"
    SPANS[whsc] = [
        condition("charge_air_k", 315, 325), condition("charge_coolant_k", 293),
        condition("charge_air_drop_kpa", None, 10),
        condition("intake_restriction_kpa", 3.7, 4.3), condition("back_pressure_kpa", 16, 20),
        condition("fuel_temperature_k", 308, 314), condition("preconditioning_min", 10), condition("soak_min", 4, 6),
        condition("lead_in_s", None, 60), condition("drift_check_min", None, 30), condition("probe_temperature_k", 343),
        condition("dilution_running_min", 10), condition("residence_s", 1, 5),
        condition("filter_conditioning_before_min", 60), condition("filter_conditioning_after_min", 60),
        condition("filter_out_h", None, 8), condition("filter_efficiency_pct", 99),
        condition("filter_diameter_mm", 45.9, 47.1), condition("filter_stain_mm", 38),
        Span("reference_filters_time", "conditions.reference_filters_h", None, 12),
        channel("hc_line_temperature", 453, 473), channel("nh3_line_temperature", 453, 473),
        channel("filter_temperature", 315, 325), channel("diluent_temperature", 293, 325),
        Span("weighing_room.dew_point", f"{_BALANCE}.dew_point_k", 281.5, 283.5, _BALANCE),
        condition("map_logging_hz", 1), condition("weighing_room_stable_min", 60),
        condition("exhaust_flow_response_s", None, 10), condition("reference_filters_age_days", None, 366),
        optional("manifold_pressure_accuracy_kpa", None, 1), optional("crankcase_pressure_accuracy_kpa", None, 0.01),
        optional("after_treatment_pipe_diameters", 4), optional("probe_to_outlet_mm", 500),
        optional("map_warm_up_pct", -2, 2), condition("cranking_overrun_s", None, 1),
        Span("cranking_speed", "conditions.cranking_speed_rpm", 150, 250),
        *rows.AGEING,
    ]  # fmt: skip
    SPANS[f"{series} whtc"] = [
        condition("soak_min", 9, 11),
        condition("residence_s", 0.5, 5),
        optional("command_rate_hz", 5),
        optional("counter_signal_error_pct", -0.1, 0.1),
        optional("counter_signal_rate_hz", 1),
        Span("weighing_room.temperature", f"{_BALANCE}.temperature_k", 294, 296, _BALANCE),
    ]
    SPANS[dilute] = [condition("bag_analysis_min", None, 30), condition("background_analysis_min", None, 60)]
    SPANS[f"{series} whsc double"] = [condition("secondary_residence_s", 0.5)]
    SPANS[f"{series} whsc look-ahead"] = [*rows.LOOK_AHEAD, condition("exhaust_flow_response_s", None, 5)]
    regeneration, flow = "conditions.regeneration", "conditions.max_exhaust_kg_per_h"
    factors = dict.fromkeys(("nox", "co", "thc", "pm", "pn"), 1.01)
    return [
        rows.stall(whsc, 100, 1.5), rows.analyser_range(whsc, 100), rows.continuous(whsc),
        rows.delay(whsc, "nox", 10), rows.delay(whsc, "nh3", 20), rows.delay(dilute, "nox", 20),
        rows.rate(whsc, "logging_rate", "fuel_flow", 2), rows.rate(dilute, "logging_rate", "thc", 2),
        rows.rate(whsc, "logging_rate.other", "torque", 1),
        rows.map_sweep(whsc), rows.low_back_pressure(whsc), *rows.after_treatment(whsc), *rows.face_velocity(whsc, 0.5),
        *rows.cold_and_hot(whtc, f"{series} whtc cold"), *rows.proportionality(f"{series} whsc"),
        rows.steady_flow(whsc, "filter_flow", 2.5), rows.steady_flow(dilute, "bag_flow", 2.5),
        *rows.dilution(f"{series} whsc", whsc),
        Row(whsc, "least_dilution", unknown=missing(flow)), Row(whsc, "primary_dilution", unknown=missing(flow)),
        Row(whsc, "map_end", _mapped_to, (True,), (False,),
            {"engine.steep_governor": lambda case: _mapped_to(case, None)}),
        Row(whsc, "crankcase", _naturally_aspirated, ("closed",), ("routed",),
            {"engine.aspiration": lambda case: _naturally_aspirated(case, "routed", None)}),
        Row(whsc, "regeneration", "regeneration", ({"occurred": False, "factors": factors},), (), {
            regeneration: regeneration, "[regeneration]": {regeneration: "periodic"},
            "[regeneration] for pm": {regeneration: "periodic", "regeneration": {"occurred": False, "factors": factors},
                "regeneration.factors.pm": None},
        }),
        Row(whsc, "samples_drawn_off", _drawn_off, ((0.499, False), (2, True)), ((0.501, False),),
            {"conditions.sample_returned": lambda case: _drawn_off(case, (0.501, None)),
                **missing("particulates.sample_kg")}),
        Row(whsc, "reference_filters", _REFERENCES, ([10, -10],), ([0, 10.1], [-10.1]),
            {"2 or more": {_REFERENCES: [1]}}),
        Row(whsc, "samples_drawn_off", _counted, (0.249,), (0.251,), missing("particle_number.draw_kg_per_h")),
        Row(whsc, "samples_drawn_off", partial(_counted, with_filter=False), (0.499,), (0.501,)),
        Row(whsc, "map_end", _ends_at, (2072,), (), {"1.02 n_hi": lambda case: _ends_at(case, 2071)}),
        Row(whsc, "map_end", lambda case, steep: _ends_at(case, 2071, steep), (True,)),
        Row(whtc, "engine_start", _started, (True,), (False,)),
        Row(f"{series} whsc", "exhaust_flow_response", rows.conditions("exhaust_flow_response_s", "look_ahead"),
            ((0.3, None),), ((0.301, False), (5.01, None)), {"look_ahead": {"conditions.exhaust_flow_response_s": 5}}),
        rows.subsonic_venturi(f"{series} whsc venturi"), rows.cvs_temperature(whsc), rows.hepa_filter(whsc),
        rows.online_control(f"{series} whsc"), rows.delay(whsc, "air_flow", 10), *rows.conditioning_room(whsc),
        rows.listed(whsc, "nox_path_k", 328, 473), rows.listed(f"{series} whsc bags", "hc_bag_k", 453, 475),
    ]  # fmt: skip


def _conditioned(case, seconds):
    return case.in_modes([(mode, seconds if mode == 13 else end - start) for mode, start, end in case.runs()])


def _repeated(case, last_s=180):
    """The first sequence lasts 1680 s, and mode 2 of the second runs from 1920 s."""
    sequence = [(mode, 240 if mode == 1 else 120) for mode in range(1, 13)]
    return case.in_modes([*sequence, (13, 120), *sequence, (13, last_s), (14, 120), (15, 120), (16, 120)])


def _off_in_repeat(case, rpm):
    case = _repeated(case)
    return case.during(1950, 1951, speed=case.series("speed")[1950] + rpm)


def _with_points(case, gap_rpm):
    """So many that the curve stays the same."""
    curve = [[rpm, 1000] for rpm in range(600, 2000, gap_rpm)] + ENGINE["full_load"][1:]
    return case.given({"engine.full_load": curve, "conditions.speeds_from_power_test": None})


def _sampling_times(case, idle_s):
    """Idle has a weight of 0.15."""
    return case.given({"conditions.filter_sampling_s": [idle_s, *case.tables["conditions"]["filter_sampling_s"][1:]]})


def _in_room(case, kelvins):
    """Without reference filters, which could excuse the room."""
    room = ROOM | {"temperature_k": kelvins[0], "dew_point_k": kelvins[1]}
    return case.given({_BALANCE: room, _REFERENCES: None})


def _first_step(case, start_s, end_s):
    case = case.during(0, 45, mode=0, torque=100, smoke=0.025)
    return case.during(start_s, end_s, mode=1, torque=1000, smoke=0.25)


def _off_speed(start_s):
    return lambda case, rpm: case.during(start_s, start_s + 1, speed=case.series("speed")[0] + rpm)


def _load_steps(elr):
    """The first step runs from 20 to 30 s, and the second from 50 s."""

    def with_pauses(case):
        """Each mode but the first of a speed begins where the step before it ended."""
        return case.marked().given({f"modes.{mode}.start_s": 30 * (mode - 1) for mode in range(2, 13) if mode % 3 != 1})

    def swapped(case, first):
        return case.during(20, 30, mode=first).during(50, 60, mode=3 - first)

    def changing(case, seconds):
        """The fourth step follows the third, which ends at 90 s, after this long."""
        time_s, cut = case.time_s, round(20 * (seconds - 20))
        rows = np.r_[: np.searchsorted(time_s, 95), np.searchsorted(time_s, 95) + max(0, -cut) : len(time_s)]
        return case.of_rows(np.sort(np.r_[rows, np.full(max(0, cut), np.searchsorted(time_s, 95))]))

    def picked(case, rpm):
        return case.during(325, 326, speed=1400 + rpm)

    marks = {"modes that mark only the steps": with_pauses}
    no_speed = {"a log of speed": "channels.speed"}
    return [
        Row(elr, "smoke.step_time", lambda case, s: _first_step(case, 20, 20 + s), (9, 11), (8.95, 11.05), marks,
            ("mode.1.time",)),
        Row(elr, "smoke.pause_time", lambda case, s: _first_step(case, 40 - s, 50 - s), (18, 22), (17.95, 22.05),
            marks),
        Row(elr, "smoke.early_speed", _off_speed(22), (-149.9, 149.9), (-150.1, 150.1), no_speed),
        Row(elr, "smoke.speed", _off_speed(23), (-19.9, 19.9), (-20.1, 20.1), no_speed),
        Row(elr, "smoke.speed", _off_speed(49), (19.9,), (20.1,)),
        in_mode(elr, "smoke.pause_torque", "torque", 49, 50, (80, 120),
            (79.9, 120.1))._replace(unknown={"torque": "channels.torque"}),
        Row(elr, "smoke.speed", _off_speed(19), (19.9,), (20.1,)),
        Row(elr, "smoke.speed", picked, (39.9,), (40.1,)),
        in_mode(elr, "smoke.pause_torque", "torque", 109, 110, (120,), (120.1,)),
        in_mode(elr, "smoke.picked_torque", "torque", 289, 290, (80, 500), (79.9,)),
        Row(elr, "smoke.change_time", changing, (18, 44), (17.95, 44.05)),
        Row(elr, "mode.order", swapped, (1,), (2,), also=("smoke.pause_time", "smoke.change_time")),
    ]  # fmt: skip


def _reference_fuel(case, name, inside, outside, shares):
    """`shares` gives the whole gas for a share of this component."""

    def mixed(case, pct):
        return case.given({"fuel.gas_pct": shares(pct), "engine.gas_range": None})

    return Row(case, f"reference_fuel.{name}", mixed, inside, outside, missing("fuel.gas_pct"), ("reference_fuel.*",))


def _g25(case):
    return [
        _reference_fuel(case, "CH4", (84, 88), (83.9, 88.1), lambda pct: {"CH4": pct, "N2": 100 - pct}),
        _reference_fuel(case, "N2", (12, 16), (11.9, 16.1),
            lambda pct: {"CH4": 100 - pct, "N2": pct})._replace(unknown={}),
        _reference_fuel(case, "rest", (1,), (1.1,),
            lambda pct: {"CH4": 86 - pct, "N2": 14, "C2H6": pct})._replace(unknown={}),
    ]  # fmt: skip


def _reference_fuels(series):
    """The 04 series, Annexes 6 and 7."""
    gr, g23, a, b = (f"{series} etc {name}" for name in ("GR", "G23", "A", "B"))
    found = [
        (gr, "C2H6", (11, 15), (10.9, 15.1), lambda pct: {"CH4": 100 - pct, "C2H6": pct}),
        (a, "C3", (48, 52), (47.9, 52.1), lambda pct: {"C3H8": pct, "C4H10": 100 - pct}),
        (b, "C4", (13, 17), (12.9, 17.1), lambda pct: {"C3H8": 100 - pct, "C4H10": pct}),
        (a, "olefins", (12,), (12.1,), lambda pct: {"C3H8": 50 - pct, "C3H6": pct, "C4H10": 50}),
        (gr, "CH4", (84, 89), (83.9, 89.1), lambda pct: {"CH4": pct, "C2H6": 100 - pct}),
        (g23, "CH4", (91.5, 93.5), (91.4, 93.6), lambda pct: {"CH4": pct, "N2": 100 - pct}),
        (g23, "N2", (6.5, 8.5), (6.4, 8.6), lambda pct: {"CH4": 100 - pct, "N2": pct}),
        (a, "C4", (48, 52), (47.9, 52.1), lambda pct: {"C3H8": 100 - pct, "C4H10": pct}),
        (b, "C3", (83, 87), (82.9, 87.1), lambda pct: {"C3H8": pct, "C4H10": 100 - pct}),
        (b, "olefins", (14,), (14.1,), lambda pct: {"C3H8": 85, "C4H8": pct, "C4H10": 15 - pct}),
    ]
    return [*_g25(f"{series} etc G25"), *(_reference_fuel(*each)._replace(unknown={}) for each in found)]


def _european(series):
    esc, elr, etc = (f"{series} {cycle}" for cycle in ("esc", "elr", "etc"))
    filters = [
        condition("filter_conditioning_before_min", 60), condition("filter_conditioning_after_min", 60, 4800),
        condition("filter_out_h", None, 8), condition("filter_efficiency_pct", 95), condition("filter_stain_mm", 37),
        condition("filter_diameter_mm", 45.9),  # The least that a filter of nominally 47 mm measures.
        condition("filter_pressure_rise_kpa", None, 25),
        Span("reference_filters_time", "conditions.reference_filters_h", None, 4),
        channel("filter_temperature", None, 325),
        channel("filter_face_velocity", 0.35, 0.8), channel("hc_line_temperature", 453, 473),
    ]  # fmt: skip
    SPANS[esc] = [
        condition("charge_air_k", 315, 325), condition("charge_coolant_k", 293),
        condition("intake_restriction_kpa", 3.9, 4.1),
        condition("back_pressure_kpa", 19, 21), condition("exhaust_volume_l", 60, 140),
        condition("fuel_temperature_k", 308, 314),
        condition("probe_temperature_k", 343), condition("filter_sampling_end_s", None, 5), *filters,
        optional("after_treatment_pipe_diameters", 4), optional("filter_gap_mm", None, 100),
    ]  # fmt: skip
    SPANS[etc] = [
        condition("bag_analysis_min", None, 20), condition("background_analysis_min", None, 20),
        condition("filter_return_min", None, 60), condition("map_logging_hz", 1), optional("command_rate_hz", 5),
        *filters,
    ]  # fmt: skip
    SPANS[f"{etc} GR"] = [condition("preconditioning_cycles", 2), condition("run_in_co_change_pct", None, 25)]
    SPANS[elr] = [
        condition("lead_in_s", 18, 22),
        condition("opacimeter_zero_pct", -1, 1),
        condition("opacimeter_span_pct", 99, 101),
    ]

    def fuel(specified):
        return lambda case, k: case.given(
            {"conditions.fuel_temperature_specified_k": specified, "conditions.fuel_temperature_k": k}
        )

    def references(case, mean_ug, paired=False):
        keys = {_REFERENCES: [mean_ug + 9, mean_ug - 9], "conditions.filter_stain_mm": 37}
        return case.given(keys | {"conditions.reference_filters_paired": paired})

    def with_backup(case, mean_ug):
        return references(case, mean_ug, None).given({"particulates.backup_filter.gain_mg": 0.001})

    def background(case, ppm):
        return case.during(case.time_s[-30], case.time_s[-1] + 1, tunnel_air_co2=400 + ppm)

    return [
        Row(elr, "fuel_temperature", fuel(None), (306, 316), (305.9, 316.1)),
        Row(elr, "fuel_temperature", fuel([300, 310]), (306,), (305.9,)),
        Row(elr, "smoke.physical_response", "smoke.physical_response_s", (0.2,), (0.201,)),
        Row(elr, "smoke.electrical_response", "smoke.electrical_response_s", (0.05,), (0.051,)),
        *_load_steps(elr), rows.mode_order(esc), rows.analyser_range(esc, 230),
        Row(esc, "nox_control_point.conditioning", _conditioned, (179,), (178,), {"a log over time": Case.as_rows}),
        Row(esc, "filter_sampling", _sampling_times, (60,), (59.9,),
            {"for 13 modes": {"conditions.filter_sampling_s": [60] * 12}}),
        Row(esc, "dilution_ratio", partial_flow, (4.01,), (3.99,)),
        Row(f"{esc} full-flow", "dilution_ratio", full_flow, (4.01,), (3.99,)),
        Row(f"{esc} tracer", "background_drift.co2", background, (100,), (101, -101),
            {"conditions.background_co2_ppm": lambda case: case.constants(tunnel_air_co2=400)}),
        # 5 % of 0.5 mg, and 7.5 % for a pair, on the 1075 mm2 of a 37 mm stain.
        Row(esc, "reference_filters", references, (25, -25), (25.1, -25.1), missing(_REFERENCES)),
        Row(esc, "reference_filters", with_backup, (37.5,), (37.6,)),
        Row(esc, "reference_filters", partial(references, paired=True), (37.5,), (37.6,)),
        Row(esc, "reference_filters", partial(references, paired=None), (25,), (37.6,),
            {"reference_filters_paired": lambda case: references(case, 25.1, None)}),
        Row(esc, "weighing_room.temperature", _in_room, ((292, 280), (298, 285)), ((291.9, 280), (298.1, 285)),
            {"balance_before": _BALANCE}),
        Row(esc, "weighing_room.dew_point", _in_room, ((293, 279.5), (297, 285.5)), ((293, 279.4), (297, 285.6))),
        # Water's saturation pressure is 2.621 kPa at 295 K, of which 37 % saturate at 279.64 K and 53 % at 284.98 K.
        Row(esc, "weighing_room.humidity", _in_room, ((295, 279.7), (295, 284.9)), ((295, 279.58), (295, 285.05)),
            {"dew_point_k": f"{_BALANCE}.dew_point_k"}),
        rows.stall(etc, 100, 1.5), rows.map_sweep(etc, or_in_minutes=False), rows.delay(etc, "nox", 20),
        rows.rate(etc, "logging_rate", "nox", 2), rows.rate(etc, "logging_rate.other", "dilute_flow", 1),
        rows.continuous(f"{etc} screening"), rows.steady_flow(etc, "filter_flow", 5),
        Row(esc, "nox_control_point.conditioning", _repeated, (179,), (178,)),
        Row(esc, "mode.2.repeat.1.speed", _off_in_repeat, (49.9,), (50.1,)),
        Row(esc, "map_points", _with_points, (250,), (), {"engine.full_load": lambda case: _with_points(case, 251)}),
        Row(f"{esc} tracer", "background_drift.nox", "conditions.background_nox_ppm", ([1, 6],), ([1, 6.1],)),
        rows.cvs_temperature(etc),
        Row(f"{etc} GR", "fuel_ratios", unknown={"fuel_ratios.others": "fuel_ratios"}),
        Row(f"{etc} GR", "fuel_ratios.2.nox", _OTHER_NOX, (2,), (2.001,)),
        *rows.proportionality(f"{etc} partial-flow"), *_reference_fuels(series),
    ]  # fmt: skip


def _dual_fuel_flow(case, method):
    return case.logged(**{"lambda": 1.5}).given({"methods.exhaust_flow": method})


def _briefly(found):
    """For bounds that another series has too, one value on either side will do for each check."""
    first = {row.check: row for row in reversed(found)}.values()
    return [
        row._replace(inside=row.inside[:1], outside=row.outside[:1], unknown={} if row.outside else row.unknown)
        for row in first
    ]


_APPROVED = "conditions.partial_flow_approved"
_AGED, _DENSITY = "r49-07 whsc aged", "fuel.density_kg_per_l"
ROWS += [
    *_european("r49-04"), *_harmonised("r49-07"), *_briefly(_g25("r49-07 whtc G25")),
    Row("r49-05 etc GR", "fuel_ratios.2.nox", _OTHER_NOX, (1.818,), (1.819,)),  # with a deterioration factor of 1.1
    Row("r49-04 etc ethanol", "reference_fuel.density", _DENSITY, (0.795, 0.815), (0.794, 0.816), missing(_DENSITY)),
    Row("r49-07 whtc dual-fuel", "dual_fuel_flow", _dual_fuel_flow, ("measured",), ("air-lambda",),
        missing("channels.exhaust_flow")),
    Row("r49-04 etc partial-flow", "partial_flow_approved", _APPROVED, (True,), (False,), missing(_APPROVED)),
    rows.served(_AGED, "service", 700_000, ([7000, 12e4, 240_000],), ([7001, 12e4, 240_000],)),
    rows.served(_AGED, "middle", 700_000, ([0, 1e5, 3e5], [0, 2e5, 3e5]), unknown=[0, 97_000, 3e5]),
    rows.served(_AGED, "tests", 700_000, ([0, 1e5, 3e5],), ([0, 3e5], [0, 0, 3e5])),
    *(rows.served(_AGED, "service", life, ([0, 9e4, km],), ([0, 9e4, km - 1],))
      for life, km in ((160_000, 160_000), (300_000, 188_000), (700_000, 233_000))),
    rows.aged_to(_AGED, 700_000, "nox", 0.39, 0.4, 0.4001),
]  # fmt: skip
