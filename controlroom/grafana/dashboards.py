"""The five dashboards. Rates are sums over sums, since `integral` would bridge gaps."""

from collections.abc import Sequence
from typing import Any

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.models import dashboard as model

from controlroom.grafana.alerts import LONGEST_LAG_S
from controlroom.grafana.panels import (
    NAME,
    PLAIN,
    Steps,
    bars,
    choice,
    computed,
    graph,
    in_words,
    listing,
    number,
    plain,
)
from controlroom.web.quality import BASELINE_TESTS, D2
from streams.summary import CAUSES

_NONE_IS_GOOD: Steps = ((None, "green"), (1, "red"))
_OF_LIMIT: Steps = ((None, "green"), (0.9, "orange"), (1, "red"))
_BIAS: Steps = ((None, "red"), (-5, "orange"), (-2, "green"), (2, "orange"), (5, "red"))
_DRIFT: Steps = ((None, "red"), (-2, "green"), (2, "red"))
_LAG: Steps = ((None, "green"), (LONGEST_LAG_S, "red"))
_G_PER_KWH = "suffix: g/kWh"

_CELL = '"cell" =~ /^${cell:regex}$/'
_POLLUTANT = '"pollutant" =~ /^${pollutant:regex}$/'
_GROUP = f'"engine" =~ /^${{engine:regex}}$/ AND "procedure" =~ /^${{procedure:regex}}$/ AND {_POLLUTANT}'
_RECENT = "time > now() - 1m"


def _board(uid: str, title: str, since: str, variables: Sequence[Builder[Any]], *panels: Builder[Any]) -> Any:
    others = dashboard.DashboardLink("Dashboards").type(model.DashboardLinkType.DASHBOARDS).tags([NAME])
    board = dashboard.Dashboard(title).uid(f"{NAME}-{uid}").tags([NAME]).time(f"now-{since}", "now").link(others)
    board.refresh("5m" if since.endswith("d") else "10s").tooltip(model.DashboardCursorSync.CROSSHAIR)
    for variable in variables:
        board.with_variable(variable)
    for panel in panels:
        board.with_panel(panel)
    made = plain(board)
    for count, panel_model in enumerate(made["panels"], 1):
        panel_model["id"] = count
    return made


def _lasts(*fields: str) -> str:
    return ", ".join(f'last("{field}") AS "{field}"' for field in fields)


def _latest_revisions(measurement: str, *fields: str, where: str = "") -> str:
    """A row for each test. Those of a cell that start in one second differ in their lane, or else in another tag."""
    by = '"cell", "lane", "engine", "procedure"' if measurement == "emission" else '"cell", "lane"'
    condition = f"$timeFilter AND {where}" if where else "$timeFilter"
    return f'(SELECT {_lasts(*fields)} FROM "{measurement}" WHERE {condition} GROUP BY time(1s), {by} fill(none))'


def _latest_warnings(where: str = "") -> str:
    condition = f"time > now() - 7d AND {where}" if where else "time > now() - 7d"
    fields, by = '"standing", "cause", "action", "test_id"', '"cell", "kind", "subject", "lane"'
    return f'(SELECT last("standing") AS {fields} FROM "warning" WHERE {condition} GROUP BY {by})'


def _cells() -> dashboard.QueryVariable:
    return choice("cell", 'SHOW TAG VALUES FROM "window" WITH KEY = "cell"')


def _live_pollutants() -> dashboard.QueryVariable:
    variable = choice("pollutant", 'SHOW FIELD KEYS FROM "window"').regex("/^(.+)_total_g$/")
    return variable.current(model.VariableOption(text="nox", value="nox"))


def _final_pollutants() -> dashboard.QueryVariable:
    variable = choice("pollutant", 'SHOW TAG VALUES FROM "emission" WITH KEY = "pollutant"')
    return variable.current(model.VariableOption(text="nox", value="nox"))


def _fleet() -> Any:
    def cells(field: str) -> str:
        return f'SELECT sum("{field}") FROM (SELECT {_lasts(field)} FROM "cell_age" WHERE {_RECENT} GROUP BY "cell")'

    active = f'SELECT sum("standing") FROM {_latest_warnings()}'
    return _board(
        "fleet", "Fleet", "1h", [_live_pollutants()],
        number("Cells testing", cells("testing")),
        number("Cells silent", cells("silent"), steps=_NONE_IS_GOOD),
        number("Active warnings", active, steps=_NONE_IS_GOOD).no_value("0"),
        number("Invalid tests", f'SELECT sum("void") FROM {_latest_revisions("outcome", "void")}', steps=_NONE_IS_GOOD),
        listing(
            "Details of active warnings",
            f'SELECT "cell", "kind", "cause", "action", "test_id" FROM {_latest_warnings()} WHERE "standing" = 1',
        ),
        bars(
            "$pollutant against its limit, provisional",
            'SELECT last("${pollutant}_of_limit") FROM "window" WHERE $timeFilter GROUP BY "cell"',
            "percentunit", _OF_LIMIT,
        ).min(0),
        graph(
            "$pollutant so far in each test, provisional",
            {"$tag_cell": 'SELECT last("${pollutant}_g_per_kwh") FROM "window" WHERE $timeFilter '
                          'GROUP BY time($__interval), "cell" fill(null)'},
            _G_PER_KWH,
        ),
        listing(
            "Cells",
            'SELECT last("second") AS "elapsed", "test_id", "total_work_kwh" AS "work", '
            '"${pollutant}_g_per_kwh" AS "provisional" FROM "window" WHERE $timeFilter GROUP BY "cell"',
            {"elapsed": "s", "work": "kwatth", "provisional": _G_PER_KWH},
        ),
    )  # fmt: skip


