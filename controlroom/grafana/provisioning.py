"""What a Grafana reads from its provisioning folder, as docker-compose.yml mounts it."""

import json

from controlroom.grafana.alerts import INTERVAL_S, rules
from controlroom.grafana.dashboards import dashboards
from controlroom.grafana.panels import NAME, data_source

_ONLY_IN_THE_API = ("folderUID", "ruleGroup", "orgID")


def provisioning_files() -> dict[str, str]:
    """JSON is YAML too, and Grafana reads data sources and providers only from files named so."""
    provider = {"name": NAME, "folder": NAME, "type": "file"}
    group = {"orgId": 1, "name": NAME, "folder": NAME, "interval": f"{INTERVAL_S}s"}
    in_files = [{key: value for key, value in rule.items() if key not in _ONLY_IN_THE_API} for rule in rules()]
    contents = {
        "datasources/influxdb.yaml": {
            "apiVersion": 1,
            "datasources": [data_source("http://influxdb:8086", NAME, "$INFLUX_TOKEN") | {"isDefault": True}],
        },
        "dashboards/provider.yaml": {
            "apiVersion": 1,
            "providers": [provider | {"options": {"path": "/etc/grafana/provisioning/dashboards"}}],
        },
        "alerting/rules.yaml": {"apiVersion": 1, "groups": [group | {"rules": in_files}]},
        **{f"dashboards/{board['uid'].removeprefix(f'{NAME}-')}.json": board for board in dashboards()},
    }
    return {name: json.dumps(content, indent=1, sort_keys=True) + "\n" for name, content in contents.items()}
