"""Test records: all that is needed to redo a result, in a folder that outlives Kafka's retention.

    CELL/RUN/events.json            the start with its test file, the entries before the stop, the stop
    CELL/RUN/samples/SOURCE.parquet the raw readings
    CELL/RUN/result.json            revision 1
    CELL/RUN/SHA256SUMS
    CELL/RUN/revision-N/            entry.json, result.json and SHA256SUMS of each later entry

Nothing in a record is ever changed.
"""

import hashlib
import io
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq

from dynostream import InputError, Recording, Result, Samples, evaluate, parse_test
from dynostream.errors import located
from dynostream.messages import Entry, Event, Start, Stop
from dynostream.regulations import plan_test
from dynostream.result import RESULT_FORMAT
from dynostream.testfile import TestFile, with_entry
from streams.disk import make_folder, publish_folder
from streams.outputs import AnalyserDrift, Finished

RECORD_FORMAT = 1
MANIFEST = "SHA256SUMS"

T = TypeVar("T")
log = logging.getLogger(__name__)


class Origin(msgspec.Struct, frozen=True):
    """Where the test's messages stood: the id of the Kafka topic, and the offsets in the cell's partition."""

    log: str
    start_offset: int
    stop_offset: int


class Events(msgspec.Struct, frozen=True, kw_only=True):
    format: int = RECORD_FORMAT
    origin: Origin
    start: Start
    entries: tuple[Entry, ...]
    stop: Stop


class _Versioned(msgspec.Struct):
    format: int


class _Refusal(msgspec.Struct):
    refusal: str | None = None


@dataclass(frozen=True)
class Record:
    folder: Path

    @classmethod
    def of(cls, records: Path, event: Event) -> "Record":
        return cls(records / event.cell / event.run)

    def exists(self) -> bool:
        return (self.folder / "events.json").exists()

    def seal(self, events: Events, sources: Mapping[str, Samples]) -> None:
        files = {f"samples/{name}.parquet": _parquet(samples) for name, samples in sources.items()}
        files["events.json"] = _json(events)
        files["result.json"] = _evaluated(_test(events, ()), _recording(events, sources))
        make_folder(self.folder.parent)
        publish_folder(self.folder, _with_manifest(files))

    def revise(self, entry: Entry) -> int:
        """The revision that holds `entry`, made now unless the entry is a repeat."""
        events, later = self.events(), self.later_entries()
        if any(known.id == entry.id for known in events.entries):
            return 1
        for revision, known in enumerate(later, 2):
            if known.id == entry.id:
                return revision
        test = _test(events, [*later, entry])
        plan_test(test)
        files = {"entry.json": _json(entry), "result.json": _evaluated(test, self._recording(events))}
        publish_folder(self.revision_folder(len(later) + 2), _with_manifest(files))
        return self.revise(entry)

    def events(self) -> Events:
        found = self._decoded("events.json", _Versioned).format
        if found != RECORD_FORMAT:
            raise InputError(f"{self.folder}: record format {found} is not known; this release reads {RECORD_FORMAT}.")
        return self._decoded("events.json", Events)

    def later_entries(self) -> list[Entry]:
        entries: list[Entry] = []
        while (folder := self.revision_folder(len(entries) + 2)).exists():
            entries.append(self._decoded(f"{folder.name}/entry.json", Entry))
        return entries

    def latest_revision(self) -> int:
        return 1 + len(self.later_entries())

    def sample_hashes(self) -> dict[str, str]:
        names = [f"samples/{source}.parquet" for source in self.events().start.periods_ns]
        return {name: hashlib.sha256(self._read(name)).hexdigest() for name in names}

    def load(self) -> tuple[TestFile, Recording]:
        """The test as of the latest revision, and its samples."""
        events = self.events()
        return _test(events, self.later_entries()), self._recording(events)

    def finished(self, revision: int) -> Finished:
        events = self.events()
        start, test = events.start, _test(events, self.later_entries()[: revision - 1])
        name = _result_name(revision)
        refusal = self._decoded(name, _Refusal).refusal
        if not refusal and (found := self._decoded(name, _Versioned).format) != RESULT_FORMAT:
            raise InputError(f"{self.folder}: result format {found} is not known; this release reads {RESULT_FORMAT}.")
        result = None if refusal else self._decoded(name, Result)
        return Finished(
            start.cell, start.test_id, start.start_ns, revision, result, refusal, test.engine.name, _drifts(test)
        )

    def results(self, revision: int) -> tuple[bytes, bytes]:
        """A revision's JSON as it is stored, and as its samples give it now."""
        events = self.events()
        test = _test(events, self.later_entries()[: revision - 1])
        return self._read(_result_name(revision)), _evaluated(test, self._recording(events))

    def revision_folder(self, revision: int) -> Path:
        return self.folder / f"revision-{revision}"

    def _recording(self, events: Events) -> Recording:
        sources = {}
        for name, period_ns in events.start.periods_ns.items():
            table = pq.ParquetFile(pa.BufferReader(self._read(f"samples/{name}.parquet"))).read(use_threads=False)
            columns = {column: table[column].to_numpy() for column in table.column_names}
            sources[name] = Samples(columns.pop("time_ns"), period_ns, columns)
        return _recording(events, sources)

    def _read(self, name: str) -> bytes:
        """A file's content, checked against its manifest."""
        path = self.folder / name
        base = path.parent if name.startswith("revision-") else self.folder
        try:
            content, manifest = path.read_bytes(), (base / MANIFEST).read_bytes()
        except (FileNotFoundError, NotADirectoryError) as error:
            raise InputError(f"{error.filename}: not found, so this is not a whole test record.") from None
        if manifest_line(path.relative_to(base).as_posix(), content) not in manifest:
            raise InputError(f"{path}: differs from its checksum in {MANIFEST}. Restore the record from a back-up.")
        return content

    def _decoded(self, name: str, kind: type[T]) -> T:
        content = self._read(name)
        with located(self.folder / name):
            try:
                return msgspec.json.decode(content, type=kind)
            except msgspec.DecodeError as error:
                raise InputError(str(error)) from None


