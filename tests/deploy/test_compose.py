"""No Docker engine is at hand, so this and test_cell_access.py are as far as the Compose files are checked."""

import re
import subprocess
import sys

import pytest
import typer.main
import yaml

from controlroom.cli import application
from dynostream.service.settings import Settings, load_settings, variable
from tests.lab.cases import ROOT

FILE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(FILE.read_text())["services"]
OURS = {name: service for name, service in SERVICES.items() if "build" in service}
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()


def test_it_follows_the_compose_schema():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    command += [FILE, ROOT / "docker-compose.cells.yml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("service", OURS.values(), ids=OURS)
def test_the_product_accepts_each_command_and_variable(service):
    name, *arguments = service["command"]
    typer.main.get_command(application()).commands[name].make_context(name, arguments)
    assert set(service["environment"]) <= set(map(variable, Settings.__struct_fields__))
    settings = load_settings({}, service["environment"], None)
    assert f"INTERNAL://{settings.kafka}" in SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    if "DYNOSTREAM_INFLUX_URL" in service["environment"]:
        assert settings.influx_org == SERVICES["influxdb"]["environment"]["DOCKER_INFLUXDB_INIT_ORG"]
        assert settings.influx_bucket == SERVICES["influxdb"]["environment"]["DOCKER_INFLUXDB_INIT_BUCKET"]


def test_images_are_pinned_watched_and_keep_their_data():
    for service in (service for service in SERVICES.values() if "image" in service):
        assert re.search(r":\d+\.\d+\.\d+$", service["image"])
        assert service["healthcheck"]["test"]
        assert service["volumes"]
    assert re.search(r"^FROM \S+:\d+\.\d+\.\d+", DOCKERFILE)


def test_ports_stay_on_loopback_and_our_image_is_not_root():
    assert all(port.startswith("127.0.0.1:") for service in SERVICES.values() for port in service.get("ports", []))
    assert re.search(r"^USER [1-9]", DOCKERFILE, re.MULTILINE)


def test_every_secret_must_be_given_and_make_gives_it(tmp_path):
    variables = [pair for service in SERVICES.values() for pair in service.get("environment", {}).items()]
    secrets = [value for name, value in variables if re.search("PASSWORD|TOKEN", name)]
    needed = {re.fullmatch(r"\$\{(\w+):\?.*\}", value)[1] for value in secrets}
    subprocess.run(["make", "-f", ROOT / "Makefile", ".env"], cwd=tmp_path, check=True, capture_output=True)
    made = dict(line.split("=") for line in (tmp_path / ".env").read_text().splitlines())
    assert set(made) == needed
    assert len(set(made.values())) == len(needed)


def test_workers_can_be_scaled_and_share_their_records():
    worker = SERVICES["worker"]
    assert not {"ports", "container_name"} & set(worker)
    assert worker["volumes"] == [f"records:{worker['environment']['DYNOSTREAM_RECORDS']}"]
