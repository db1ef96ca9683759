"""`python -m tests.released.make_formats N` writes the samples of a new format, once."""

import math
import shutil
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import msgspec

from dynostream.messages import Checked, Entry, encode
from dynostream.schema import read_toml
from producers.replay import Replay
from producers.simulator.cell import simulate
from producers.simulator.faults import misread
from producers.simulator.fleet import ENGINES
from streams.outputs import CellWarning, Recap, Started
from tests.lab.cases import ROOT
from tests.lab.logs import T0, Bench, logged
from tests.producers.edge.test_session import Rig
from tests.streams.worker.test_producers import DRAINING, Hosted


def write_messages_and_record(folder):
    checks = msgspec.json.decode(msgspec.json.encode(read_toml(ROOT / "examples/instrument-checks/checks.toml")))
    simulated = misread(simulate("cell-01", "t1", ENGINES[0], 1, 20), "co", math.nan, 4, 18)
    log = [Checked("cell-01", checks | {"cell": "cell-01"})]
    log += [message for _, message in Replay.of(simulated.test, simulated.recording).messages(T0)]
    log += [Entry("cell-01", "t1", T0, "after", simulated.entry)]
    bench = Bench(folder / "kept").feed([*log, b"garbage"])
    started, warning = (next(o for o in bench.outputs if isinstance(o, kind)) for kind in (Started, CellWarning))
    topics = {
        "samples": [entry.value for entry in logged(log)],
        "results": [*map(encode, bench.outputs), encode(Recap("cell-01", "t1", T0, started, (warning,)))],
        "dead-letters": [*map(encode, bench.dead_letters)],
    }
    (folder / "messages").mkdir()
    for topic, messages in topics.items():
        (folder / f"messages/{topic}.msgpack").write_bytes(msgspec.msgpack.encode(messages))


def write_journal(folder):
    """Of a worker that was stopped 30 messages into the samples."""
    Bench(folder / "open").feed(
        msgspec.msgpack.decode((folder / "messages/samples.msgpack").read_bytes())[:30]
    ).commit()


def write_ledger(folder):
    """Of a worker that has broken a test off; and that test's record once it has gone on."""
    early = ([pair for pair in log if pair[0] < 9000] for log in DRAINING)
    (folder / "ledger.msgpack").write_bytes(Hosted(folder / "broken-off").run(*early).saved)
    Hosted(folder / "gone-on").run(*DRAINING)


def write_spool(folder):
    """Of a producer that was stopped 10 s into a test, with nothing sent."""
    with tempfile.TemporaryDirectory() as scratch, patch("platform.node", return_value="cell-pc"):
        rig = Rig(Path(scratch))
        rig.run(10), rig.start(), rig.run(10), rig.session.suspend(), rig.spool.close()
        shutil.copy(rig.cell.spool / "spool.sqlite", folder)


if __name__ == "__main__":
    made = Path(__file__).parent / "formats" / sys.argv[1]
    if made.exists():
        sys.exit(f"{made} exists, and the samples of a format are never made again.")
    made.mkdir()
    write_messages_and_record(made)
    write_journal(made)
    write_ledger(made)
    write_spool(made)
