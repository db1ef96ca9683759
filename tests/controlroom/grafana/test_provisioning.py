import json
import re

import pytest
import yaml

from controlroom.grafana.dashboards import dashboards
from controlroom.grafana.provisioning import provisioning_files
from deploy.services import free_ports
from tests.lab.cases import ROOT, dynostream
from tests.lab.grafana import TOKEN, FakeGrafana

FOLDER = ROOT / "deploy/grafana"


@pytest.fixture
def grafana():
    with FakeGrafana() as server:
        yield server
        server.shutdown()


def test_the_shipped_files_are_what_the_code_makes():
    shipped = {path.relative_to(FOLDER).as_posix(): path.read_text() for path in FOLDER.rglob("*.*")}
    assert shipped == provisioning_files(), "run make grafana"
    assert all(yaml.safe_load(text) == json.loads(text) for text in shipped.values())
    assert "$" not in shipped["alerting/rules.yaml"]
    mounts = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["grafana"]["volumes"]
    for kind in {name.split("/")[0] for name in shipped}:
        assert f"./deploy/grafana/{kind}:/etc/grafana/provisioning/{kind}:ro" in mounts


@pytest.mark.parametrize("board", dashboards(), ids=lambda board: board["uid"])
def test_a_dashboard_links_to_the_others_and_its_panels_do_not_overlap(board):
    assert [(link["type"], link["tags"]) for link in board["links"]] == [("dashboards", board["tags"])]
    assert set(re.findall(r"/d/([\w-]+)", json.dumps(board))) <= {other["uid"] for other in dashboards()}
    places = [panel["gridPos"] for panel in board["panels"]]
    squares = [(p["x"] + x, p["y"] + y) for p in places for x in range(p["w"]) for y in range(p["h"])]
    assert len(set(squares)) == len(squares)
    assert max(x for x, _ in squares) == 23


def test_provision_pushes_it_all_and_may_run_twice(bare_stack, grafana):
    arguments = "provision", "--grafana-url", grafana.url, "--grafana-influx-url", "http://influx.lab:8086"
    first, second = (bare_stack.run(*arguments, DYNOSTREAM_GRAFANA_TOKEN=TOKEN) for _ in range(2))
    assert (first.returncode, second.returncode) == (0, 0), first.stderr + second.stderr
    assert "Data source dynostream created." in first.stdout
    assert "Data source dynostream updated." in second.stdout
    source = grafana.sources["dynostream"]
    assert (source["url"], source["jsonData"]["dbName"]) == (
        "http://influx.lab:8086",
        bare_stack.settings.influx_bucket,
    )
    assert source["secureJsonData"] == {"httpHeaderValue1": f"Token {bare_stack.settings.token()}"}
    assert list(grafana.dashboards.values()) == dashboards()
    assert len(grafana.groups["dynostream"]["rules"]) == 3


@pytest.mark.parametrize(("reachable", "words"), [(True, "Check the token"), (False, "does not answer")])
def test_provision_names_what_is_wrong_with_grafana(bare_stack, grafana, reachable, words):
    url = grafana.url if reachable else f"http://127.0.0.1:{free_ports(1)[0]}"
    done = bare_stack.run("provision", "--grafana-url", url, DYNOSTREAM_GRAFANA_TOKEN="not-the-token")
    assert done.returncode == 1
    assert done.stderr.startswith(f"dynostream: Grafana at {url}")
    assert words in done.stderr
    assert "not-the-token" not in done.stderr


@pytest.mark.parametrize(
    ("url", "words"),
    [("{}", "Set DYNOSTREAM_GRAFANA_TOKEN"), ("127.0.0.1", "expected http"), ("http://a:hidden@127.0.0.1", "no user")],
)
def test_a_bad_grafana_setting_is_refused_before_anything_is_made(tmp_path, grafana, url, words):
    kafka = f"127.0.0.1:{free_ports(1)[0]}"
    done = dynostream("provision", "--kafka", kafka, "--grafana-url", url.format(grafana.url), cwd=tmp_path)
    assert (done.returncode, done.stdout, words in done.stderr, "hidden" in done.stderr) == (2, "", True, False)
