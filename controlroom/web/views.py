"""Each page of the console, from what the lab knows at one moment."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime
from urllib.parse import urlencode

import numpy as np

from controlroom.terminal import figure, label
from controlroom.web import quality
from controlroom.web.board import STATES, Cell, Run
from controlroom.web.charts import Chart, Level, Series
from controlroom.web.lab import Lab
from controlroom.web.listing import Filter, pollutants_in
from controlroom.web.plots import engine_charts, pollutant_charts
from controlroom.web.rendering import moment, render
from dynostream.arrays import SECOND_NS
from dynostream.errors import InputError
from dynostream.plan.calculation import Step
from streams.summary import Emission, Summary

_DENSE_FROM_CELLS, _CROWDED_FROM_CELLS = 25, 60
_TESTS_PER_PAGE = 100
_QA_DAYS = (7, 30, 90, 365)
_MOST_DOTS = 100


def _page(template: str, lab: Lab, **values: object) -> str:
    return render(template, lab=lab, STATES=STATES, nearest_to_limit=_nearest_to_limit, **values)


def _nearest_to_limit(emissions: Mapping[str, Emission], plain: bool = False) -> list[tuple[str, Emission]]:
    """A tile too small to name a unit has them `plain`, since a printed result may be in mg/kWh."""
    pairs = ((name, replace(found, printed=None) if plain else found) for name, found in emissions.items())
    return sorted(pairs, key=lambda pair: -(pair[1].of_limit or 0))


def _whole_number(query: Mapping[str, str], name: str, usual: int) -> int:
    text = query.get(name) or str(usual)
    if not (text.isdecimal() and len(text) < 6 and int(text)):
        raise InputError(f"{name}: {text!r} is not a number from 1 to 99999.")
    return int(text)


def fleet(lab: Lab, now_s: float) -> str:
    cells = lab.board.by_trouble(now_s)
    counts = Counter(state for state, _ in cells)
    dense, crowded = len(cells) >= _DENSE_FROM_CELLS, len(cells) >= _CROWDED_FROM_CELLS
    return _page("fleet.html", lab, cells=cells, counts=counts, dense=dense, crowded=crowded, now_s=now_s)


def cell(lab: Lab, shown: Cell, now_s: float) -> str:
    run, engine, gases = shown.run, [], []
    if run and (traces := run.traces()):
        first_s = float(traces["second"][0])
        span = first_s, min(run.duration_s or run.seconds, first_s + 2000)
        engine, gases = engine_charts(traces, span), pollutant_charts(traces, run.pollutants, span)
    return _page(
        "cell.html", lab, cell=shown, state=shown.state(now_s), now_s=now_s, engine=engine, gases=gases,
        factors=[(step, _factor_now(run, step)) for step in run.factors] if run else [],
        warnings=sorted(run.warnings.values(), key=lambda w: (w.cleared_ns is not None, -w.raised_ns)) if run else [],
    )  # fmt: skip


def _factor_now(run: Run, step: Step) -> float | None:
    return run.latest.get(step.name) if step.inputs or np.ndim(step.formula()) else float(step.formula())


def tests(lab: Lab, query: Mapping[str, str]) -> str:
    chosen, everything = Filter.of(query), lab.tests.values()
    found = chosen.apply(everything)
    pages = max(1, -(-len(found) // _TESTS_PER_PAGE))
    page = min(_whole_number(query, "page", 1), pages)
    shown = found[(page - 1) * _TESTS_PER_PAGE : page * _TESTS_PER_PAGE]
    return _page(
        "tests.html", lab, filter=chosen, query=urlencode({k: v for k, v in asdict(chosen).items() if v}),
        found=len(found), tests=shown, page=page, pages=pages, pollutants=pollutants_in(shown),
        cells=sorted({test.cell for test in everything} | {chosen.cell} - {""}),
        cycles=sorted(({test.cycle for test in everything} | {chosen.cycle}) - {""}),
    )  # fmt: skip


def qa(lab: Lab, query: Mapping[str, str], now_s: float) -> str:
    days, everything = _whole_number(query, "days", 90), list(lab.tests.values())
    ends_ns = (test.start_ns + round(test.duration_s * SECOND_NS) for test in everything)
    until_ns = max([round(now_s * SECOND_NS), *ends_ns])
    since_ns = max(until_ns - days * 86_400 * SECOND_NS, min((test.start_ns for test in everything), default=0))
    recent = sorted((test for test in everything if test.start_ns >= since_ns), key=lambda test: test.start_ns)

    groups = {f"{g.engine} · {g.procedure}": found for g, found in quality.groups(recent).items()}
    group = query["group"] if query.get("group") in groups else next(iter(groups), "")
    names = pollutants_in(groups.get(group) or recent)
    pollutant = query["pollutant"] if query.get("pollutant") in names else next(iter(names), "")
    cells = quality.controls(groups.get(group, ()), pollutant)
    centre, today = quality.fleet_value(cells), datetime.fromtimestamp(now_s, UTC).date()
    return _page(
        "qa.html", lab, days=days, all_days=sorted({*_QA_DAYS, days}), since_ns=since_ns, recent=recent,
        groups=list(groups), group=group, pollutants=names, pollutant=pollutant, cells=cells, fleet=centre,
        control_charts=[_control_chart(control, centre) for control in cells],
        due=quality.falling_due(((key[0], check) for key, check in lab.checks.items()), today),
        drift_charts=_drift_charts(recent, pollutant),
        use=quality.utilisation(everything, since_ns, until_ns), causes=quality.invalid_by_cause(recent),
    )  # fmt: skip


def _dotted(name: str, tests: Sequence[Summary], values: Sequence[float], style: str, marked: Sequence[bool]) -> Series:
    tests, values = tests[-_MOST_DOTS:], values[-_MOST_DOTS:]
    notes = [f"{t.test_id}, {moment(t.start_ns)}: {figure(v, 4)}" for t, v in zip(tests, values, strict=True)]
    time_s = np.array([test.start_ns / SECOND_NS for test in tests])
    return Series(name, time_s, np.array(values), style, notes, marked[-_MOST_DOTS:])


def _control_chart(control: quality.CellControl, fleet: float | None) -> Chart:
    levels = [Level("centre", control.centre, "centre")]
    levels += [Level("control limits", limit) for limit in control.limits or ()]
    levels += [] if fleet is None else [Level("fleet", fleet, "fleet")]
    series = _dotted("tests", control.tests, control.values, "s0", control.outside)
    return Chart(control.cell, control.unit, [series], levels, dated=True)


def _drift_charts(tests: Sequence[Summary], gas: str) -> list[Chart]:
    by_cell = defaultdict(list)
    for test in tests:
        if gas in test.drifts:
            by_cell[test.cell].append(test)
    return [
        Chart(
            f"{name}, {label(gas)}",
            "% of span gas",
            [
                _dotted("span", found, [test.drifts[gas].span_pct for test in found], "s1", ()),
                _dotted("zero", found, [test.drifts[gas].zero_pct for test in found], "s2", ()),
            ],
            dated=True,
        )
        for name, found in sorted(by_cell.items())
    ]
