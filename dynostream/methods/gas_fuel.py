"""A natural gas's lambda-shift factor, and whether it is in the engine's range."""

from collections.abc import Iterator

from dynostream.bounds import within
from dynostream.formulas import gas_fuel
from dynostream.plan import Finding, Outcome, Plan
from dynostream.plan.provisions import Provision
from dynostream.testfile.fuels import atoms

_RANGES = {"H": (0.89, 1.08), "L": (1.08, 1.19), "HL": (0.89, 1.19)}


def lambda_shift(plan: Plan, range_clause: str) -> None:
    shares, wanted, provision = plan.test.fuel.gas_pct, plan.test.engine.gas_range, Provision.LAMBDA_SHIFT
    if not shares:
        if wanted:
            plan.lacks("lambda_shift", range_clause, "{} to {}".format(*_RANGES[wanted]), "fuel.gas_pct")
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
        if wanted:
            yield checks[wanted]

    plan.checks.append(findings)
