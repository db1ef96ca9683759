"""Where each series of UN R49 prescribes what."""

from dynostream.errata import Erratum
from dynostream.plan.provisions import Provision

_NOX_RANGE = "R49 05 series, Annex 4A, Appendix 1, 5.3"


def harmonised(annex: str) -> dict[Provision, str]:
    """Annex 4 of the 07 series, and Annex 4B of the 05 series."""
    paragraphs = {
        "6.1": (Provision.ATMOSPHERE,),
        "6.6.2": (Provision.REGENERATION,),
        "6.10": (Provision.CRANKCASE,),
        "7.8.4": (Provision.DRIFT_CHECK,),
        "7.8.6": (Provision.WORK,),
        "8.1": (Provision.WET_FUEL_AIR, Provision.WET_CO2, Provision.WET_DILUTE),
        "8.2": (Provision.HUMIDITY, Provision.NOX),
        "8.3": (Provision.BUOYANCY,),
        "8.4.1": (
            Provision.FLOW_MEASURED, Provision.FLOW_AIR_FUEL, Provision.FLOW_AIR_LAMBDA, Provision.FLOW_TRACER,
            Provision.FLOW_CARBON, Provision.AIR_FUEL_RATIO, Provision.LAMBDA,
        ),
        "8.4.2": (Provision.MASS_RAW, Provision.U_DENSITY, Provision.U_MOLAR_MASS),
        "8.4.3": (Provision.PARTIAL_FLOW,),
        "8.4.3 and 8.5.3": (Provision.PARTICULATES,),
        "8.5": (Provision.CVS, Provision.DILUTION_FACTOR, Provision.BACKGROUND, Provision.MASS_DILUTE),
        "8.6.1": (Provision.DRIFT,),
        "8.6.2": (Provision.NMHC_GC, Provision.NMHC_CUTTER),
        "8.6.3": (Provision.SPECIFIC,),
        "10.4": (Provision.PARTICLE_NUMBER,),
        "A.7.3.4.1": (Provision.AMMONIA_DRIFT,),
        "A.5.5.1": (Provision.LAMBDA_SHIFT,),
    }  # fmt: skip
    clauses = {
        provision: f"{annex}, {paragraph}" for paragraph, provisions in paragraphs.items() for provision in provisions
    }
    if not Erratum.HUMIDITY_RANGE.corrected:
        clauses[Provision.NOX_RANGE] = _NOX_RANGE
    return clauses | {
        Provision.AMMONIA: "R49, 5.3",
        Provision.DETERIORATION: "R49 Annex 7",
        Provision.FUEL_RATIO: "R49, 4.1.4 and 8.3.2.5 of the 04 series",
    }


def annex_4a(steady: bool) -> dict[Provision, str]:
    """The 05 series' ESC, ELR and ETC: the formulas of its Annex 4B, without a drift correction."""
    appendix = f"R49 Annex 4A, Appendix {1 if steady else 2}"
    left_out = (
        Provision.DRIFT,
        Provision.PARTICLE_NUMBER,
        Provision.BUOYANCY,
        Provision.CRANKCASE,
        Provision.AMMONIA_DRIFT,
    )
    clauses = {provision: appendix for provision in harmonised("") if provision not in left_out}
    return clauses | {
        Provision.ATMOSPHERE: "R49 Annex 4A, 2.1",
        Provision.NOX: _NOX_RANGE,
        Provision.NOX_RANGE: _NOX_RANGE,
        Provision.SMOKE: appendix,
        Provision.DETERIORATION: "R49 Annex 7",
    }


def series_04(steady: bool) -> dict[Provision, str]:
    one, two = "R49 Annex 4, Appendix 1", "R49 Annex 4, Appendix 2"
    clauses = {
        Provision.ATMOSPHERE: "R49 Annex 4, 2.1",
        Provision.FLOW_MEASURED: f"{one}, 4.4",
        Provision.FLOW_AIR_FUEL: f"{one}, 4.4",
        Provision.WET_FUEL_AIR: f"{one}, 4.2",
        Provision.WET_DILUTE: f"{one}, 4.2",
        Provision.MASS_RAW: f"{one}, 4.4",
        Provision.PARTIAL_FLOW: f"{one}, 5.2",
        Provision.SMOKE: f"{one}, 6",
        Provision.CVS: f"{two}, 4.1",
        Provision.NMHC_GC: f"{two}, 4.3.1",
        Provision.NMHC_CUTTER: f"{two}, 4.3.1",
        Provision.DILUTION_FACTOR: f"{two}, 4.3.1.1",
        Provision.BACKGROUND: f"{two}, 4.3.1.1",
        Provision.DRIFT_CHECK: f"{one}, 2.7.7",
        Provision.LAMBDA_SHIFT: "R49 Annex 8, 4.1",
        Provision.FUEL_RATIO: "R49, 4.1.4 and 8.3.2.5",
    }
    by_cycle = {
        Provision.HUMIDITY: ("4.3", "4.2"),
        Provision.NOX: ("4.3", "4.2"),
        Provision.MASS_DILUTE: ("4.4", "4.3"),
        Provision.PARTICULATES: ("5", "5"),
        Provision.WORK: ("4.5", "3.9.2"),
        Provision.SPECIFIC: ("4.5", "4.4"),
    }
    return clauses | {
        provision: f"{one}, {esc}" if steady else f"{two}, {etc}" for provision, (esc, etc) in by_cycle.items()
    }
