"""What the end of the largest test that is taken, 24 h of 140 channels, costs the cells beside it."""

import json
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from statistics import median

import psutil

from benchmarks.live import LATENCY_CELLS, timed_cells, waits_while
from benchmarks.rig import Row, rig_on
from benchmarks.workload import free_run
from deploy.services import Services
from dynostream.arrays import SECOND_NS
from streams.records import Record

DAY_S, CHANNELS = 86_400, 140
_USUAL_S, _AFTERWARDS_S = 30, 10


class _Peaks:
    """The most memory that any of some processes, or of their children, has had resident, as Linux counts it."""

    def __init__(self, *parents: psutil.Process) -> None:
        self._parents, self.parents_bytes, self.children_bytes = parents, 0, 0

    def look(self) -> None:
        for parent in self._parents:
            self.parents_bytes = max(self.parents_bytes, _peak_bytes(parent))
            self.children_bytes = max([self.children_bytes, *map(_peak_bytes, parent.children())])


def _peak_bytes(process: psutil.Process) -> int:
    with suppress(OSError):
        for kibibytes in re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text()):
            return 1024 * int(kibibytes)
    return 0


def measure(services: Services) -> Iterator[Row]:
    with rig_on(services) as rig:
        peaks = _Peaks(rig.start_worker(), rig.start("sink", "Writing"))
        start_ns = (time.time_ns() // SECOND_NS - DAY_S) * SECOND_NS
        for message, stop in pairwise(free_run(DAY_S, CHANNELS, start_ns)):  # noqa: B007
            rig.publisher.send(rig.settings.samples_topic, *message[1:])
        rig.publisher.flush()
        rig.until(lambda: not rig.waiting() and not rig.waiting("sink"))
        ended_s: list[float] = []

        def goes_on(so_far_s: float) -> bool:
            peaks.look()
            if not ended_s and any(rig.folder.glob("records/cell/[!.]*/result.json")):
                ended_s.append(so_far_s)
            return not ended_s or so_far_s < ended_s[0] + _AFTERWARDS_S

        with timed_cells(rig) as new_waits_s:
            usual_s = waits_while(new_waits_s, lambda so_far_s: so_far_s < _USUAL_S)
            rig.publish([stop])
            meanwhile_s = waits_while(new_waits_s, goes_on)
        (folder,) = rig.folder.glob("records/cell/[!.]*")
        result = json.loads((folder / "result.json").read_text())
        if result.get("duration_s", 0) < DAY_S - 20 or result["pollutants"]["nox"]["coverage"] < 0.999:
            raise SystemExit(f"The long test did not come out whole: {result!s:.500}")
        Record(folder).check()
    later_s, most_bytes = max(meanwhile_s) - median(usual_s), max(peaks.parents_bytes, peaks.children_bytes)
    beside = f"usually {median(usual_s):.2f} s after its last sample, at most {max(usual_s):.2f} s"
    name = f"The slowest window of {LATENCY_CELLS} cells, while a 24 h test of {CHANNELS} channels is finished"
    yield Row(name, f"{later_s:.2f} s later than usual", beside, "2 s", later_s <= 2)
    beside = f"the worker or sink {peaks.parents_bytes / 1e6:.0f} MB; the record took {ended_s[0]:.0f} s"
    yield Row("The largest process meanwhile", f"{most_bytes / 1e6:.0f} MB", beside, "1 GB", most_bytes < 1e9)
