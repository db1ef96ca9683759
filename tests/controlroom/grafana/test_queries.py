"""Every panel, variable and alert query, on a real InfluxDB that the demo has filled through Kafka.

Expected values come from the test records and the results topic, which InfluxDB had no part in.
"""

import math
import re
import time
from collections import Counter
from datetime import UTC, datetime
from itertools import pairwise
from statistics import fmean, median

import pytest
from pytest import approx

from controlroom.grafana.alerts import rules
from controlroom.grafana.dashboards import dashboards
from dynostream.messages import Entry
from producers.simulator.fleet import fleet
from streams.outputs import Finished
from streams.sink.influx import Bucket
from streams.sink.points import lines
from tests.lab.cases import NOX_G_PER_S, POWER_KW, SECOND, tables
from tests.lab.grafana import interpolated
from tests.lab.logs import T0, frame, start, stop
from tests.lab.stack import Stack
from tests.lab.verdicts import KINDS
from tests.lab.verdicts import finished as finished_as

BOARDS = {board["uid"].removeprefix("dynostream-"): board for board in dashboards()}
PASSES = "Passed, complete", "Passed, incomplete"
BY_KIND = *PASSES, "Cold runs"  # The demo need not have a test of each. They have a test of their own.
PANELS = [(name, p["title"]) for name, board in BOARDS.items() for p in board["panels"] if p["title"] not in BY_KIND]
REFERENCE = "12.8 l reference engine"
ODD_NAME = 'V8 (a/b), "x"=1 [*\\'
RANGE_S = 6 * 3600


def steady(cell, start_ns, readings, engine="steady"):
    begun = start(tables(test={"cell": cell}, engine={"name": engine}), at=start_ns)
    first = (start_ns - T0) // SECOND
    return [begun, *(frame(first + n, sequence=n, cell=cell, nox=nox) for n, nox in enumerate(readings))]


class Viewer:
    """Asks InfluxDB as Grafana would."""

    def __init__(self, stack):
        self.stack = stack

    def ask(self, query, variables):
        return self.stack.query(interpolated(query, variables, *self.range_ms()))

    def range_ms(self):
        now_ms = time.time_ns() // 1_000_000 + 60_000
        return now_ms - 1000 * RANGE_S, now_ms

    def variables(self, board, **chosen):
        """Each variable's options, and the values in force: those chosen, else the default, else the first."""
        options, values = {}, {}
        for variable in BOARDS[board]["templating"].get("list", []):
            name = variable["name"]
            column = "value" if variable["query"].startswith("SHOW TAG") else "fieldKey"
            found = [row.get(column, list(row.values())[-1]) for row in self.ask(variable["query"], values)]
            if pattern := variable.get("regex"):
                found = [match[1] for text in found if (match := re.search(pattern.strip("/"), text))]
            options[name] = found
            usual = variable.get("current", {}).get("value") or min(found, default=None)
            values[name] = chosen.get(name, found if usual == "$__all" else usual)
        return options, values

    def panel(self, board, title, **chosen):
        """The rows of each of the panel's queries."""
        (panel,) = (panel for panel in BOARDS[board]["panels"] if panel["title"] == title)
        _, values = self.variables(board, **chosen)
        return [self.ask(target["query"], values) for target in panel["targets"]]

    def figures(self, board, title, **chosen):
        """The last column of each query, without the empty intervals."""
        columns = [[list(row.values())[-1] for row in rows] for rows in self.panel(board, title, **chosen)]
        return [[value for value in column if value is not None] for column in columns]

    def by_cell(self, board, title, **chosen):
        (rows,) = self.panel(board, title, **chosen)
        return {row["cell"]: list(row.values())[-1] for row in rows if list(row.values())[-1] is not None}


