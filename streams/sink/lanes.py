"""Keeps apart two tests of one cell whose points would overwrite each other.

InfluxDB knows a point by its tags and its time, and a test's name is no tag. So a point whose place another
test holds gets a `lane` tag. The one rule: a point stays in the lane in which its test has it already, and else
takes the lowest lane that is free. Lane 0 has no tag. Only InfluxDB is asked, so every writer comes to the
same lanes, provided that one test's points are stored before the next test of that cell is placed.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

from dynostream.arrays import SECOND_NS
from dynostream.errors import InputError
from dynostream.messages import Event
from streams.outputs import CellWarning, Finished, Output, Windows
from streams.sink import points
from streams.sink.influx import Bucket, Row
from streams.summary import Summary

_ASKED_AHEAD_S = 600  # so a running test costs one query in ten minutes
_LATEST_NS = 2**63 - 2

Holder = tuple[int, bool]  # a lane in which a place is taken, and whether by the test that is being placed
Series = tuple[int, tuple[tuple[str, str], ...]]  # of `emission`: a lane, and the other tags as they are stored


def _lane_among(holders: Iterable[Holder], lowest: int = 0) -> int:
    holders = list(holders)
    if own := [lane for lane, is_own in holders if is_own]:
        return max(own)
    taken = {lane for lane, _ in holders}
    return next(lane for lane in count(lowest) if lane not in taken)


def _lane(tags: dict[str, str]) -> int:
    return int(tags.get(points.LANE) or 0)


def _select(fields: str, measurement: str, cell: str, first_ns: int, last_ns: int) -> str:
    """`cell` was decoded as an id, which needs no escaping. Other tags are compared here, not in a query."""
    if not -_LATEST_NS <= first_ns <= last_ns <= _LATEST_NS:
        raise InputError(f"its time, {first_ns} ns, is outside what InfluxDB can store.")
    times = f"time >= {first_ns} AND time <= {last_ns}"
    return f"""SELECT {fields} FROM "{measurement}" WHERE "cell" = '{cell}' AND {times} GROUP BY *"""


@dataclass(frozen=True)
class _Stretch:
    """The lanes of a run's windows in some of its seconds, and by time the amounts that may be another test's."""

    run: str
    seconds: range
    lanes: points.Placement
    doubtful: Mapping[int, Sequence[str]]


class Lanes:
    """Holds good while no one else writes other tests of its cells. Make a new one after a rebalance.

    Windows `from_records` have every amount that their test has, which live ones need not.
    """

    def __init__(self, bucket: Bucket, from_records: bool = False) -> None:
        self._bucket, self._from_records = bucket, from_records
        self._stretches: dict[str, _Stretch] = {}
        # By cell: its last run with a result, and that run's first revision in each series. It may not be stored yet.
        self._emitted: dict[str, tuple[str, dict[Series, int]]] = {}

    def lines(self, output: Output) -> list[str]:
        if isinstance(output, Windows):
            stretch = self._stretch_for(output)
            return list(points.window_lines(output, stretch.lanes, stretch.doubtful))
        if isinstance(output, Finished):
            return self._result_lines(output)
        if isinstance(output, CellWarning):
            return list(points.lines(output, self._of_warning(output)))
        return list(points.lines(output))

    def _stretch_for(self, windows: Windows) -> _Stretch:
        first, past = windows.first_second, windows.first_second + len(windows.rows)
        known = self._stretches.get(windows.cell)
        if not (known and known.run == windows.run and known.seconds.start <= first and past <= known.seconds.stop):
            known = self._stretches[windows.cell] = self._asked(windows, range(first, past + _ASKED_AHEAD_S))
        return known

    def _asked(self, test: Event, seconds: range) -> _Stretch:
        run, (first_ns, last_ns) = test.run, (test.start_ns + seconds[end] * SECOND_NS for end in (0, -1))
        holders: defaultdict[int, list[Holder]] = defaultdict(list)
        for tags, (time_ns, its_run) in self._bucket.rows(_select('"run"', "window", test.cell, first_ns, last_ns)):
            if (time_ns - first_ns) % SECOND_NS == 0:
                holders[time_ns].append((_lane(tags), its_run == run))
        lanes: points.Placement = {at: lane for at, held in holders.items() if (lane := _lane_among(held))}

        # Before there were lanes, a window that overwrote another kept those of its fields that it lacked itself.
        # The other test now gets its own window back, so such an amount would be summed twice.
        doubtful = {}
        if times := {at for at, held in holders.items() if (0, True) in held and (self._from_records or len(held) > 1)}:
            for row in self._bucket.named_rows(_select("*::field", "window", test.cell, min(times), max(times))):
                if row["time"] in times and row["run"] == run:
                    doubtful[row["time"]] = [name for name, value in row.items() if value and points.is_amount(name)]
        return _Stretch(run, seconds, lanes, doubtful)

    def _of_warning(self, warning: CellWarning) -> points.Placement:
        """A warning is cleared in the lane in which it was raised, or it would stand there for ever."""
        times = [warning.raised_ns, *([warning.cleared_ns] if warning.cleared_ns else [])]
        series, lane = points.warning_tags(warning), 0
        for rows in self._bucket.tables(*(_select('"run"', "warning", warning.cell, at, at) for at in times)):
            held = [(_lane(tags), run == warning.run) for tags, (_, run) in rows if _is_of(series, tags)]
            lane = _lane_among((holder for holder in held if holder[0] >= lane), lane)
        return {"warning": lane}

    def _result_lines(self, finished: Finished) -> list[str]:
        """`outcome` and `emission` take up the whole second of the start, for the test's revisions."""
        second_ns, run = finished.start_ns // SECOND_NS * SECOND_NS, finished.run
        results, outcomes, emissions = self._bucket.tables(
            *(
                _select('"test_id", "run"', measurement, finished.cell, second_ns, second_ns + SECOND_NS - 1)
                for measurement in ("result", "outcome", "emission")
            )
        )
        # In lane 0 those two name only the test's id, which another run in that second may have too.
        in_lanes = {its_run for tags, (_, _, its_run) in (*results, *outcomes) if _lane(tags)}
        namesakes = {its_run for _, (_, test_id, its_run) in results if test_id == finished.test_id} - in_lanes - {run}

        def holders(rows: Iterable[Row]) -> Iterable[Holder]:
            """The last point of a lane is the one that the dashboards show."""
            return {
                _lane(tags): its_run == run if its_run else test_id == finished.test_id and not namesakes
                for tags, (_, test_id, its_run) in rows
            }.items()

        lane, test = _lane_among(holders(outcomes)), Summary.of(finished)
        same_place = (
            (_lane(tags), its_run == run)
            for tags, (time_ns, _, its_run) in results
            if (time_ns, tags.get("revision")) == (finished.start_ns, str(finished.revision))
        )
        lanes: dict[int | str, int] = {"outcome": lane, "result": _lane_among(same_place, lane)}
        by_series: defaultdict[Series, list[Row]] = defaultdict(list)
        for row in emissions:
            by_series[_series(_lane(row[0]), row[0])].append(row)
        own = {
            series: rows[0][1][0] - second_ns for series, rows in by_series.items() if dict(holders(rows))[series[0]]
        }
        written = set()
        for name in test.emissions:
            tags = points.emission_tags(test, name)
            its_lane = _lane_among(holders(row for row in emissions if _is_of(tags, row[0])), lane)
            lanes[f"emission {name}"] = its_lane
            written.add(_series(its_lane, tags))
        return [*points.lines(finished, lanes), *self._withdrawals(test, own, written)]

    def _withdrawals(self, test: Summary, stored: dict[Series, int], written: set[Series]) -> list[str]:
        """`stored` has the test's first revision in each series."""
        run, known = self._emitted.get(test.cell, ("", {}))
        firsts = dict.fromkeys(written, test.revision) | (known if run == test.run else {}) | stored
        self._emitted[test.cell] = test.run, firsts
        lacking = sorted(series for series, first in firsts.items() if first < test.revision and series not in written)
        return [points.withdrawal_line(test, dict(tags), lane) for lane, tags in lacking]


def _series(lane: int, tags: Mapping[str, str]) -> Series:
    texts = ((name, points.tag_text(text)) for name, text in tags.items() if name != points.LANE)
    return lane, tuple(sorted((name, text) for name, text in texts if text))


def _is_of(series: dict[str, str], tags: dict[str, str]) -> bool:
    return all(tags.get(name, "") == points.tag_text(text) for name, text in series.items())
