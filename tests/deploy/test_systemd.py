"""No systemd runs the units here. These tests hold them to the product, and to what each service needs."""

from collections import defaultdict
from pathlib import PurePath

import pytest
import typer.main

from controlroom.cli import application
from dynostream.service.settings import Settings, load_settings, variable
from tests.lab.cases import ROOT

COMMANDS = {"producer@": "produce", "worker@": "process", "sink": "sink", "console": "console"}


def unit(name):
    """The words of each directive, with cell-01 for the instance."""
    words = defaultdict(list)
    for line in (ROOT / f"deploy/systemd/dynostream-{name}.service").read_text().splitlines():
        if "=" in line and not line.startswith("#"):
            directive, _, value = line.replace("%i", "cell-01").partition("=")
            words[directive] += value.split()
    return words


def variables_of(name):
    return dict(word.split("=", 1) for word in unit(name)["Environment"])


def writable(name):
    return [PurePath("/var/lib", folder) for folder in unit(name)["StateDirectory"]]


@pytest.mark.parametrize("name", COMMANDS)
def test_the_product_accepts_each_command_and_variable(name, tmp_path):
    program, command, *arguments = unit(name)["ExecStart"]
    assert (PurePath(program).name, command) == ("dynostream", COMMANDS[name])
    typer.main.get_command(application()).commands[command].make_context(command, arguments)
    variables = variables_of(name)
    assert set(variables) <= set(map(variable, [*Settings.__struct_fields__, "settings"]))
    (tmp_path / "dynostream.toml").write_text('kafka = "127.0.0.1:9094"')
    here = {key: value.replace("/etc/dynostream", str(tmp_path)) for key, value in variables.items()}
    assert load_settings({}, here, None).kafka == "127.0.0.1:9094"


@pytest.mark.parametrize("name", COMMANDS)
def test_each_is_not_root_and_is_started_again_without_end(name):
    found = unit(name)
    assert (found["User"], found["Restart"], found["StartLimitIntervalSec"]) == (["dynostream"], ["always"], ["0"])


def test_the_producer_has_its_ports_and_its_spool_and_waits_for_no_network():
    producer = unit("producer@")
    assert "dialout" in producer["SupplementaryGroups"]
    assert PurePath(producer["ExecStart"][-1]).parent in writable("producer@")
    assert not {"PrivateDevices", "DevicePolicy", "RestrictAddressFamilies", "ProcSubset"} & set(producer)
    assert not any("network-online.target" in words for words in producer.values())


def test_a_worker_writes_the_records_that_the_console_reads_and_outlives_a_killed_child():
    worker, records = unit("worker@"), variables_of("worker@")["DYNOSTREAM_RECORDS"]
    assert PurePath(records) in writable("worker@")
    assert variables_of("console")["DYNOSTREAM_RECORDS"] == records
    assert (worker["OOMPolicy"], worker["KillMode"]) == (["continue"], ["mixed"])
    assert not {"TasksMax", "LimitNPROC", "SystemCallFilter", "ReadOnlyPaths", "InaccessiblePaths"} & set(worker)
