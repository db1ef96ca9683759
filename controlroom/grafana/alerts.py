"""Alert rules. They hold no `$`, which a provisioning file would take for a variable of the environment."""

from typing import Any, Literal

from grafana_foundation_sdk.builders import alerting, expr
from grafana_foundation_sdk.models.alerting import RelativeTimeRange

from controlroom.grafana.panels import NAME, InfluxQL, plain

INTERVAL_S = 10
LONGEST_LAG_S = 30


def _rule(
    uid: str, title: str, summary: str, query: str, above: float, pending: str, no_data: Literal["OK", "Alerting"]
) -> dict[str, Any]:
    bound = expr.ExprTypeThresholdConditionsEvaluator().type("gt").params([above])
    steps = (
        ("A", NAME, InfluxQL(query)),
        ("B", "__expr__", expr.TypeReduce().ref_id("B").expression("A").reducer("last")),
        (
            "C",
            "__expr__",
            expr.TypeThreshold()
            .ref_id("C")
            .expression("B")
            .conditions([expr.ExprTypeThresholdConditions().evaluator(bound)]),
        ),
    )
    rule = alerting.Rule(title).uid(f"{NAME}-{uid}").folder_uid(NAME).rule_group(NAME).org_id(1).condition("C")
    for ref_id, source, step in steps:
        query_step = alerting.Query(ref_id).datasource_uid(source).model(step)
        rule.with_query(query_step.relative_time_range(RelativeTimeRange(600, 0)))
    rule.for_val(pending).no_data_state(no_data).exec_err_state("Error")
    return plain(rule.annotations({"summary": summary}).labels({"service": NAME}))


def rules() -> list[dict[str, Any]]:
    """The sink writes what these read, so only the last treats no data as trouble: it stands for a dead sink."""
    return [
        _rule(
            "silent", "A cell is silent", "{{ .Labels.cell }} has sent nothing in the middle of a test.",
            'SELECT last("silent") FROM "cell_age" WHERE time > now() - 1m GROUP BY "cell"', 0, "0s", "OK",
        ),
        _rule(
            "warning", "A cell has a warning", "{{ .Labels.cell }}: {{ .Labels.kind }}, {{ .Labels.subject }}.",
            'SELECT last("standing") FROM "warning" WHERE time > now() - 7d '
            'GROUP BY "cell", "kind", "subject", "lane"',
            0, "0s", "OK",
        ),
        _rule(
            "lag", "The pipeline is behind or has stopped", "The workers or the sink are behind, or not running.",
            'SELECT last("lag_s") FROM "pipeline" WHERE time > now() - 1m GROUP BY "stage"',
            LONGEST_LAG_S, "30s", "Alerting",
        ),
    ]  # fmt: skip
