"""An ESC's sequence of modes, and what follows it: UN R49 04 series, Annex 4, Appendix 1, 2.7.2 and 2.7.6."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dynostream.arrays import block_means
from dynostream.bounds import within
from dynostream.cycles.heavy_duty import CONTROL_POINTS, ESC_MODES
from dynostream.cycles.modal import ModalCycle
from dynostream.cycles.reference import full_load
from dynostream.methods.modal import feedback, mode_checks
from dynostream.procedure.bounded import undecided
from dynostream.result import Check
from dynostream.signals.timeline import Timeline
from dynostream.testfile import Engine

_LAST = len(ESC_MODES)
_TRANSITION_S, _CONDITIONING_S, _ON_TARGET_S = 20, 180, 60


def overrun(cycle: ModalCycle, line: Timeline, clause: str, accepted: bool | None) -> Iterator[Check]:
    """The text has no tolerance on a mode's time. A mode whose transition is counted on top of it is not too long."""
    over = [
        (span.stop - span.start) * line.period_s - mode.seconds - _CONDITIONING_S * (mode.number == _LAST)
        for mode in cycle.modes[:_LAST]
        if line.logged and (span := line.modes.get(mode.number))
    ]
    if over and not accepted:
        check = within("mode.overrun", clause, max(over), highest=_TRANSITION_S, unit="s")
        yield undecided(check, "conditions.longer_modes_accepted", accepted is None)


def steadiness(engine: Engine, line: Timeline, clause: str) -> Iterator[Check]:
    """Of each control point's last minute. Its target is taken to lie midway between the extremes that were logged."""
    for order, number in enumerate(CONTROL_POINTS, 1):
        if number not in line.modes:
            continue
        speeds, torques = (
            block_means(feedback(line, name)[line.last(number, _ON_TARGET_S)], line.per_second) if line.logged else ()
            for name in ("speed", "torque")
        )
        off_rpm = off_pct = None
        if len(speeds):
            off_rpm, middle_rpm = np.ptp(speeds) / 2, (np.min(speeds) + np.max(speeds)) / 2
            most_nm = float(full_load(engine).torque_at(middle_rpm)) if engine.full_load else 0.0
            off_pct = 100 * np.ptp(torques) / 2 / most_nm if len(torques) and most_nm > 0 else None
        name, lacks = f"nox_control_point.{order}", "a log of speed and torque, and engine.full_load"
        yield within(f"{name}.speed", clause, off_rpm, highest=50, unit="rpm", lacks="a log of the speed")
        yield within(f"{name}.torque", clause, off_pct, highest=2, unit="% of the maximum torque", lacks=lacks)


def conditioning(line: Timeline, clause: str) -> Iterator[Check]:
    """To the first control point, from the start of the last run of mode 13 before it. A mode may be 1 s short."""
    starts = [line.modes[number].start for number in CONTROL_POINTS if number in line.modes]
    if starts and _LAST in line.modes:
        before = [run.start for run in line.runs.get(_LAST, ()) if run.start < min(starts)]
        seconds = (min(starts) - max(before, default=min(starts))) * line.period_s if line.logged else None
        yield within("nox_control_point.conditioning", clause, seconds, lowest=179, unit="s", lacks="a log over time")


def repeats(cycle: ModalCycle, line: Timeline) -> Iterator[Check]:
    """Each further whole sequence loads the filter, so its modes have the same lengths and targets."""
    modes = cycle.modes[:_LAST]
    if not all(mode.number in line.modes for mode in modes):
        return
    first_ends = max(line.modes[mode.number].stop for mode in modes)
    later = [[run for run in line.runs.get(mode.number, ()) if run.start >= first_ends] for mode in modes]
    for count, sequence in enumerate(zip(*later, strict=False), 1):
        for mode, run in zip(modes, sequence, strict=True):
            prefix = f"mode.{mode.number}.repeat.{count}"
            yield from mode_checks(cycle, mode, replace(line, modes={mode.number: run}), prefix)
