"""Which instruments stand behind a test, as far as its test file shows."""

from collections.abc import Iterator

from dynostream.instruments.check_file import Instruments, in_force
from dynostream.instruments.rules import Use
from dynostream.plan import Plan
from dynostream.testfile import TestFile
from dynostream.testfile.channels import GASES
from dynostream.testfile.fuels import fuel_name

_BY_CHANNEL = {
    "speed": ("speed",),
    "torque": ("torque",),
    "power": ("speed", "torque"),
    "intake_temperature": ("temperature",),
    "barometric_pressure": ("pressure",),
    "tunnel_co2": ("co2",),
    "opacity": ("smoke",),
    "smoke": ("smoke",),
    "pn": ("pn",),
}
# These count only if a result is computed from them.
_BY_INPUT = {
    "fuel_flow": "fuel-flow",
    "air_flow": "air-flow",
    "exhaust_flow": "exhaust-flow",
    "tunnel_air_flow": "diluent-flow",
    "tunnel_flow": "diluted-exhaust-flow",
    "lambda": "lambda",
    "tracer": "tracer",
}


def use_of(plan: Plan) -> Use:
    test, given = plan.test, plan.test.instruments
    standing = in_force([given], given.test_date, given.test_time)
    inputs = plan.calculation.needed_for(plan.amounts.values()) & test.channels.keys()
    has = {test.test.sampling, test.engine.ignition, *_analysers(test, standing), *_dilution(plan)}
    has |= {name for channel in test.channels for name in _BY_CHANNEL.get(channel, ())}
    has |= {_BY_INPUT[channel] for channel in inputs & _BY_INPUT.keys()}
    if not plan.modal:
        has.add("continuous")
    if fuel_name(test) == "natural-gas":
        has.add("natural-gas")
    return Use(test.test.cycle, frozenset(has), standing)


def _analysers(test: TestFile, standing: Instruments) -> Iterator[str]:
    reads_no2 = any(made.gas == "nox" and made.principle for made in standing.linearity)
    for gas in GASES:
        if found := test.channels.get(gas) or test.bags.sample.get(gas):
            yield from (gas, "gas", "dry" if found.basis == "dry" else f"wet-{gas}")
            if gas not in test.channels:
                yield f"bagged-{gas}"
            if gas == "nox" and not reads_no2:
                yield "converter"


def _dilution(plan: Plan) -> Iterator[str]:
    if plan.test.particulates:
        yield from ("balance", "sample-flow")
    if plan.test.test.sampling == "dilute" or plan.sampler == "full-flow":
        yield from ("cvs", "diluted-exhaust-flow")
    elif plan.sampler:
        yield "partial-flow"
    if plan.sampler in ("flows", "sample-ratio"):
        yield "differential-flow"
