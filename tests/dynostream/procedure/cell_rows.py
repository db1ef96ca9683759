"""How the cell is built and the samples are drawn: bounds that the regulations share, each as its own text has it."""

import numpy as np

from tests.dynostream.procedure.rows import Row, conditions, delay, missing
from tests.lab.lawful_gaps import choked
from tests.lab.lawful_parts import exhaust, with_options
from tests.lab.lawful_r49 import by_venturi

WHSC, TRACER, ESC, ETC, NRTC = "r49-07 whsc full-flow", "r49-07 whsc tracer", "r49-04 esc", "r49-04 etc", "r96 nrtc"
OPTIONS = "r96 nrtc look-ahead"  # It has the values that are checked only where they are given.


def _key(case, check, key, inside, outside, needed=False):
    key = f"conditions.{key}"
    return Row(case, check, key, (inside,), (outside,), missing(key) if needed else {})


def _given(**keys):
    return {f"conditions.{key}": value for key, value in keys.items()}


def _approved(name, change):
    key = "equivalent_system_approved"
    return Row(name, "equivalent_system", _then(change, key), (True,), (False,), {key: change})


def _then(change, key):
    return lambda case, value: change(case).given({f"conditions.{key}": value})


def _deteriorated(case, kind):
    by = 1.0 if kind == "multiplicative" else 0.0
    return case.given({"deterioration": {"kind": kind, "factors": dict.fromkeys(("nox", "thc", "co"), by)}})


def _downward(case, engine):
    keys = {"conditions.map_downward": True, "engine.governor": engine[0], "engine.aspiration": engine[1]}
    return case.given(keys)


def _tracer_range(case, share):
    """The exhaust flow is least at idle."""
    at_idle_ppm = 5 + 1000 / 60 * 1.2943 / exhaust(case).min()
    return case.given({"conditions.tracer_full_scale_ppm": float(at_idle_ppm / share)})


def _ammonia_drift(case, run_s):
    key = "conditions.ammonia_drift_interval_h"
    unknown = {key: key, "[drift.nh3]": {key: (run_s - 3) / 3600}}
    return Row(case, "ammonia_drift_interval", key, ((run_s + 3) / 3600,), (), unknown)


def _sampled(case, pcts_and_set):
    """The flow is off 3.6 kg/h by the first % for 100 s, and then by the second."""
    first, rest, set_kg_per_h = pcts_and_set
    flow = 0.001 * (1 + np.where(case.time_s < 100, first, rest) / 100)
    return case.logged(filter_flow=flow).given({"conditions.filter_flow_set_kg_per_h": set_kg_per_h})


def _uncompensated(case, pcts):
    """The sample is off by the first % in the first second, and the tunnel by the second for a minute."""
    case = case.during(0, 1, filter_flow=0.001 * (1 + pcts[0] / 100)).logged(cvs_temperature=310)
    case = case.during(100, 160, dilute_flow=case.series("dilute_flow")[0] * (1 + pcts[1] / 100))
    return case.given({"dilution.flow_compensation": False})