def _result_name(revision: int) -> str:
    return "result.json" if revision == 1 else f"revision-{revision}/result.json"


def _test(events: Events, later: Sequence[Entry]) -> TestFile:
    test = parse_test(events.start.test)
    for entry in (*events.entries, *later):
        test = with_entry(test, entry.tables)
    return test


def _drifts(test: TestFile) -> dict[str, AnalyserDrift]:
    drifts = {}
    for gas, drift in test.drift.items():
        if responses := drift.responses():
            zero_before, span_before, zero_after, span_after = responses
            per_cent = 100 / (drift.span_gas - drift.zero_gas)
            drifts[gas] = AnalyserDrift((zero_after - zero_before) * per_cent, (span_after - span_before) * per_cent)
    return drifts


def _recording(events: Events, sources: Mapping[str, Samples]) -> Recording:
    return Recording(sources, events.start.start_ns, events.stop.end_ns, events.stop.broken_off)


def _evaluated(test: TestFile, recording: Recording) -> bytes:
    """The samples are kept whatever comes of evaluating them, and no test can halt a worker."""
    try:
        return _json(evaluate(test, recording))
    except InputError as error:
        return _json(_Refusal(str(error)))
    except Exception as error:
        log.exception("Evaluating %s on %s failed", test.test.id, test.test.cell)
        return _json(_Refusal(f"an internal error: {error!r}"))


def _json(content: msgspec.Struct) -> bytes:
    return msgspec.json.format(msgspec.json.encode(content), indent=2) + b"\n"


def _parquet(samples: Samples) -> bytes:
    # Built from buffers: pyarrow's own conversion imports pandas, wherever that is installed.
    columns = {"time_ns": samples.time_ns, **samples.columns}
    arrays = [
        pa.Array.from_buffers(pa.from_numpy_dtype(each.dtype), len(each), [None, pa.py_buffer(each.tobytes())])
        for each in columns.values()
    ]
    table, buffer = pa.Table.from_arrays(arrays, list(columns)), io.BytesIO()
    times = {"time_ns": "DELTA_BINARY_PACKED"}
    pq.write_table(table, buffer, compression="zstd", use_dictionary=False, column_encoding=times)
    return buffer.getvalue()


def manifest_line(name: str, content: bytes) -> bytes:
    return f"{hashlib.sha256(content).hexdigest()}  {name}\n".encode()


def _with_manifest(files: Mapping[str, bytes]) -> dict[str, bytes]:
    return {**files, MANIFEST: b"".join(manifest_line(name, files[name]) for name in sorted(files))}
