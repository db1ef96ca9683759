"""The charts of one test, from series named as the fields of its windows."""

from collections.abc import Iterable, Mapping

from controlroom.terminal import label
from controlroom.web.charts import Chart, Series
from dynostream.arrays import Array

Traces = Mapping[str, Array]
Span = tuple[float, float] | None


def engine_charts(traces: Traces, span: Span) -> list[Chart]:
    charts = []
    for title, unit, name in (("Speed", "rpm", "speed_rpm"), ("Torque", "Nm", "torque_nm")):
        if name in traces:
            time_s = traces["second"]
            series = [Series("measured", time_s, traces[name])]
            if f"reference_{name}" in traces:
                series.insert(0, Series("reference", time_s, traces[f"reference_{name}"], "reference"))
            charts.append(Chart(title, unit, series, x_range=span, from_zero=True))
    return charts


def pollutant_charts(traces: Traces, names: Iterable[str], span: Span) -> list[Chart]:
    """For each pollutant its rate, then its mass so far."""
    return [
        Chart(
            f"{label(name)} {what}",
            unit,
            [Series(what, traces["second"], traces[field], style)],
            x_range=span,
            from_zero=True,
        )
        for name in names
        for what, unit, field, style in (
            ("mass rate", "g/s", f"{name}_g", "s1"),
            ("cumulative mass", "g", f"{name}_total_g", "s2"),
        )
        if field in traces
    ]