def _cell() -> Any:
    def over_time(figure: str) -> str:
        """Tests that overlap in time are drawn apart, not averaged."""
        grouping = 'GROUP BY time($__interval), "lane" fill(null)'
        return f'SELECT {figure} FROM "window" WHERE {_CELL} AND $timeFilter {grouping}'

    def means(**fields: str) -> dict[str, str]:
        return {f"{name.replace('_', ' ')} $tag_lane": over_time(f'mean("{field}")') for name, field in fields.items()}

    def now(field: str) -> str:
        return f'SELECT last("{field}") FROM "window" WHERE {_CELL} AND $timeFilter'

    return _board(
        "cell", "Cell", "1h", [_cells(), _live_pollutants()],
        number("Work so far", now("total_work_kwh"), "kwatth"),
        number("$pollutant, provisional", now("${pollutant}_g_per_kwh"), _G_PER_KWH),
        number("Of its limit, provisional", now("${pollutant}_of_limit"), "percentunit", _OF_LIMIT),
        number("Last heard", f'SELECT last("age_s") FROM "cell_age" WHERE {_CELL} AND {_RECENT}', "s"),
        graph("Speed", means(measured="speed_rpm", reference="reference_speed_rpm"), "rotrpm"),
        graph("Torque", means(measured="torque_nm", reference="reference_torque_nm"), "forceNm"),
        graph("$pollutant mass rate", means(rate="${pollutant}_g"), "suffix: g/s"),
        graph("$pollutant cumulative mass", {"mass $tag_lane": over_time('last("${pollutant}_total_g")')}, "massg"),
        graph(
            "Correction factors",
            means(dry_to_wet="dry_to_wet_factor", NOx_humidity="nox_humidity_factor"), "none",
        ),
        graph(
            "Intake humidity", means(humidity="humidity_g_per_kg"), "suffix: g/kg", ((None, "green"), (25, "red"))
        ),
        listing(
            "Warnings raised (1) and cleared (0)",
            f'SELECT "standing", "kind", "cause", "action", "test_id" FROM "warning" WHERE {_CELL} AND $timeFilter '
            "ORDER BY time DESC LIMIT 500",
        ),
    )  # fmt: skip


def _results() -> Any:
    def total(figure: str, condition: str) -> str:
        latest = _latest_revisions("outcome", "passed", "failed", "void", "complete", "procedure", where=_CELL)
        return f"SELECT {figure} FROM {latest} WHERE {condition}"

    judged, cold = '"procedure" !~ / cold$/', '"procedure" =~ / cold$/'
    # A point of the first release has no `complete`. Any comparison with a missing field is false, even `!=`.
    complete, incomplete = '"complete" = 1', '("complete" = 1) = false'

    def emissions(*fields: str) -> str:
        latest = _latest_revisions("emission", *fields, "void", where=f"{_CELL} AND {_POLLUTANT} AND {judged}")
        return f'SELECT {_quoted(fields)} FROM {latest} WHERE "void" = 0 GROUP BY "cell"'

    columns = (
        "test_id", "verdict", "complete", "engine", "procedure", "failed_checks", "outstanding_count", "outstanding",
        "revision",
    )  # fmt: skip
    tests = _latest_revisions("outcome", *columns, where=_CELL)
    every_cell = _cells().multi(True).include_all(True).current(model.VariableOption(text="All", value="$__all"))
    return _board(
        "results", "Test results", "7d", [every_cell, _final_pollutants()],
        *(
            number(title, total(figure, condition), steps=steps, width=4).no_value("0")
            for title, figure, condition, steps in (
                ("Tests finished", 'count("void")', judged, PLAIN),
                ("Passed, complete", 'sum("passed")', complete, ((None, "green"),)),
                ("Passed, incomplete", 'sum("passed")', incomplete, ((None, "yellow"),)),
                ("Failed", 'sum("failed")', judged, _NONE_IS_GOOD),
                ("Invalid", 'sum("void")', judged, _NONE_IS_GOOD),
                ("Cold runs", 'count("void")', cold, PLAIN),
            )
        ),
        in_words(
            listing("Tests", f'SELECT "cell", {_quoted(columns)} FROM {tests}'),
            "complete", {"1": "complete", "0": "incomplete"}, "not known",
        ),
        graph("$pollutant against its limit", {"$tag_cell": emissions("of_limit")}, "percentunit", _OF_LIMIT, True),
        listing(
            "$pollutant in valid tests", emissions("test_id", "value", "unit", "reported", "printed_limit", "limit")
        ).span(12),
    )  # fmt: skip


