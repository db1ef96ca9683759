import json
from threading import Event

import pytest

from controlroom import demo
from deploy.services import free_ports
from dynostream.errata import VERSION
from dynostream.service.settings import Settings
from tests.lab.cases import NOX_G_PER_S, ROOT, dynostream, write_case

LOG = "t,NOx\n0,500\n1,500\n"


def test_the_version_is_the_projects():
    assert dynostream("--version").stdout == f"dynostream {VERSION}\n"


@pytest.mark.parametrize("group", [[], ["test"]])
def test_the_list_of_commands_cuts_no_summary_short(group):
    assert "..." not in dynostream(*group, "--help", COLUMNS="80").stdout.split("Commands:")[1]


def test_json_has_the_fixed_names(tmp_path):
    result = json.loads(dynostream("evaluate", write_case(tmp_path, LOG), "--json").stdout)
    assert result["format"] == 1
    assert result["test"] == {"id": "t1", "cell": "cell-01", "regulation": "r49-07", "cycle": "free"}
    assert result["pollutants"]["nox"]["mass_g"] == pytest.approx(2 * NOX_G_PER_S)
    assert result["checks"][-1] == {
        "name": "drift.nox", "clause": "R49 Annex 4, 8.6.1", "value": None, "allowed": "<= 4 %", "passed": None,
        "lacks": "zero and span after the test, in [drift.nox]",
    }  # fmt: skip


def test_an_invalid_test_is_a_job_done_and_the_table_says_why(tmp_path):
    done = dynostream("evaluate", write_case(tmp_path, LOG + "2,500\n9,500\n"))
    assert done.returncode == 0
    for text in ("0.634400", "40.00 %", "FAILED", "Gap: nox from 3 s to 9 s", "off: nox_humidity", "Verdict: invalid"):
        assert text in done.stdout


def test_data_is_found_from_the_working_folder(tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "other.csv").write_text(LOG + "2,500\n")
    done = dynostream("evaluate", write_case(tmp_path / "case", LOG), "--data", "other.csv", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["duration_s"] == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["evaluate", "absent.toml"], "absent.toml: cannot be read"),
        (["evaluate", "."], "not a whole test record"),
        (["evaluate", "test.toml", "--data", "absent.csv"], "absent.csv: cannot be read"),
        (["replay", "test.toml", "--start", "2026-03-01 08:00"], "with its zone"),
        (["replay", "test.toml", "--speed", "nan"], "0 or a positive number"),
        (["sink"], "needs a token"),
    ],
)
def test_bad_input_is_status_2_with_one_message(tmp_path, arguments, message):
    write_case(tmp_path, LOG)
    done = dynostream(*arguments, cwd=tmp_path, DYNOSTREAM_KAFKA=f"127.0.0.1:{free_ports(1)[0]}")
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_a_broker_that_is_not_there_is_status_1_with_its_address(tmp_path):
    address = f"127.0.0.1:{free_ports(1)[0]}"
    done = dynostream("replay", write_case(tmp_path, LOG), "--kafka", address)
    assert done.returncode == 1
    assert done.stderr.startswith(f"dynostream: Kafka at {address} does not answer")


def test_the_demo_leaves_records_that_evaluate_to_their_results(tmp_path):
    done = dynostream("demo", "--cells", 2, "--speed", 0, "--exit", "--data-dir", "kept", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    records = sorted(tmp_path.glob("kept/cell-*/*"))
    assert len(records) == 2
    for record in records:
        stored = (record / "result.json").read_text()
        assert dynostream("evaluate", record, "--json").stdout == stored
        assert f"{json.loads(stored)['work_kwh']:.2f}" in done.stdout


def test_a_piped_demo_prints_its_results_once(monkeypatch, capsys):
    monkeypatch.setattr(demo, "_PRINT_EVERY_S", -1)
    demo.run_demo(Settings(), cells=1, speed=0, data_dir=None, port=0, once=True, stop=Event())
    assert capsys.readouterr().out.count(" pass, ") == 1


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*/test.toml")), ids=lambda path: path.parent.name)
def test_each_example_runs_and_is_valid(example):
    done = dynostream("evaluate", example)
    assert (done.returncode, done.stderr) == (0, "")
    assert "Verdict: invalid" not in done.stdout
    assert ("Verdict: pass, complete" in done.stdout) == (example.parent.name == "whtc-cold-hot")
