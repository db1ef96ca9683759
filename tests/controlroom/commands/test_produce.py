"""`produce` and `test`, where no broker is needed."""

import re
import subprocess
import sys
from threading import Event

import pytest

from deploy.services import free_ports
from dynostream import InputError
from dynostream.service.settings import Settings
from producers.edge.cellfile import load_cell
from producers.edge.producer import Producer
from tests.lab.cases import ROOT, STEADY, dynostream, environment, toml
from tests.lab.cells import NOX, write_cell
from tests.lab.engines import ENGINE
from tests.lab.instruments import Analyser, Line, ModbusDevice, floats, until
from tests.lab.records import released

STARTER = (ROOT / "controlroom/starters/cell.toml").read_text()


def rows(done):
    return {line.split()[0]: " ".join(line.split()[2:]) for line in done.stdout.splitlines()[2:]}


def test_check_on_the_cell_file_of_init_prints_value_unit_and_problem(tmp_path):
    assert dynostream("init", "cell", cwd=tmp_path).returncode == 0
    cell, analyser = tmp_path / "cell.toml", Analyser({1: "512.5", 2: "80000"}.get)
    words = floats(1500, 600, 700, 20) | {8: 825}
    with Line(analyser) as bench:
        with Line(ModbusDevice(lambda: words)) as dyno:
            cell.write_text(cell.read_text().replace("7700", str(bench.port)).replace("= 502", f"= {dyno.port}"))
            done = dynostream("produce", cell, "--check")
            assert (done.returncode, done.stderr) == (0, "")
            assert (rows(done)["nox"], rows(done)["intake_humidity"]) == ("512.500 ppm dry", "8.25000 g/kg")
            words[8], analyser.states = 50_000, lambda k: "SREM STBY" if k == 2 else "SREM SMGA"
            done = dynostream("produce", cell, "--check")
            assert (done.returncode, rows(done)["co2"]) == (1, "- ppm dry the analyser is in stand-by (STBY)")
            assert "500 g/kg is physically impossible" in done.stdout
        assert "no connection to 127.0.0.1" in rows(dynostream("produce", cell, "--check"))["speed"]
    assert list(tmp_path.iterdir()) == [cell]


def test_the_driver_in_the_docs_is_found_by_its_entry_point(tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/drivers.md").read_text(), re.DOTALL)
    (tmp_path / "ourlab.py").write_text(code)
    (info := tmp_path / "ourlab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: ourlab\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[dynostream.drivers]\nsysfs = ourlab:SensorFiles\n")
    (tmp_path / "nox").write_text("42\n")
    (tmp_path / "co").write_text("\n")
    channels = {name: NOX | {"file": name} for name in ("nox", "co")}
    cell = write_cell(tmp_path, {"own": {"driver": "sysfs", "rate_hz": 5}}, channels)
    done = dynostream("produce", cell, "--check", PYTHONPATH=str(tmp_path))
    assert rows(done) == {"nox": "42.0000 ppm wet", "co": "- ppm wet the sensor is warming up"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('driver = "ak"', 'driver = "AK2"', r"devices\.bench\.driver: 'AK2' is not known\. Did you mean 'ak'"),
        ("port = 7700", "prot = 7700", r"devices\.bench\.prot: unknown key\. Did you mean 'port'"),
        ("port = 7700", "", "give either host and port, or serial"),
        ("rate_hz = 5", "rate_hz = 0", r"devices\.bench\.rate_hz: found 0"),
        ('device = "bench", k = 1', 'device = "bensh", k = 1', r"channels\.nox\.device.*Did you mean 'bench'"),
        ('k = 1, unit = "ppm", basis = "dry"', 'k = 1, unit = "ppm"', r"channels\.nox: basis is missing"),
        ("k = 1, ", "", r"channels\.nox\.k is missing"),
        ("nox = {", "nox = 5\nco = {", "nox: found 5, expected a table"),
        ("[cell]", "[cel]", "not a cell file"),
        ("[devices.bench]", "[trigger]\ndevice = 'dyno'\n[devices.bench]", r"trigger\.register is missing"),
    ],
)
def test_a_mistake_in_the_cell_file_is_named(tmp_path, old, new, message):
    (tmp_path / "cell.toml").write_text(STARTER.replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        Producer(load_cell(tmp_path / "cell.toml"), Settings(), Event())


def test_a_test_is_run_without_any_broker_and_bad_requests_get_their_answers(tmp_path):
    def control(action, *arguments):
        done = dynostream("test", action, "cell.toml", *arguments, cwd=tmp_path)
        assert "Traceback" not in done.stderr
        return f"{done.returncode} {done.stdout}{done.stderr}"

    with Line(Analyser(lambda k: "500")) as line, (tmp_path / "log").open("w") as log:
        write_cell(tmp_path, {"bench": {"driver": "ak", "rate_hz": 5} | line.address}, {"nox": NOX | {"k": 0}})
        for phase in ("cold", "hot"):
            whtc = {"test": {"id": phase, "cycle": "whtc", "phase": phase}, "engine": ENGINE | STEADY["engine"]}
            (tmp_path / f"{phase}.toml").write_text(toml(whtc))
        naming_a_whtc = ["enter", f"cold_start.file='{released('stalled').folder}'"]
        command = [sys.executable, "-m", "controlroom", "produce", "cell.toml"]
        variables = environment(DYNOSTREAM_KAFKA=f"127.0.0.1:{free_ports(1)[0]}")
        producer = subprocess.Popen(command, cwd=tmp_path, env=variables, stderr=log)
        try:
            until(lambda: "Producing" in (tmp_path / "log").read_text())
            for arguments, answer in [
                (["stop"], "2 .*No test is running on cell-01"),
                (["start"], r"2 .*test\.id is missing"),
                (["start", "cold.toml"], r"0 Started cell-01/\S+_cold, as a cold run"),
                (["abort"], "0 "),
                (["start", "hot.toml"], r"0 Started cell-01/\S+_hot\."),
                (naming_a_whtc, "0 Entered for"),
                (["abort"], "0 "),
                (["start", "--id", "t1"], r"0 Started cell-01/\S+_t1"),
                (["start", "--id", "t2"], "2 .*_t1 has been running"),
                (["mode", "1"], "2 .*needs a modal cycle"),
                (["enter", "drift.nox.span_gas=1,5"], "2 .*is not KEY=VALUE"),
                (["enter", "drift.nox.span_gas=nan"], "2 .*expected a finite number"),
                (["enter", "drift.nox.span_gas=900", "drift.nox.zero_before=0.5"], "0 Entered for"),
                (naming_a_whtc, "2 .*has the cycle 'whtc', and this test 'free'"),
                (["abort", "--reason", "a leak"], "0 Aborted"),
                (["status"], r"0 No test is running.*_t1.*\nThe spool holds [1-9]"),
            ]:
                assert re.match(answer, control(*arguments))
            producer.terminate()
            assert producer.wait(60) == 0
        finally:
            producer.kill()
