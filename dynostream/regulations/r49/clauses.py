"""Where each series of UN R49 prescribes what."""

from dynostream.plan.provisions import Topic

_NOX_RANGE = "R49 05 series, Annex 4A, Appendix 1, 5.3"


def harmonised(annex: str) -> dict[Topic, str]:
    """Annex 4 of the 07 series, and Annex 4B of the 05 series."""
    paragraphs = {
        "6.1": (Topic.ATMOSPHERE,),
        "6.6.2": (Topic.REGENERATION,),
        "7.8.4": (Topic.DRIFT_CHECK,),
        "7.8.6": (Topic.WORK,),
        "8.1": (Topic.WET_FUEL_AIR, Topic.WET_CO2, Topic.WET_DILUTE),
        "8.2": (Topic.HUMIDITY, Topic.NOX),
        "8.3": (Topic.BUOYANCY,),
        "8.4.1": (
            Topic.FLOW_MEASURED, Topic.FLOW_AIR_FUEL, Topic.FLOW_AIR_LAMBDA, Topic.FLOW_TRACER, Topic.FLOW_CARBON,
            Topic.AIR_FUEL_RATIO, Topic.LAMBDA,
        ),
        "8.4.2": (Topic.MASS_RAW, Topic.U_DENSITY, Topic.U_MOLAR_MASS),
        "8.4.3": (Topic.PARTIAL_FLOW,),
        "8.4.3 and 8.5.3": (Topic.PARTICULATES,),
        "8.5": (Topic.CVS, Topic.DILUTION_FACTOR, Topic.BACKGROUND, Topic.MASS_DILUTE),
        "8.6.1": (Topic.DRIFT,),
        "8.6.2": (Topic.NMHC_GC, Topic.NMHC_CUTTER),
        "8.6.3": (Topic.SPECIFIC,),
        "10.4": (Topic.PARTICLE_NUMBER,),
        "A.5.5.1": (Topic.LAMBDA_SHIFT,),
    }  # fmt: skip
    clauses = {topic: f"{annex}, {paragraph}" for paragraph, topics in paragraphs.items() for topic in topics}
    return clauses | {
        Topic.NOX_RANGE: _NOX_RANGE,
        Topic.AMMONIA: "R49, 5.3",
        Topic.DETERIORATION: "R49 Annex 7",
        Topic.FUEL_RATIO: "R49, 4.1.4 and 8.3.2.5 of the 04 series",
    }


def annex_4a(steady: bool) -> dict[Topic, str]:
    """The 05 series' ESC, ELR and ETC: the formulas of its Annex 4B, without a drift correction."""
    appendix = f"R49 Annex 4A, Appendix {1 if steady else 2}"
    left_out = (Topic.DRIFT, Topic.PARTICLE_NUMBER, Topic.BUOYANCY)
    clauses = {topic: appendix for topic in harmonised("") if topic not in left_out}
    return clauses | {
        Topic.ATMOSPHERE: "R49 Annex 4A, 2.1",
        Topic.NOX: _NOX_RANGE,
        Topic.NOX_RANGE: _NOX_RANGE,
        Topic.SMOKE: appendix,
        Topic.DETERIORATION: "R49 Annex 7",
    }


def series_04(steady: bool) -> dict[Topic, str]:
    one, two = "R49 Annex 4, Appendix 1", "R49 Annex 4, Appendix 2"
    clauses = {
        Topic.ATMOSPHERE: "R49 Annex 4, 2.1",
        Topic.FLOW_MEASURED: f"{one}, 4.4",
        Topic.FLOW_AIR_FUEL: f"{one}, 4.4",
        Topic.WET_FUEL_AIR: f"{one}, 4.2",
        Topic.WET_DILUTE: f"{one}, 4.2",
        Topic.MASS_RAW: f"{one}, 4.4",
        Topic.PARTIAL_FLOW: f"{one}, 5.2",
        Topic.SMOKE: f"{one}, 6",
        Topic.CVS: f"{two}, 4.1",
        Topic.NMHC_GC: f"{two}, 4.3.1",
        Topic.NMHC_CUTTER: f"{two}, 4.3.1",
        Topic.DILUTION_FACTOR: f"{two}, 4.3.1.1",
        Topic.BACKGROUND: f"{two}, 4.3.1.1",
        Topic.DRIFT_CHECK: f"{one}, 2.7.7",
        Topic.LAMBDA_SHIFT: "R49 Annex 8, 4.1",
        Topic.FUEL_RATIO: "R49, 4.1.4 and 8.3.2.5",
    }
    by_cycle = {
        Topic.HUMIDITY: ("4.3", "4.2"),
        Topic.NOX: ("4.3", "4.2"),
        Topic.MASS_DILUTE: ("4.4", "4.3"),
        Topic.PARTICULATES: ("5", "5"),
        Topic.WORK: ("4.5", "3.9.2"),
        Topic.SPECIFIC: ("4.5", "4.4"),
    }
    return clauses | {topic: f"{one}, {esc}" if steady else f"{two}, {etc}" for topic, (esc, etc) in by_cycle.items()}
