"""The reference hydrogen: UN R96 Annex 6, 3.3."""

from math import inf

from dynostream.bounds import within
from dynostream.plan import Plan
from dynostream.procedure.certificate import CERTIFICATE, Properties, check_certificate
from dynostream.testfile.fuel_certificate import FuelCertificate

_CLAUSE = "R96 Annex 6, 3.3"
_PURITY: Properties = {"hydrogen_index": ("pct", 99.97, inf), "other_gases": ("ppm", -inf, 300)}
_MOST_PPM = {
    "water": 5, "hydrocarbons": 2, "methane": 100, "oxygen": 5, "helium": 300, "nitrogen": 300, "argon": 300,
    "co2": 2, "co": 0.2, "sulphur": 0.004, "formaldehyde": 0.2, "formic_acid": 0.2, "ammonia": 0.1, "halogens": 0.05,
}  # fmt: skip
_SUMMED, _MOST_SUM_PPM = ("co", "formaldehyde", "formic_acid"), 0.2


def check_reference_fuel(plan: Plan) -> None:
    """A contaminant that the way of production rules out need not be analysed (note 6)."""
    given = plan.test.conditions.fuel_certificate
    if given == FuelCertificate():
        plan.lacks("reference_fuel", _CLAUSE, "the reference hydrogen", f"[{CERTIFICATE}]")
        return
    found = {name: getattr(given, f"{name}_ppm") for name in _MOST_PPM}
    needed = {name: ppm for name, ppm in found.items() if ppm is not None or not given.others_waived}
    check_certificate(plan, _CLAUSE, {**_PURITY, **{name: ("ppm", -inf, _MOST_PPM[name]) for name in needed}})
    absent = ", ".join(f"{CERTIFICATE}.{name}_ppm" for name in _SUMMED if needed.get(name, 0) is None)
    total = sum(found[name] or 0 for name in _SUMMED)
    known = None if absent and total <= _MOST_SUM_PPM else total
    plan.note_check(within("reference_fuel.co_hcho_hcooh", _CLAUSE, known, -inf, _MOST_SUM_PPM, "ppm", absent))
