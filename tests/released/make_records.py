"""Wrote `records/0.1.0`, once. It runs on that release's code, from its checkout: `PYTHONPATH=. python THIS FOLDER`."""

import sys
from pathlib import Path

import numpy as np

from dynostream import Recording, parse_test
from dynostream.messages import Entry
from producers.replay import Replay
from tests.lab.cases import column, constant, samples, tables
from tests.lab.engines import cycle_test, fitted
from tests.lab.logs import T0, Bench


def stalled():
    """A WHTC whose engine stands still for a minute in which it should idle."""
    test = cycle_test("r49-07", "whtc", test={"id": "stalled"}, limits={"own": {"nox": "4.0"}})
    reference = fitted(test)
    speed, torque = reference.speed_rpm.round(), reference.torque_nm.round()
    idle = (speed == 600) & (torque == 0)
    first = int(np.convolve(idle, np.ones(60), "valid").argmax())
    speed[first : first + 60] = torque[first : first + 60] = 0
    return test, samples(reference.time_s, speed=speed, torque=torque), []


def hydrogen():
    """The flow meter reads 0.11 kg/s, and the air flow with lambda gives 0.1015 kg/s. An entry makes revision 2."""
    channels = {
        "exhaust_flow": constant(0.11, "kg/s"), "air_flow": constant(0.1, "kg/s"), "lambda": constant(2, "1"),
        "intake_humidity": constant(0, "g/kg"), "barometric_pressure": constant(100, "kPa"),
    }  # fmt: skip
    test = tables(
        test={"id": "hydrogen", "regulation": "r96"}, engine={"ignition": "spark"}, fuel={"name": "hydrogen"},
        channels=channels, limits={"own": {"nox": "3.50"}},
    )  # fmt: skip
    drift = {"drift": {"nox": {"span_gas": 1000, "zero_after": 0, "span_after": 1000}}}
    return test, samples(range(20), nox=500), [drift]


def refused():
    """Its pressure is in hPa, and said to be in kPa."""
    test = tables(test={"id": "refused"}, channels={"barometric_pressure": column("kPa")})
    return test, samples(range(20), nox=500, barometric_pressure=1013), []


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True)
    log = []
    for hour, (test, main, entries) in enumerate([stalled(), hydrogen(), refused()]):
        start_ns = T0 + hour * 3600 * 10**9
        replay = Replay(parse_test(test), Recording({"main": main}), int(main.time_ns[0]), 0, None)
        log += [message for _, message in replay.messages(start_ns)]
        log += [Entry("cell-01", test["test"]["id"], start_ns, "later", entry) for entry in entries]
    assert not Bench(folder).feed(log).dead_letters
