"""The kinds of panel and variable that the dashboards are made of."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from grafana_foundation_sdk.builders import bargauge, common, dashboard, stat, table, timeseries
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.runtime import UnknownDataquery
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models import common as look
from grafana_foundation_sdk.models import dashboard as model

NAME = "dynostream"  # of the data source, the folder and the rule group
SOURCE = look.DataSourceRef(type_val="influxdb", uid=NAME)

Steps = Sequence[tuple[float | None, str]]
PLAIN: Steps = ((None, "blue"),)
P = TypeVar("P", stat.Panel, bargauge.Panel, timeseries.Panel, table.Panel)


def data_source(url: str, bucket: str, token: str) -> dict[str, object]:
    return {
        "name": NAME,
        "uid": NAME,
        "type": "influxdb",
        "access": "proxy",
        "url": url,
        "jsonData": {"dbName": bucket, "httpMode": "POST", "httpHeaderName1": "Authorization", "timeInterval": "1s"},
        "secureJsonData": {"httpHeaderValue1": f"Token {token}"},
    }


def plain(builder: Builder[Any]) -> dict[str, Any]:
    made: dict[str, Any] = json.loads(JSONEncoder().encode(builder.build()))
    return made


class InfluxQL(Builder[Dataquery]):
    """The SDK has no builder for InfluxDB's queries."""

    def __init__(self, query: str, alias: str = "", ref_id: str = "A", form: str = "time_series") -> None:
        self._model = {"query": query, "alias": alias, "refId": ref_id, "resultFormat": form, "rawQuery": True}

    def build(self) -> Dataquery:
        return UnknownDataquery(self._model)


def _filled(panel: P, title: str, unit: str, steps: Steps, width: int, height: int) -> P:
    thresholds = dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE)
    thresholds.steps([model.Threshold(value=value, color=colour) for value, colour in steps])
    return panel.title(title).datasource(SOURCE).unit(unit).thresholds(thresholds).span(width).height(height)


def _cell_link(cell: str) -> dashboard.DashboardLink:
    return dashboard.DashboardLink("Open this cell").url(f"/d/{NAME}-cell?var-cell={cell}&${{__url_time_range}}")


def _last() -> common.ReduceDataOptions:
    return common.ReduceDataOptions().calcs(["lastNotNull"])


def number(title: str, query: str, unit: str = "none", steps: Steps = PLAIN, width: int = 6) -> stat.Panel:
    panel = _filled(stat.Panel(), title, unit, steps, width, 4).with_target(InfluxQL(query))
    return panel.reduce_options(_last()).graph_mode(look.BigValueGraphMode.NONE).no_value("no data")


def bars(title: str, query: str, unit: str, steps: Steps = PLAIN, alias: str = "$tag_cell") -> bargauge.Panel:
    panel = _filled(bargauge.Panel(), title, unit, steps, 12, 9).with_target(InfluxQL(query, alias))
    panel.reduce_options(_last()).orientation(look.VizOrientation.HORIZONTAL)
    panel.display_mode(look.BarGaugeDisplayMode.BASIC)
    return panel.data_links([_cell_link("${__field.labels.cell}")]) if alias == "$tag_cell" else panel


def graph(
    title: str, queries: Mapping[str, str], unit: str, steps: Steps = PLAIN, dots: bool = False
) -> timeseries.Panel:
    """`queries` are by the name of their series. Thresholds are drawn as dashed lines."""
    panel = _filled(timeseries.Panel(), title, unit, steps, 12, 9)
    for ref_id, (alias, query) in zip("ABCDEF", queries.items(), strict=False):
        panel.with_target(InfluxQL(query, alias, ref_id))
    panel.legend(common.VizLegendOptions().show_legend(True).placement(look.LegendPlacement.BOTTOM))
    panel.show_points(look.VisibilityMode.ALWAYS if dots else look.VisibilityMode.NEVER)
    if len(steps) > 1:
        panel.thresholds_style(common.GraphThresholdsStyleConfig().mode(look.GraphThresholdsStyleMode.DASHED))
    return panel


def listing(title: str, query: str, units: Mapping[str, str] | None = None) -> table.Panel:
    panel = _filled(table.Panel(), title, "none", PLAIN, 24, 9).with_target(InfluxQL(query, form="table"))
    link = plain(_cell_link("${__value.raw}"))
    panel.override_by_name("cell", [model.DynamicConfigValue("links", [{key: link[key] for key in ("title", "url")}])])
    for column, unit in (units or {}).items():
        panel.override_by_name(column, [model.DynamicConfigValue("unit", unit)])
    return panel


def in_words(panel: table.Panel, column: str, words: Mapping[str, str], if_missing: str) -> table.Panel:
    mappings = [
        {"type": "value", "options": {value: {"text": text} for value, text in words.items()}},
        {"type": "special", "options": {"match": "null", "result": {"text": if_missing}}},
    ]
    return panel.override_by_name(column, [model.DynamicConfigValue("mappings", mappings)])


def choice(name: str, query: str) -> dashboard.QueryVariable:
    variable = dashboard.QueryVariable(name).label(name.capitalize()).datasource(SOURCE).query(query)
    return variable.refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED).sort(model.VariableSort.ALPHABETICAL_ASC)


def computed(name: str, query: str) -> dashboard.QueryVariable:
    """InfluxQL has no joins, so a figure that another query needs passes through a hidden variable."""
    return choice(name, query).hide(model.VariableHide.HIDE_VARIABLE)
