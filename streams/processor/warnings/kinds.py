"""Each kind of warning: its title, and what to do about it."""

from typing import NamedTuple


class Kind(NamedTuple):
    title: str
    action: str


KINDS = {
    "cannot-pass": Kind("Cannot pass", "Stop the test to save cell time, unless its figures are needed."),
    "stall": Kind("Engine stalled", "Stop the test, precondition the engine, and start again."),
    "void": Kind("Missing data", "Repair the source and start again, unless its samples are only late."),
    "clash": Kind("Two producers", "Stop the other producer, or give it a cell id of its own."),
    "silent": Kind("Source silent", "Check the instrument, its cable and the producer's log."),
    "clock": Kind("Clock skewed", "Synchronise this source's clock, then run the test again."),
    "not-ready": Kind("Analyser not ready", "Set the analyser to measure, and look at its status and errors."),
    "no-reading": Kind("No reading", "Check the sensor and its wiring."),
    "out-of-range": Kind("Out of range", "Check the sensor, its measuring range and the channel's unit."),
    "frozen": Kind("Signal frozen", "Check that the instrument is measuring, and not holding its last value."),
    "condition": Kind("Condition out of range", "Adjust the conditioning of the intake air or the sample line."),
    "mode": Kind("Mode out of tolerance", "Bring the engine back to the set point, and repeat the mode."),
    "regression": Kind("Off the reference cycle", "Check the dynamometer's control and the engine's full-load curve."),
    "work": Kind("Work off its reference", "Check the torque signal, and whether the engine is derated."),
    "carbon": Kind("Carbon balance off", "Look for a leak in the sample line, then check the air and fuel meters."),
    "delay": Kind("Delay has changed", "Check the sample line's flow and filter, then measure delay_s again."),
}