def _quoted(fields: Sequence[str]) -> str:
    return ", ".join(f'"{field}"' for field in fields)


def _qa() -> Any:
    def valid(figure: str, where: str) -> str:
        return f'SELECT {figure} FROM {_latest_revisions("emission", "value", "void", where=where)} WHERE "void" = 0'

    def drift(field: str) -> dict[str, str]:
        latest = _latest_revisions("emission", field, where=_POLLUTANT)
        return {"$tag_cell": f'SELECT "{field}" FROM {latest} GROUP BY "cell"'}

    of_cell, value = f"{_GROUP} AND {_CELL}", '"value"'
    means = valid('mean("value") AS "mean"', _GROUP) + ' GROUP BY "cell"'
    baseline = f"({valid(value, of_cell)} LIMIT {BASELINE_TESTS})"
    control = {"tests": value, "centre": '"value" * 0 + $centre'} | {
        f"{side} limit": f'"value" * 0 + $centre {sign} 3 * $moving_range / {D2}'
        for side, sign in (("upper", "+"), ("lower", "-"))
    }
    causes = [f"void_{cause}" for cause in CAUSES]
    sums = ", ".join(f'sum("void_{cause}") AS "{title}"' for cause, title in CAUSES.items())
    tag_values = 'SHOW TAG VALUES FROM "emission" WITH KEY = '
    variables = [
        choice("engine", f'{tag_values}"engine"'),
        choice("procedure", f'{tag_values}"procedure" WHERE "engine" =~ /^${{engine:regex}}$/'),
        _final_pollutants(),
        choice("cell", f'{tag_values}"cell" WHERE {_GROUP}'),
        computed("fleet", f'SELECT median("mean") FROM ({means})'),
        computed("centre", f'SELECT mean("value") FROM {baseline}'),
        computed(
            "moving_range", f'SELECT mean("step") FROM (SELECT abs(difference("value")) AS "step" FROM {baseline})'
        ),
    ]
    return _board(
        "qa", "QA", "90d", variables,
        graph(
            "Control chart of $cell", {name: valid(figure, of_cell) for name, figure in control.items()}, "none",
            dots=True,
        ).description("In the test's own unit, g/kWh or g/km. It needs two valid tests."),
        bars(
            "Bias against the median of the cells",
            valid('100 * (mean("value") / $fleet - 1)', _GROUP) + ' GROUP BY "cell"', "percent", _BIAS,
        ),
        graph("Span drift of $pollutant, of the span gas", drift("span_drift_pct"), "percent", _DRIFT, dots=True),
        graph("Zero drift of $pollutant, of the span gas", drift("zero_drift_pct"), "percent", _DRIFT, dots=True),
        bars(
            "Utilisation",
            'SELECT 1000 * sum("duration_s") / (${__to} - ${__from}) '
            f'FROM {_latest_revisions("outcome", "duration_s")} GROUP BY "cell"',
            "percentunit",
        ).min(0).max(1),
        bars(
            "Invalid tests by cause", f'SELECT {sums} FROM {_latest_revisions("outcome", *causes)}', "none",
            _NONE_IS_GOOD, "$col",
        ).min(0),
        listing(
            "Checks falling due",
            'SELECT last("passed") AS "passed", floor(("due_s" - ${__to} / 1000) / 86400) + 1 AS "days left" '
            'FROM "instrument_check" GROUP BY "cell", "instrument", "kind", "subject"',
        ),
    )  # fmt: skip


def _pipeline() -> Any:
    def now(field: str, stage: str) -> str:
        return f"""SELECT last("{field}") FROM "pipeline" WHERE "stage" = '{stage}' AND {_RECENT}"""

    def by_stage(figure: str) -> dict[str, str]:
        grouping = 'GROUP BY time($__interval), "stage" fill(none)'
        return {"$tag_stage": f'SELECT {figure} FROM "pipeline" WHERE $timeFilter {grouping}'}

    return _board(
        "pipeline", "Pipeline health", "1h", [],
        number("Workers behind by", now("lag_s", "workers"), "s", _LAG, 8),
        number("Sink behind by", now("lag_s", "sink"), "s", _LAG, 8),
        number("Dead letters", now("messages", "dead-letters"), steps=((None, "green"), (1, "orange")), width=8),
        graph("Lag", by_stage('max("lag_s")'), "s", _LAG),
        graph("Messages waiting", by_stage('max("lag_messages")'), "short"),
        graph("Messages arriving", by_stage('non_negative_derivative(last("messages"), 1s)'), "mps"),
        graph(
            "Time since each testing cell was heard",
            {"$tag_cell": 'SELECT max("age_s") FROM "cell_age" WHERE "testing" = 1 AND $timeFilter '
                          'GROUP BY time($__interval), "cell" fill(none)'},
            "s",
        ),
    )  # fmt: skip


def dashboards() -> list[dict[str, Any]]:
    return [_fleet(), _cell(), _results(), _qa(), _pipeline()]
