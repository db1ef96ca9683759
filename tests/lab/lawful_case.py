"""A test in memory, and the ways in which a test of the product changes one."""

from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dynostream import Recording, evaluate, parse_test
from dynostream.testfile.channels import CHANNELS, has_basis
from tests.lab.cases import SECOND, column, constant, samples


def _with(tables, path, value):
    key, _, rest = path.partition(".")
    if rest and (value is not None or key in tables):
        return tables | {key: _with(tables.get(key, {}), rest, value)}
    return {name: each for name, each in (tables | {key: value}).items() if each is not None}


def _wet(channel):
    return CHANNELS[channel].unit, "wet" if has_basis(channel) else None


class Case(NamedTuple):
    """Each method gives a new case, and leaves this one as it is. Channels are in the product's own units."""

    tables: dict
    recording: Recording

    def result(self):
        return evaluate(parse_test(self.tables), self.recording)

    @property
    def time_s(self):
        return self.recording.sources["main"].time_ns / SECOND

    def series(self, channel):
        return self.recording.sources["main"].columns[channel]

    def given(self, keys):
        """By dotted key. None removes one."""
        tables = self.tables
        for path, value in keys.items():
            tables = _with(tables, path, value)
        return self._replace(tables=tables)

    def without(self, *paths):
        return self.given(dict.fromkeys(paths))

    def constants(self, **values):
        return self.given({f"channels.{name}": constant(value, *_wet(name)) for name, value in values.items()})

    def logged(self, **series):
        main = self.recording.sources["main"]
        columns = {name: np.broadcast_to(np.asarray(v, float), len(main.time_ns)) for name, v in series.items()}
        case = self.given({f"channels.{n}": column(*_wet(n)) for n in series if n not in self._logged_names()})
        return case._with_source("main", replace(main, columns=main.columns | columns))

    def during(self, start_s, end_s, **values):
        inside = (self.time_s > start_s - 1e-6) & (self.time_s < end_s - 1e-6)
        return self.logged(**{name: np.where(inside, value, self.series(name)) for name, value in values.items()})

    def at_rate(self, hz, *channels, more_s=0):
        """These channels as a source of their own, which goes on for `more_s` after the others."""
        time_s = np.arange(0, self.time_s[-1] + more_s + 2, 1 / hz)
        columns = {name: np.interp(time_s, self.time_s, self.series(name)) for name in channels}
        case = self.given({f"channels.{name}.source": "other" for name in channels})
        return case._with_source("other", samples(time_s, 1 / hz, **columns))

    def later(self, seconds):
        """With the first sample held for that much longer, or with that much cut off if it is negative."""
        main = self.recording.sources["main"]
        rows = np.arange(-round(seconds * SECOND / main.period_ns), len(main.time_ns)).clip(0)
        return self.of_rows(rows)

    def in_modes(self, runs):
        """Run as these pairs of mode and seconds. Mode 0 is unmarked, and goes on as the mode before it."""
        main, rows, marks = self.recording.sources["main"], [], []
        period_s = main.period_ns / SECOND
        for mode, seconds in runs:
            row = np.flatnonzero(self.series("mode") == mode)[0] if mode else rows[-1]
            rows += [row] * round(seconds / period_s)
            marks += [mode] * round(seconds / period_s)
        return self.of_rows(rows).logged(mode=marks)

    def runs(self):
        """Each run's mode, start and end."""
        modes, period_s = self.series("mode"), self.recording.sources["main"].period_ns / SECOND
        edges = [0, *(np.flatnonzero(np.diff(modes)) + 1).tolist(), len(modes)]
        spans = pairwise(edges)
        return [(int(modes[first]), first * period_s, past * period_s) for first, past in spans if modes[first]]

    def marked(self):
        """With `[modes]` in place of the mode channel."""
        modes = {str(mode): {"start_s": start_s, "end_s": end_s} for mode, start_s, end_s in self.runs()}
        return self.given({"modes": modes, "channels.mode": None})

    def as_rows(self):
        """A row for each mode in place of the log."""
        rows = [np.flatnonzero(self.series("mode") == mode)[-1] for mode, _, _ in self.runs()]
        return self.of_rows(rows).given({"test.row_per_mode": True, "channels.time": None})

    def of_rows(self, rows):
        main = self.recording.sources["main"]
        columns = {name: series[rows] for name, series in main.columns.items()}
        period_s = main.period_ns / SECOND
        return self._with_source("main", samples(np.arange(len(rows)) * period_s, period_s, **columns))

    def _logged_names(self):
        return [name for name, channel in self.tables["channels"].items() if "column" in channel]

    def _with_source(self, name, source):
        return self._replace(recording=Recording({**self.recording.sources, name: source}))


class Catalogue(dict):
    """By name, a function that makes a case when it is first asked for."""

    def add(self, name, make, *arguments):
        self[name] = cache(partial(make, *arguments))

    def vary(self, name, base, change):
        """`change` is a function of the case, or keys to set."""
        self.add(name, lambda: change(self[base]()) if callable(change) else self[base]().given(change))