class Filled(Viewer):
    """The demo's cells; three earlier tests on two of them; a test voided by a later entry; one that hangs."""

    def __init__(self, stack):
        self.stack, now_ns = stack, time.time_ns() // SECOND * SECOND
        self.worker, self.sink = stack.spawn("process"), stack.spawn("sink")
        stack.publish([*steady("hanging", now_ns - 60 * SECOND, [500] * 5 + [math.nan] * 9), ("hanging", b"garbage")])
        revised = steady("revised", now_ns - 600 * SECOND, [500] * 10, ODD_NAME)
        drift = {"drift": {"nox": {"span_gas": 1000, "zero_after": 0, "span_after": 1200}}}
        stack.publish([*revised, stop(revised[0]), Entry("revised", "t1", revised[0].start_ns, "late", drift)])
        stack.publish(message for _, message in fleet(2, now_ns - 3 * 3600 * SECOND, rounds=3))
        done = stack.run("demo", "--speed", 0, "--exit", "--port", 0)
        assert done.returncode == 0, done.stderr
        stack.until(lambda: self.alert("silent").get("hanging") and self.idle())
        self.final = {(f.cell, f.run): f for f in stack.outputs() if isinstance(f, Finished)}

    def idle(self):
        rows = self.stack.query("SELECT last(lag_messages) FROM pipeline GROUP BY stage")
        demo = self.stack.query("SELECT last(testing) FROM cell_age GROUP BY cell")
        return [row["last"] for row in rows] == [0, 0] and sorted(row["last"] for row in demo) == [0] * 9 + [1]

    def alert(self, name, by="cell"):
        """Whether the rule fires, for each series."""
        (rule,) = (rule for rule in rules() if rule["uid"] == f"dynostream-{name}")
        query, _, threshold = (step["model"] for step in rule["data"])
        (above,) = threshold["conditions"][0]["evaluator"]["params"]
        firing = {}
        for row in self.stack.query(query["query"]):
            firing[row[by]] = firing.get(row[by]) or row["last"] > above
        return firing

    def tests(self, cell):
        return sorted((f for f in self.final.values() if f.cell == cell), key=lambda finished: finished.start_ns)

    def nox(self, cell):
        return [finished.result.pollutants["nox"].g_per_kwh for finished in self.tests(cell)]


@pytest.fixture(scope="module")
def filled(services, tmp_path_factory):
    stack = Stack(services, tmp_path_factory.mktemp("filled"))
    try:
        assert stack.run("provision").returncode == 0
        yield Filled(stack)
    finally:
        stack.close()


@pytest.mark.parametrize(("board", "title"), PANELS)
def test_every_query_of_every_panel_gives_values(filled, board, title):
    chosen = {"engine": REFERENCE} | ({"cell": "cell-03"} if title.startswith("Warnings raised") else {})
    assert all(filled.figures(board, title, **chosen))


def test_variables_offer_the_cells_pollutants_and_engines(filled):
    cells = [*(f"cell-0{number}" for number in range(1, 9)), "hanging", "revised"]
    for board in ("fleet", "cell", "results", "qa"):
        assert {"nox", "co", "co2", "thc"} <= set(filled.variables(board)[0]["pollutant"])
    assert filled.variables("cell")[0]["cell"] == filled.variables("results")[0]["cell"] == cells
    options, _ = filled.variables("qa", engine=REFERENCE)
    assert (options["procedure"], options["cell"]) == (["r49-07 whtc"], ["cell-01", "cell-02", "cell-05"])
    (odd,) = (name for name in options["engine"] if name.startswith("V8"))
    assert odd == ODD_NAME.replace("\\", "/")
    query = BOARDS["qa"]["templating"]["list"][1]["query"]
    assert [row["value"] for row in filled.ask(query, {"engine": odd})] == ["r49-07 free"]


