"""Whether a full-flow tunnel's batch samples were proportional in each discrete mode."""

from collections.abc import Iterator

import numpy as np

from dynostream.arrays import Array, block_means
from dynostream.bounds import within
from dynostream.plan import Outcome, Plan
from dynostream.procedure.dilution import batch_flows, scatter_pct
from dynostream.result import Check
from dynostream.signals.timeline import Timeline


def check_proportional(plan: Plan, clause: str, most_pct: float) -> None:
    """In the worst mode. Each mode may have a ratio of its own, since the effective weights judge those."""
    assert plan.modal
    averaging_s = {mode.number: plan.modal.averaging_s for mode in plan.modal.modes if mode.weight}
    filter_s = dict(enumerate(plan.test.conditions.filter_sampling_s, 1))

    def worst(line: Timeline, channel: str) -> float | None:
        longer = filter_s if channel == "filter_flow" else {}
        spans = (line.last(n, max(s, longer.get(n, 0))) for n, s in averaging_s.items() if n in line.modes)
        found = [scatter_pct(_ratios(line, channel, span)) for span in spans]
        known = [each for each in found if each is not None]
        return max(known) if known and (known == found or max(known) > most_pct) else None

    def checks(outcome: Outcome) -> Iterator[Check]:
        line = outcome.timeline
        for channel in batch_flows(plan):
            off = worst(line, channel) if line.logged and channel in plan.test.measured() else None
            name, lacks = f"proportionality.{channel}", f"a log of {channel} while each mode is sampled"
            yield within(name, clause, off, highest=most_pct, unit="%", lacks=lacks)

    plan.checks.append(checks)


def _ratios(line: Timeline, channel: str, span: slice) -> Array:
    """By the second, from the sample's start to its end. A tunnel without a log of its flow is taken to be steady."""
    sample = line.series(channel)[span]
    drawn = np.flatnonzero(sample > np.nan_to_num(sample).max(initial=0) / 2)
    if not len(drawn):
        return np.empty(0)
    tunnel = line.series("dilute_flow")[span] if "dilute_flow" in line.channels else 1.0
    with np.errstate(all="ignore"):
        means = block_means((sample / tunnel)[drawn[0] : drawn[-1] + 1], line.per_second)
    return means[1:-1]  # The valves switch in the first and the last second.
