"""The one calculation of a final result, for a test from files and a test from the stream alike."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from dynostream import alignment
from dynostream.arrays import SECOND_NS, Floats, Times, stretches
from dynostream.calculation import Values
from dynostream.channels import CHANNELS
from dynostream.checks import within
from dynostream.errors import InputError
from dynostream.plan import Outcome, Plan
from dynostream.recording import Recording, Samples
from dynostream.regulations import plan_test
from dynostream.result import Check, Factor, Gap, Identity, Pollutant, Readings, Result
from dynostream.testfile import TestFile


def evaluate(test: TestFile, recording: Recording) -> Result:
    """Work, mass and g/kWh of a test, with its checks and verdict. Raises InputError for unusable input."""
    plan = plan_test(test)
    open_ended = plan.duration_s is None and recording.end_ns is None
    recording = alignment.bounded(test, recording, plan.duration_s)
    start_ns, end_ns = recording.start_ns, recording.end_ns
    assert start_ns is not None and end_ns is not None
    grid_ns, period_ns = alignment.grid(recording.sources, start_ns, end_ns)

    channels: dict[str, Floats] = dict(alignment.constants(test))
    readings = {}
    for signal in alignment.signals(test):
        if signal.source not in recording.sources:
            raise InputError(f"channels.{signal.name}: the recording has no source {signal.source!r}.")
        samples = recording.sources[signal.source]
        readings[signal.name] = _readings(test, signal, samples)
        channels[signal.name] = signal.read(samples, grid_ns, start_ns)

    values = uncorrected = plan.calculation.run(channels, len(grid_ns), period_ns / SECOND_NS)
    if test.drift and test.corrections.drift:
        without_drift = plan_test(replace(test, drift={})).calculation
        uncorrected = without_drift.run(channels, len(grid_ns), period_ns / SECOND_NS)

    checks = list(_coverage_checks(plan, values))
    if recording.broken_off:
        checks.append(Check("completed", "dynostream: a test ends with its own stop", None, "completed", False))
        plan.notes.append(f"The test was broken off: {recording.broken_off}")
    checks += [check for make in plan.checks for check in make(Outcome(values, uncorrected))]
    delay_s = max([0, *(channel.delay_s for channel in test.measured().values())])
    if open_ended and delay_s:
        plan.notes.append(f"The test ends {delay_s:g} s before its data does, because of the longest delay.")
    return Result(
        test=Identity(test.test.id, test.test.cell, test.test.regulation, test.test.cycle),
        duration_s=(end_ns - start_ns) / SECOND_NS,
        work_kwh=values.number("work_kwh"),
        work_coverage=values.coverage("work_kwh"),
        pollutants={name: _pollutant(values, name) for name in plan.pollutants},
        factors={name: _factor(values, name) for name in plan.factors},
        corrections_off=tuple(n for n in test.corrections.__struct_fields__ if not getattr(test.corrections, n)),
        readings=readings,
        gaps=tuple(_gaps(values, grid_ns - start_ns, period_ns)),
        checks=tuple(checks),
        notes=tuple(plan.notes),
        verdict="invalid" if any(check.passed is False for check in checks) else "no-limits",
    )


def _readings(test: TestFile, signal: alignment.Signal, samples: Samples) -> Readings:
    column = samples.column(signal.name)
    present, good = signal.present(column), int(signal.good(column).sum())
    if present.any() and not good:
        cause = CHANNELS[signal.name].wrong_unit(float(column[present][0]), test.channels[signal.name].unit)
        raise InputError(f"channels.{signal.name}: no reading is possible. {cause}")
    return Readings(len(column), missing=int((~present).sum()), impossible=int(present.sum()) - good)


def _pollutant(values: Values, name: str) -> Pollutant:
    mean = f"{name}_mean_ppm"
    return Pollutant(
        mass_g=values.number(f"{name}_g"),
        g_per_kwh=values.number(f"{name}_g_per_kwh"),
        coverage=values.coverage(f"{name}_g"),
        mean_ppm=values.number(mean) if mean in values.by_name else None,
    )


def _factor(values: Values, name: str) -> Factor:
    step = values.calculation.steps[name]
    mean, lowest, highest = values.spread(name) or (None, None, None)
    return Factor(mean, lowest, highest, step.unit, step.method, step.clause)


def _coverage_checks(plan: Plan, values: Values) -> Iterator[Check]:
    rule, least = "dynostream: test.min_coverage_pct", plan.test.test.min_coverage_pct
    for name, step in [("work", "work_kwh"), *((name, f"{name}_g") for name in plan.pollutants)]:
        yield within(f"coverage.{name}", rule, 100 * values.coverage(step), lowest=least, unit="%")


def _gaps(values: Values, offsets_ns: Times, period_ns: int) -> Iterator[Gap]:
    """Each gap once, at its origin: in a channel, or in a step whose inputs contradict each other."""
    steps = values.calculation.steps
    used = values.calculation.needed_for(values.present)
    for name in sorted(used - set(values.present)):
        missing = np.isnan(values[name])
        for earlier in steps[name].inputs if name in steps else ():
            missing = missing & ~np.isnan(values[earlier])
        for first, past in stretches(np.broadcast_to(missing, values.points)):
            yield Gap(name, int(offsets_ns[first]) / SECOND_NS, int(offsets_ns[past - 1] + period_ns) / SECOND_NS)