_PROBE, _MIXING = conditions("probe_to_outlet_mm", "exhaust_pipe_mm"), "tracer_mixing"
_RUNS = conditions("runs_without_regeneration", "steady_between_regenerations")
_FLOW, _SET = "proportionality.filter_flow", "conditions.filter_flow_set_kg_per_h"
ROWS = [
    *(_key(case, "nox_converter", "nox_converter_k", 328.01, 328, True) for case in (WHSC, ETC, "2002-88 g2 bags")),
    *(_key(case, "nox_bag", "nox_bag_k", 290.01, 290, True) for case in ("r49-07 whsc bags", "r96 g2 bags")),
    Row("r96 g2 bags", "nox_bag", unknown={"nox_bag_dew_point_k": "conditions.nox_bag_dew_point_k"}),
    *(_key(case, "filter_material", "filter_material", "ptfe-coated-glass-fibre", "other")
      for case in (WHSC, ESC, NRTC)),
    *(_key(f"{case} dried", "chemical_dryer", "chemical_dryer", False, True) for case in ("r49-07 whsc", ESC, NRTC)),
    _key("2002-88 g2", "mixing_chamber_pipe", "mixing_chamber_pipe_mm", 610, 609.9),
    *(_key(case, "ageing_breakdown", "ageing_breakdown", False, True) for case in (WHSC, NRTC)),
    Row(WHSC, "deterioration.nh3", unknown={"nh3": "deterioration.factors.nh3"}),
    _key(WHSC, "runs_with_regeneration", "runs_with_regeneration", 1, 0),
    Row(WHSC, "runs_without_regeneration", _RUNS, ((2, False), (1, True)), ((1, False), (0, None)),
        {"steady_between_regenerations": _given(runs_without_regeneration=1)}),
    Row(WHSC, "probe_to_outlet", _PROBE, ((600, 200),), ((599.9, 200), (499.9, None)),
        missing("conditions.exhaust_pipe_mm")),
    Row(ESC, "probe_to_outlet", _PROBE, ((500, 100),), (), {"further upstream": _given(probe_to_outlet_mm=499.9)}),
    *(_key(case, "map_downward", "map_downward", False, True) for case in (ETC, NRTC)),
    Row(WHSC, "map_downward", _downward, ((False, "supercharged"),), ((True, "supercharged"),),
        {"engine.governor": lambda case: _downward(case, (None, "supercharged"))}),

    Row(TRACER, _MIXING, conditions("tracer_mixing_mm", "exhaust_pipe_mm", "tracer_mixing_verified"),
        ((3000, 100, False), (1000, 30, False), (500, 100, True)), ((2999, 100, False), (999, 30, False)),
        {"tracer_mixing_verified": _given(tracer_mixing_mm=2999)}),
    Row(TRACER, "tracer_range", _tracer_range, (0.999,), (1,), missing("conditions.tracer_full_scale_ppm")),
    *(Row(case, "tracer_background", unknown=missing("channels.tracer_background"))
      for case in (TRACER, f"{NRTC} tracer")),
    delay(TRACER, "tracer", 10), _ammonia_drift(TRACER, 1895), _ammonia_drift(f"{NRTC} tracer", 1240),

    Row(WHSC, _FLOW, _sampled, ((2.49, -2.49, 3.6),), ((2.51, 2.51, 3.6), (2.51, -2.51, None)),
        {_SET: lambda case: _sampled(case, (2.49, -2.49, None))}),
    Row(WHSC, _FLOW, _uncompensated, ((2.49, 0), (0, 4)), ((2.51, 0),)),

    *(Row(case, "after_treatment_distance", "conditions.after_treatment_distance_mm", (800, 1200), (799.9, 1200.1),
          missing("conditions.after_treatment_distance_specified_mm")) for case in (WHSC, OPTIONS)),
    Row(WHSC, "coolant", "conditions.coolant_k", ([350, 365],), ([349.9, 360], [355, 365.1])),
    Row(WHSC, "crankcase_back_pressure", "conditions.crankcase_back_pressure_kpa", (-0.2, 0.5), (-0.21, 0.51)),
    *(_key(case, "regeneration_as_declared", "regeneration_as_declared", True, False) for case in (WHSC, NRTC)),
    *(_key(case, "regeneration_in_warm_up", "regeneration_in_warm_up", False, True) for case in (WHSC, NRTC)),
    _key(NRTC, "regeneration_from_discrete_modes", "regeneration_from_discrete_modes", False, True),
    _key(NRTC, "map_warm_up", "map_warm_up_min", 10, 9.99),
    _key(OPTIONS, "substitution_same_weight", "substitution_same_weight", True, False),
    _key(OPTIONS, "substitution_uncorrected", "substitution_uncorrected_kg_per_m3", 2000, 1999),
    Row(ESC, "coolant", _then(with_options, "coolant_k"), ([350, 365],), ([349.9, 360],)),
    Row(ESC, "after_treatment_distance", _then(with_options, "after_treatment_distance_mm"), (1200,), (1200.1,)),
    Row(WHSC, "venturi_pressure_ratio", _then(choked, "venturi_pressure_ratio"), (0.85,), (0.851,)),
    *(Row(case, "deterioration.kind", _deteriorated, ("multiplicative",), ("additive",))
      for case in ("r96 g2", "2002-88 g2")),
    _approved(ETC, by_venturi), _approved("2002-88 g2 dilute", by_venturi),
    Row("r49-07 whtc gas", "methane_response", unknown={"methane_response": "hydrocarbons.methane_response"}),
]  # fmt: skip
