"""A natural gas's lambda-shift factor, and whether it is in the engine's range."""

from collections.abc import Iterator, Mapping

from msgspec.structs import replace

from dynostream.bounds import within
from dynostream.errata import Erratum
from dynostream.formulas import gas_fuel
from dynostream.plan import Finding, Outcome, Plan
from dynostream.plan.provisions import Provision
from dynostream.result import Check
from dynostream.testfile.fuels import atoms, fuel_name

_RANGES = {"H": (0.89, 1.08), "L": (1.08, 1.19), "HL": (0.89, 1.19)}
_MARKET_RANGES = {"H": (0.89, 1.00), "L": (1.00, 1.19), "HL": (0.89, 1.19)}
_MARKET_CLAUSE = "R49 04 series, 8.3.2.4"

Composition = Mapping[str, tuple[float, float]]
# R49 04 series, Annexes 6 and 7, in % by volume. C3 and C4 are all components with that many carbon atoms.
REFERENCE_GASES: Mapping[str, Composition] = {
    "GR": {"CH4": (84, 89), "C2H6": (11, 15), "rest": (0, 1)},
    "G23": {"CH4": (91.5, 93.5), "N2": (6.5, 8.5), "rest": (0, 1)},
    "G25": {"CH4": (84, 88), "N2": (12, 16), "rest": (0, 1)},
    "A": {"C3": (48, 52), "C4": (48, 52), "olefins": (0, 12)},
    "B": {"C3": (83, 87), "C4": (13, 17), "olefins": (0, 14)},
}
_TESTED_ON = {"H": ("GR", "G23"), "L": ("G25", "G23"), "HL": ("GR", "G23", "G25")}


def composition_checks(shares: Mapping[str, float], wanted: Composition, clause: str) -> list[Check]:
    found = {name: shares.get(name, 0.0) for name in ("CH4", "C2H6", "N2")} | {
        "rest": sum(share for name, share in shares.items() if name not in wanted),
        "olefins": sum(share for name, share in shares.items() if 2 < 2 * atoms(name)[0] == atoms(name)[1]),
        **{f"C{n}": sum(share for name, share in shares.items() if atoms(name)[0] == n) for n in (3, 4)},
    }
    return [
        within(f"reference_fuel.{name}", clause, found[name] if shares else None, *ends, "%", "fuel.gas_pct")
        for name, ends in wanted.items()
    ]


def lambda_shift(plan: Plan, range_clause: str) -> None:
    shares, wanted, provision = plan.test.fuel.gas_pct, plan.test.engine.gas_range, Provision.LAMBDA_SHIFT
    is_market = plan.test.conditions.market_fuel and fuel_name(plan.test) == "natural-gas"
    ranges, clause = (_MARKET_RANGES, _MARKET_CLAUSE) if is_market else (_RANGES, range_clause)
    if wanted and not shares:
        plan.lacks("lambda_shift", clause, "{} to {}".format(*ranges[wanted]), "fuel.gas_pct")
    elif is_market and not wanted:
        plan.lacks("lambda_shift", clause, "within the engine's range", "engine.gas_range and fuel.gas_pct")
    if not shares:
        return

    def summed(name: str, value: float) -> str:
        return plan.given(f"gas_{name}_pct", "%", value, "summed from fuel.gas_pct")

    burning = {name: share for name, share in shares.items() if atoms(name)[1]}
    diluent_pct, oxygen_pct = sum(shares.values()) - sum(burning.values()), shares.get("O2", 0.0)
    counts = [
        plan.derive(
            f"gas_{element}_atoms", "", provision, gas_fuel.atoms_per_molecule,
            summed(element, sum(share * atoms(name)[index] for name, share in burning.items())),
            summed("diluent", diluent_pct),
        )
        for index, element in enumerate(("carbon", "hydrogen"))
    ]  # fmt: skip
    others = summed("inert", diluent_pct - oxygen_pct), summed("oxygen", oxygen_pct)
    step = plan.figure(plan.derive("lambda_shift", "", provision, gas_fuel.lambda_shift, *counts, *others))

    def findings(outcome: Outcome) -> Iterator[Finding]:
        checks = {
            name: within(step, range_clause, outcome.values.number(step), *ends) for name, ends in _RANGES.items()
        }
        found = next((name for name, check in checks.items() if check.passed), None)
        yield f"The fuel is an {found} gas." if found else "The fuel is neither an H gas nor an L gas."
        if wanted and is_market:
            yield within(step, clause, outcome.values.number(step), *ranges[wanted])
        elif wanted and not checks[wanted].passed and (other := _accepted_as(plan, wanted, checks["HL"])):
            yield replace(checks[wanted], allowed=f"{checks[wanted].allowed}, or {other}", passed=True)
        elif wanted:
            yield checks[wanted]

    plan.checks.append(findings)


def _accepted_as(plan: Plan, gas_range: str, as_market_fuel: Check) -> str | None:
    """An engine of one range is also tested on G23, which lies between the two, or on a third fuel of either."""
    shares = plan.test.fuel.gas_pct
    found = [
        f"the reference gas {name}"
        for name in _TESTED_ON[gas_range]
        if all(check.passed for check in composition_checks(shares, REFERENCE_GASES[name], ""))
    ]
    if plan.test.fuel_ratios.fuel == 3 and as_market_fuel.passed:
        found.append(f"a third fuel of {as_market_fuel.allowed}")
    return found[0] if found and Erratum.REFERENCE_GAS.corrected else None
