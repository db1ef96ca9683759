"""The NOx humidity correction, in the forms that the regulations give it."""

from collections.abc import Callable
from dataclasses import dataclass

from dynostream.formulas import nox
from dynostream.methods.choice import require
from dynostream.methods.intake import intake_humidity
from dynostream.methods.ranges import check_range
from dynostream.plan import Plan
from dynostream.plan.calculation import Formula
from dynostream.plan.provisions import Provision

FACTOR = "nox_humidity_factor"


@dataclass(frozen=True)
class NoxCorrection:
    """`formula` takes the humidity, then the intake temperature if it has `temperature`, then `more`."""

    formula: Formula
    temperature: bool = False
    more: Callable[[], tuple[str, ...]] = tuple

    def factor(self, plan: Plan, name: str = FACTOR, level: Callable[[str], str] = str) -> str:
        """`level` turns each input into its mean over the test, where the regulation asks for that."""
        purpose = "the NOx correction (corrections.nox_humidity)"
        inputs = [intake_humidity(plan, purpose)]
        if Provision.NOX_RANGE in plan.clauses:
            bounds = nox.HUMIDITY_RANGE_G_PER_KG
            check_range(plan, "humidity_range", plan.clause(Provision.NOX_RANGE), inputs[0], *bounds, "g/kg")
        if self.temperature:
            require(plan, purpose, "intake_temperature")
            inputs.append("intake_temperature")
        return plan.derive(name, "", Provision.NOX, self.formula, *map(level, inputs), *self.more())


def by_ignition(plan: Plan) -> NoxCorrection:
    """k_h,D or k_h,G of R49 Annex 4 and R96."""
    spark = plan.test.engine.ignition == "spark"
    return NoxCorrection(nox.humidity_factor_spark if spark else nox.humidity_factor_compression)