def test_the_fleet_dashboard(filled):
    for title, count in (("Cells testing", 1), ("Cells silent", 1), ("Active warnings", 1), ("Invalid tests", 2)):
        assert filled.figures("fleet", title) == [[count]], title
    ((warning,),) = filled.panel("fleet", "Details of active warnings")
    assert (warning["cell"], warning["cause"]) == ("hanging", "nox gives no valid reading.")
    assert filled.by_cell("fleet", "Cells")["revised"] == approx(NOX_G_PER_S * 3600 / POWER_KW)
    of_limit = filled.by_cell("fleet", "$pollutant against its limit, provisional")
    assert of_limit["cell-04"] == approx(filled.nox("cell-04")[0] / 0.460, rel=0.02)
    # Windows lack the drift correction, which the simulator keeps under 2 %.
    so_far = filled.by_cell("fleet", "$pollutant so far in each test, provisional")
    assert so_far["cell-01"] == approx(filled.nox("cell-01")[-1], rel=0.02)


def test_the_cell_dashboard(filled):
    def figures(title):
        return filled.figures("cell", title, cell="cell-05")

    (result,) = (finished.result for finished in filled.tests("cell-05"))
    nox, factors = result.pollutants["nox"], result.factors
    assert figures("Work so far") == [[approx(result.work_kwh, rel=1e-3)]]
    assert figures("$pollutant, provisional") == [[approx(nox.g_per_kwh, rel=0.02)]]
    assert figures("$pollutant cumulative mass")[0][-1] == approx(nox.mass_g, rel=0.02)
    assert fmean(figures("$pollutant mass rate")[0]) * 1800 == approx(nox.mass_g, rel=0.03)
    means = [fmean(values) for values in figures("Correction factors") + figures("Intake humidity")]
    names = "dry_to_wet_factor", "nox_humidity_factor", "humidity_g_per_kg"
    assert means == approx([factors[name].mean for name in names], rel=1e-3)
    assert min(figures("Speed")[0][4:]) == approx(600, abs=2)  # after the engine's start
    for measured, reference in (figures("Speed"), figures("Torque")):
        assert fmean(measured) == approx(fmean(reference), rel=0.01)
    assert figures("Of its limit, provisional") == [[approx(nox.g_per_kwh / 0.460, rel=0.02)]]
    (history,) = filled.panel("cell", "Warnings raised (1) and cleared (0)", cell="cell-03")
    assert [row["standing"] for row in history if row["kind"] == "not-ready"] == [0, 1]


def test_the_results_dashboard_counts_each_test_once_by_its_latest_revision(filled):
    verdicts = Counter(finished.result.verdict for finished in filled.final.values())
    counts = {"Tests finished": 15, "Failed": verdicts["fail"], "Invalid": 2}
    assert {title: filled.figures("results", title)[0][0] for title in counts} == counts
    assert sum(sum(filled.figures("results", title)[0]) for title in PASSES) == verdicts["pass"]
    ((row,),) = filled.panel("results", "Tests", cell=["revised"])
    assert (row["revision"], row["verdict"], row["failed_checks"]) == (2, "invalid", "drift.nox")
    (rows,) = filled.panel("results", "$pollutant in valid tests", cell=["revised", "cell-01"])
    assert [row["value"] for row in rows] == filled.nox("cell-01")
    assert filled.by_cell("results", "$pollutant against its limit")["cell-04"] == approx(
        filled.nox("cell-04")[0] / 0.46
    )
    assert (verdicts["pass"], verdicts["fail"]) == (12, 1)


