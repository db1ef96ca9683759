"""`dynostream produce` as a process, between simulated instruments and real Kafka."""

import itertools
import json
import os
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import numpy as np
from pytest import approx

from dynostream.messages import Frame, decode
from producers.simulator.cell import simulate
from producers.simulator.fleet import ENGINES
from streams.records import Record
from tests.lab.cases import toml
from tests.lab.cells import NOX, write_cell
from tests.lab.instruments import Analyser, Line, ModbusDevice, floats

OUTAGE_S = float(os.environ.get("OUTAGE_S", 8))


def control(stack, *arguments, status=0):
    done = stack.run("test", arguments[0], "cell.toml", *arguments[1:])
    assert done.returncode == status, done.stderr
    return done.stdout + done.stderr


def started_producer(stack):
    producer = stack.spawn("produce", "cell.toml")
    stack.until(lambda: "Producing" in producer.log.read_text())
    return producer


def record_of(stack, test_id):
    return stack.until(lambda: list(Path(stack.settings.records).glob(f"cell-01/*_{test_id}")))[0]


def test_a_cell_of_ak_and_modbus_instruments_recovers_the_true_masses(stack):
    simulated = simulate("cell-01", "whole", ENGINES[0], seed=1, duration_s=35)
    began = float("inf")

    def readings(source):
        samples = simulated.recording.sources[source]
        at_ns = 1e9 * max(-3, time.monotonic() - began)
        return [np.interp(at_ns, samples.time_ns, column) for column in samples.columns.values()]

    dyno = Line(ModbusDevice(lambda: floats(*readings("dyno")), lambda: {0: time.monotonic() >= began}))
    ambient = Line(ModbusDevice(lambda: floats(*readings("ambient"))))
    bench = Line(Analyser(lambda k: " ".join(f"{value:.6G}" for value in readings("analyser"))))
    tables = simulated.test.tables()
    channels = {}
    for source, samples in simulated.recording.sources.items():
        for place, name in enumerate(samples.columns):
            keys = (
                {"k": 0, "position": place + 1} if source == "analyser" else {"register": 2 * place, "type": "float32"}
            )
            about = {key: value for key, value in tables["channels"][name].items() if key not in ("column", "source")}
            channels[name] = {"device": source} | about | keys
    modbus = {"driver": "modbus", "word_order": "big", "timeout_s": 5}
    cell = {
        "cell": {"id": "cell-01"},
        "test": {"regulation": "r49-07", "sampling": "raw"},
        "engine": {"ignition": "compression"},
        "fuel": tables["fuel"],
        "corrections": {"nox_humidity": False},
        "devices": {
            "dyno": modbus | {"rate_hz": 50} | dyno.address,
            "ambient": modbus | {"rate_hz": 1} | ambient.address,
            "analyser": {"driver": "ak", "rate_hz": 10, "timeout_s": 5} | bench.address,
        },
        "channels": channels,
        "trigger": {"device": "dyno", "table": "coil", "register": 0, "type": "bit", "test": "next.toml"},
    }
    (stack.folder / "cell.toml").write_text(toml(cell))
    (stack.folder / "next.toml").write_text(toml({"test": {"id": "whole", "duration_s": 35}, "drift": tables["drift"]}))
    (stack.folder / "after.toml").write_text(toml(simulated.entry))
    with dyno, ambient, bench:
        bench.split = True
        assert stack.run("produce", "cell.toml", "--check").returncode == 0
        stack.spawn("process")
        producer = started_producer(stack)
        began = time.monotonic() + 5
        stack.until(lambda: "Trigger: Started" in producer.log.read_text())
        assert "has been running" in control(stack, "start", "--id", "other", status=2)
        record = record_of(stack, "whole")
        control(stack, "enter", "after.toml")
        stack.until((record / "revision-2").exists)
        producer.terminate()
        assert producer.wait(30) == 0, producer.log.read_text()
    result = json.loads((record / "revision-2/result.json").read_text())
    found = {name: pollutant["mass_g"] for name, pollutant in result["pollutants"].items()}
    print({name: f"{100 * (found[name] / true - 1):+.2f} %" for name, true in simulated.true_mass_g.items()})
    assert found == approx(simulated.true_mass_g, rel=0.01)
    assert result["work_kwh"] == approx(simulated.true_work_kwh, rel=0.01)
    assert stack.dead_letters() == []


def test_an_outage_with_a_kill_loses_nothing_that_reached_the_spool(own_broker):
    """The instrument counts its replies, so each sample can be told from every other."""
    broker, stack = own_broker
    counter, spooled = itertools.count(), {}

    def look_into_spool():
        with closing(sqlite3.connect(stack.folder / "cell-01.spool/spool.sqlite")) as spool:
            messages = [decode(body) for (body,) in spool.execute("SELECT body FROM messages")]
        for frame in (message for message in messages if isinstance(message, Frame)):
            spooled.update(zip(frame.time_ns.tolist(), frame.readings[:, 0].tolist(), strict=True))

    with Line(ModbusDevice(lambda: floats(next(counter)))) as line:
        device = {"driver": "modbus", "rate_hz": 20, "word_order": "big", "timeout_s": 30} | line.address
        write_cell(stack.folder, {"counter": device}, {"nox": NOX | {"register": 0, "type": "float32"}})
        assert "no producer of cell-01 is running" in control(stack, "start", "--id", "t1", status=1)
        stack.spawn("process")
        producer = started_producer(stack)
        control(stack, "start", "--id", "t1")
        stack.until(lambda: stack.committed() > 3)

        broker.stop("kafka")
        stopped = time.monotonic()
        time.sleep(OUTAGE_S / 2)
        producer.kill()
        producer.wait()
        look_into_spool()
        before_kill = len(spooled)
        started_producer(stack)
        assert "_t1 has been running" in control(stack, "status")
        control(stack, "enter", "drift.nox.span_gas=5000")
        time.sleep(max(2, stopped + OUTAGE_S - time.monotonic()))
        look_into_spool()
        down_s = time.monotonic() - stopped
        broker.start_kafka()
        control(stack, "stop")
        test, recording = Record(record_of(stack, "t1")).load()
        stack.until(lambda: "Warning" not in control(stack, "status"))

    samples = recording.sources["counter"]
    counts = samples.columns["nox"]
    print(f"Kafka down {down_s:.0f} s; {len(spooled)} samples seen in the spool; {len(counts)} in the record")
    assert 0 < before_kill < len(spooled)
    assert spooled.items() <= dict(zip(samples.time_ns.tolist(), counts.tolist(), strict=True)).items()
    steps = np.diff(counts)
    assert steps.min() == 1 and (steps > 1).sum() <= 1  # The one hole is what the kill took from memory.
    assert test.drift["nox"].span_gas == 5000
    assert stack.dead_letters() == []
