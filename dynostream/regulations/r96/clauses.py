"""Where UN R96 prescribes what, and what it forbids for some engines.

Most clauses are those of Regulation (EU) 2017/654, which R96 mirrors, though not always with the same numbers.
"""

from dynostream.plan.provisions import Provision
from dynostream.testfile import TestFile
from dynostream.testfile.fuels import fuel_name

ANNEX_VI, ANNEX_VII = "2017/654 Annex VI", "2017/654 Annex VII"

_MASS = {
    Provision.HUMIDITY: f"{ANNEX_VII}, eq. 7-77 to 7-81",
    Provision.ATMOSPHERE: f"{ANNEX_VI}, eq. 6-5 and 6-6",
    Provision.FLOW_MEASURED: "R96 Annex 5, A.1.1.6",
    Provision.FLOW_AIR_FUEL: "R96 Annex 5, eq. A.5-15",
    Provision.FLOW_TRACER: f"{ANNEX_VII}, eq. 7-16",
    Provision.FLOW_AIR_LAMBDA: "R96 Annex 5, eq. A.5-17",
    Provision.AIR_FUEL_RATIO: "R96 Annex 5, eq. A.5-18",
    Provision.LAMBDA: "R96 Annex 5, eq. A.5-19",
    Provision.FLOW_CARBON: f"{ANNEX_VII}, eq. 7-20 to 7-22",
    Provision.WET_FUEL_AIR: "R96 Annex 5, eq. A.5-4",
    Provision.WET_CO2: "R96 Annex 5, eq. A.5-7",
    Provision.WET_DILUTE: f"{ANNEX_VII}, eq. 7-25 to 7-32",
    Provision.NOX: f"{ANNEX_VII}, eq. 7-9 and 7-10",
    Provision.NOX_RANGE: f"{ANNEX_VII}, eq. 7-9 and 7-10",
    Provision.DRIFT: f"{ANNEX_VII}, eq. 7-76; {ANNEX_VI}, 8.2.2.2",
    Provision.DRIFT_CHECK: f"{ANNEX_VI}, 8.2.2.2",
    Provision.INCLUSIVE_DRIFT: f"{ANNEX_VI}, 8.2.2.2",
    Provision.NMHC_GC: "40 CFR 1065.660(b)(3)",
    Provision.NMHC_CUTTER: "40 CFR 1065.660(b)(2)",
    Provision.U_MOLAR_MASS: "R96 Annex 5, eq. A.5-11",
    Provision.U_DENSITY: "R96 Annex 5, eq. A.5-12",
    Provision.MASS_RAW: f"{ANNEX_VII}, eq. 7-1 and 7-2",
    Provision.CVS: f"{ANNEX_VII}, eq. 7-35 to 7-41",
    Provision.DILUTION_FACTOR: f"{ANNEX_VII}, eq. 7-28 and 7-29",
    Provision.BACKGROUND: f"{ANNEX_VII}, eq. 7-33",
    Provision.MASS_DILUTE: f"{ANNEX_VII}, eq. 7-23 and 7-24",
    Provision.AMMONIA: "R96 Annex 9, 3.4",
    Provision.AMMONIA_DRIFT: f"{ANNEX_VI}, Appendix 4",
    Provision.CRANKCASE: f"R96, 5.1.2; {ANNEX_VI}, 6.10",
    Provision.BUOYANCY: f"{ANNEX_VI}, eq. 6-27 and 6-28",
    Provision.PARTIAL_FLOW: f"{ANNEX_VII}, eq. 7-42 to 7-47",
    Provision.PARTICULATES: f"{ANNEX_VII}, eq. 7-42 to 7-58",
    Provision.PARTICLE_NUMBER: f"{ANNEX_VII}, eq. 7-167 to 7-178",
    Provision.WORK: f"{ANNEX_VII}, eq. 7-59 and 7-60",
    Provision.SPECIFIC: f"{ANNEX_VII}, eq. 7-61 and 7-64",
    Provision.REGENERATION: f"{ANNEX_VI}, 6.6.2",
    Provision.DETERIORATION: "2017/654 Annex III",
    Provision.LAMBDA_SHIFT: "R96 Appendix 4",
    Provision.FUEL_RATIO: "R96 Appendix 4",
    Provision.SAMPLE_LINE: "R96 Annex 11, 5.1",
}
_MOLAR = dict.fromkeys((Provision.MASS_RAW, Provision.MASS_DILUTE), "R96 Annex 5, Appendix A.2; 40 CFR 1065.650") | {
    Provision.BALANCE: f"{ANNEX_VII}, eq. 7-84 to 7-113; 40 CFR 1065.655",
    Provision.NOX: f"{ANNEX_VII}, eq. 7-102 and 7-103",
    Provision.BACKGROUND: "40 CFR 1065.667",
}
_BARRED_FOR_HYDROGEN = {
    Provision.WET_CO2: "R96 Annex 11, 8.2 forbids equation A.5-7 for hydrogen engines",
    Provision.U_MOLAR_MASS: "R96 Annex 11, 8.3 forbids equation A.5-11 for hydrogen engines",
    Provision.AIR_FUEL_RATIO: "R96 Annex 11, 8.4.2 forbids equation A.5-18 for hydrogen engines, and sets 34.2282",
    Provision.LAMBDA: "R96 Annex 11, 8.4.2 forbids equation A.5-19 for hydrogen engines; lambda must be measured",
    Provision.BALANCE: "R96 Annex 11, 8 takes hydrogen engines through the mass method only",
} | dict.fromkeys(
    (Provision.FLOW_TRACER, Provision.FLOW_CARBON), "R96 Annex 11, 8.4.1 asks for equation A.5-15 or A.5-17"
)
_BARRED_WITH_WATER = {
    Provision.WET_FUEL_AIR: "R96 Annex 5, A.1.1.3 forbids equation A.5-4 with water injection; measure wet",
    Provision.WET_CO2: "R96 Annex 5, A.1.1.3 forbids equation A.5-7 with water injection; measure wet",
}


def prescribed(test: TestFile) -> dict[Provision, str]:
    molar = _MOLAR if test.methods.calculation == "molar" else {}
    cold_start = {Provision.COLD_START: f"{ANNEX_VII}, eq. 7-62"} if test.test.cycle == "nrtc" else {}
    return _MASS | molar | cold_start


def barred(test: TestFile) -> dict[Provision, str]:
    with_water = _BARRED_WITH_WATER if test.engine.water_injection else {}
    return with_water | (_BARRED_FOR_HYDROGEN if fuel_name(test) == "hydrogen" else {})
