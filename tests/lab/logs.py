"""Message logs, and a partition to run them through without Kafka."""

import numpy as np

from dynostream.messages import Frame, Start, Stop, encode
from dynostream.service.settings import Settings
from streams.kafka.logged import Logged
from streams.outputs import CellWarning, Finished, Windows, decode_dead_letter, decode_output
from streams.worker.partition import Partition
from tests.lab.cases import SECOND, STEADY

T0 = 1_780_000_000 * SECOND


def start(tables=STEADY, at=T0, **periods_s):
    periods = {name: round(period * SECOND) for name, period in (periods_s or {"main": 1}).items()}
    return Start(tables["test"]["cell"], tables["test"]["id"], at, tables, periods)


def stop(of, **more):
    return Stop(of.cell, of.test_id, of.start_ns, **more)


def frame(second, source="main", sequence=None, cell="cell-01", **readings):
    columns = {name: np.array([float(value)]) for name, value in (readings or {"nox": 500}).items()}
    sequence = second if sequence is None else sequence
    return Frame.of(cell, source, "boot", sequence, np.array([T0 + round(second * SECOND)]), columns)


def logged(messages):
    """A message that is bytes goes in as it is."""
    return [
        Logged(offset, b"cell-01", m) if isinstance(m, bytes) else Logged(offset, m.cell.encode(), encode(m))
        for offset, m in enumerate(messages)
    ]


def windows_of(outputs):
    """Each window's bytes by run and second. A repeat must be identical."""
    found = {}
    for output in outputs:
        if isinstance(output, Windows):
            for second, row in enumerate(output.rows, output.first_second):
                window = output.fields, np.where(np.isnan(row), np.nan, row).tobytes()
                assert found.setdefault((output.cell, output.run, second), window) == window
    return found


def warnings_of(outputs):
    """Each raising and each clearing once. A repeat must be identical."""
    found = {}
    for w in outputs:
        if isinstance(w, CellWarning):
            assert found.setdefault((w.cell, w.run, w.kind, w.subject, w.raised_ns, w.cleared_ns is None), w) == w
    return found


class Bench:
    """Takes the place of Kafka on both sides of a partition."""

    def __init__(self, records):
        self.settings = Settings(records=str(records))
        self.outputs, self.dead_letters = [], []
        self.restart()

    def restart(self):
        self.partition = Partition(self.settings, self, "log", 0)

    def send(self, topic, key, value):
        if topic == self.settings.results_topic:
            self.outputs.append(decode_output(value))
        else:
            self.dead_letters.append(decode_dead_letter(value))

    def flush(self):
        pass

    def feed(self, messages):
        self.partition.process(logged(messages))
        return self

    def commit(self):
        self.partition.make_durable()
        self.partition.committed()
        return self.partition.next_offset

    @property
    def finished(self):
        return [output for output in self.outputs if isinstance(output, Finished)]

    def field(self, name):
        blocks = [output for output in self.outputs if isinstance(output, Windows)]
        return [value for block in blocks for value in block.rows[:, block.fields.index(name)].tolist()]
