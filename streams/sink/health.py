"""What only the wall clock can tell: how long a cell has been silent, and how far the consumers are behind.

A silent cell is a missing series, on which Grafana cannot alert. So the sink writes each cell's age.
"""

import logging
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass

from dynostream.errors import ServiceError
from dynostream.service.settings import Settings
from streams.kafka.topics import Topics
from streams.outputs import USUAL_QUIET_S, Finished, InstrumentsJudged, Output, Recap, Started, Windows
from streams.sink.influx import Bucket

_REMEMBERED = "7d"
_MOST_MARKS = 1000

log = logging.getLogger(__name__)


@dataclass
class _Heard:
    """`run` is the open test, or empty. A `quiet_s` of 0 is a test that sends no samples."""

    partition: float
    heard_s: float = 0.0
    quiet_s: float = USUAL_QUIET_S
    run: str = ""


class CellAges:
    """Of the cells in this sink's partitions. Those heard before it took over are read back from InfluxDB."""

    def __init__(self, bucket: Bucket) -> None:
        self._bucket = bucket
        self._cells: dict[str, _Heard] = {}
        self._partitions: Set[int] = set()

    def follow(self, partitions: Set[int]) -> None:
        if partitions == self._partitions:
            return
        self._partitions = partitions
        self._cells = {name: cell for name, cell in self._cells.items() if cell.partition in partitions}
        query = (
            'SELECT "partition", "heard_s", "quiet_s", "run" FROM "cell_age" '
            f'WHERE time > now() - {_REMEMBERED} GROUP BY "cell" ORDER BY time DESC LIMIT 1'
        )
        try:
            for tags, (_, partition, heard_s, quiet_s, run) in self._bucket.rows(query):
                if partition in partitions:
                    self._cells.setdefault(tags["cell"], _Heard(partition, heard_s, quiet_s, run))
        except ServiceError as error:
            log.warning("Cells that fell silent before this sink took over have no age: %s", error)

    def add_output(self, output: Output, partition: int, heard_s: float) -> None:
        if isinstance(output, InstrumentsJudged):
            return
        cell = self._cells.setdefault(output.cell, _Heard(partition))
        if isinstance(output, Finished):
            if cell.run == output.run:
                cell.run, cell.heard_s = "", heard_s
            cell.heard_s = cell.heard_s or heard_s
            return
        cell.heard_s = heard_s
        if isinstance(output, Started | Recap | Windows):
            cell.run = output.run
        if isinstance(output, Started | Recap):
            cell.quiet_s = (output.started if isinstance(output, Recap) else output).quiet_s or 0.0

    def lines(self, now_s: float) -> Iterator[str]:
        for name, cell in self._cells.items():
            age_s = max(0.0, now_s - cell.heard_s)
            silent = bool(cell.run) and 0 < cell.quiet_s < age_s
            yield (
                f'cell_age,cell={name} age_s={age_s},testing={bool(cell.run):d},silent={silent:d},run="{cell.run}",'
                f"heard_s={cell.heard_s},quiet_s={cell.quiet_s},partition={cell.partition} {round(now_s * 1e9)}"
            )


class Lag:
    """How long the oldest uncommitted message has waited: since it was first seen at a partition's end."""

    def __init__(self) -> None:
        self._marks: defaultdict[int, deque[tuple[int, float]]] = defaultdict(deque)

    def seconds(self, progress: Mapping[int, tuple[int, int]], now_s: float) -> float:
        """`progress` has each partition's committed offset and its end."""
        for gone in self._marks.keys() - progress.keys():
            del self._marks[gone]
        for partition, (committed, end) in progress.items():
            marks = self._marks[partition]
            while marks and marks[-1][0] > end:  # The log has lost its end, or the topic was made again.
                marks.pop()
            if len(marks) < _MOST_MARKS:
                marks.append((end, now_s))
            while marks and marks[0][0] <= committed:
                marks.popleft()
        return max((now_s - marks[0][1] for marks in self._marks.values() if marks), default=0.0)


class PipelineHealth:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._topics = settings, Topics(settings)
        self._stages = {
            "workers": (settings.workers_group, settings.samples_topic, Lag()),
            "sink": (settings.sink_group, settings.results_topic, Lag()),
        }

    def lines(self, now_s: float) -> Iterator[str]:
        """Nothing while Kafka does not answer, which the alert takes for trouble too."""
        time_ns = round(now_s * 1e9)
        try:
            for stage, (group, topic, lag) in self._stages.items():
                progress = self._topics.progress(group, topic, self._topics.partitions(topic))
                waiting = sum(max(0, end - committed) for committed, end in progress.values())
                yield (
                    f"pipeline,stage={stage} lag_s={lag.seconds(progress, now_s)},lag_messages={waiting},"
                    f"messages={sum(end for _, end in progress.values())} {time_ns}"
                )
            letters = self._topics.progress(self._settings.sink_group, self._settings.dead_letters_topic, [0])
            yield f"pipeline,stage=dead-letters messages={sum(end for _, end in letters.values())} {time_ns}"
        except ServiceError as error:
            log.warning("The lag is not known: %s", error)