def test_the_kinds_of_pass_and_cold_runs_are_counted_apart_and_an_old_pass_is_not_complete(stack):
    viewer, start_ns = Viewer(stack), time.time_ns() - 3600 * SECOND
    bucket = Bucket(stack.settings)

    def counts():
        return [sum(viewer.figures("results", title, cell=["c"])[0]) for title in ("Tests finished", *BY_KIND)]

    # The fields that 0.1.0 wrote, as far as these panels read them.
    old = 'test_id="old",procedure="r49-07 free",verdict="pass",passed=1.0,failed=0.0,void=0.0'
    bucket.store([f"outcome,cell=c {old} {start_ns - 60 * SECOND}"])
    assert counts() == [1, 0, 1, 0]
    bucket.store([line for kind in KINDS for line in lines(finished_as(kind, "c", start_ns))])
    assert counts() == [3, 1, 2, 1]
    (rows,) = viewer.panel("results", "Tests", cell=["c"])
    found = {row["test_id"]: (row["complete"], row["outstanding_count"]) for row in rows}
    assert found == {"old": (None, None), "complete": (1, 0), "incomplete": (0, 31), "cold": (0, 1)}
    assert rows[2]["outstanding"].split(" | ") == list(KINDS["incomplete"].outstanding)
    (rows,) = viewer.panel("results", "$pollutant in valid tests", cell=["c"])
    assert [(row["reported"], row["printed_limit"]) for row in rows] == [("455.0 mg/kWh", "460 mg/kWh")] * 2
    for procedure, values in (("r49-07 free", [0.455] * 2), ("r49-07 free cold", [1.5])):
        _, chosen = viewer.variables("qa", procedure=procedure)
        (chart,) = (panel for panel in BOARDS["qa"]["panels"] if panel["title"].startswith("Control chart"))
        assert [row["value"] for row in viewer.ask(chart["targets"][0]["query"], chosen)] == values


def test_the_qa_dashboard(filled):
    values = filled.nox("cell-01")
    centre, reach = fmean(values), 3 / 1.128 * fmean(abs(b - a) for a, b in pairwise(values))
    levels = [approx([level] * 4) for level in (centre, centre + reach, centre - reach)]
    assert filled.figures("qa", "Control chart of $cell", engine=REFERENCE) == [values, *levels]

    means = {cell: fmean(filled.nox(cell)) for cell in ("cell-01", "cell-02", "cell-05")}
    bias = filled.by_cell("qa", "Bias against the median of the cells", engine=REFERENCE)
    assert bias == approx({cell: 100 * (mean / median(means.values()) - 1) for cell, mean in means.items()}, abs=1e-9)
    assert bias["cell-05"] == approx(3, abs=0.5)  # Its air meter reads 3 % high.
    assert filled.by_cell("qa", "Span drift of $pollutant, of the span gas")["revised"] == 20
    assert filled.by_cell("qa", "Zero drift of $pollutant, of the span gas")["revised"] == 0
    assert filled.by_cell("qa", "Utilisation")["cell-01"] == approx(4 * 1804 / RANGE_S)
    (checks,) = filled.panel("qa", "Checks falling due")
    today = datetime.fromtimestamp(filled.range_ms()[1] / 1000, UTC).date()
    due = {f.cell: f.result.instruments[0].due for cell in ("cell-01", "cell-08") for f in filled.tests(cell)}
    left = {row["cell"]: row["days left"] for row in checks if row["cell"] in due}
    assert left == {cell: (day - today).days for cell, day in due.items()}
    ((causes,),) = filled.panel("qa", "Invalid tests by cause")
    assert {cause: n for cause, n in causes.items() if n and cause != "time"} == {
        "Missing data": 1,
        "Analyser drift": 1,
    }


def test_the_pipeline_dashboard_and_the_alerts(filled):
    for title, value in (("Workers behind by", 0), ("Sink behind by", 0), ("Dead letters", 1)):
        assert filled.figures("pipeline", title) == [[value]], title
    assert filled.by_cell("pipeline", "Time since each testing cell was heard")["hanging"] > 15
    for name in ("silent", "warning"):
        assert [cell for cell, firing in filled.alert(name).items() if firing] == ["hanging"]
    assert filled.alert("lag", "stage") == {"sink": False, "workers": False}


def test_a_new_sink_knows_who_is_silent_and_the_lag_alert_fires_without_a_worker(filled):
    stack = filled.stack
    for process in (filled.worker, filled.sink):
        process.terminate()
        assert process.wait(30) == 0
    stack.publish([("hanging", b"waits")])
    since_ns = time.time_ns()
    stack.spawn("sink")
    stack.until(lambda: filled.alert("lag", "stage")["workers"])
    rows = stack.query(f"SELECT last(silent) FROM cell_age WHERE time > {since_ns} GROUP BY cell")
    assert (len(rows), [row["cell"] for row in rows if row["last"]]) == (10, ["hanging"])
