"""What follows an ESC's first sequence of modes: UN R49 04 series, Annex 4, Appendix 1, 2.7.2 and 2.7.6."""

from collections.abc import Iterator
from dataclasses import replace

from dynostream.bounds import within
from dynostream.cycles.heavy_duty import CONTROL_POINTS, ESC_MODES
from dynostream.cycles.modal import ModalCycle
from dynostream.methods.modal import mode_checks
from dynostream.result import Check
from dynostream.signals.timeline import Timeline

_LAST = len(ESC_MODES)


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
