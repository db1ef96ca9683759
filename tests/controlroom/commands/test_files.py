"""`init`, `inspect`, and `evaluate` on many tests."""

import csv
import json
import os
import subprocess
import sys
import tomllib

import pytest
from pytest import approx

from dynostream import InputError, evaluate, load_test
from dynostream.files.draft import draft_channels
from dynostream.files.survey import survey
from tests.lab.cases import NOX_G_PER_S, POWER_KW, dynostream, environment, tables, write_case
from tests.lab.formats import write_mdf, write_parquet, write_tdms, write_xlsx

LOG = "t,NOx\n0,500\n1,500\n"


def test_the_test_file_of_init_works_and_overwrites_nothing(tmp_path):
    assert dynostream("init", "test", cwd=tmp_path).returncode == 0
    rows = "".join(f"{second},1500,600,700,20,8,500,8\n" for second in range(10))
    (tmp_path / "log.csv").write_text("t,n,M,G_air,G_fuel,H_a,NOx,CO2\n" + rows)
    assert evaluate(*load_test(tmp_path / "test.toml")).work_kwh == approx(POWER_KW / 360)
    again = dynostream("init", "cell", "log.csv", cwd=tmp_path)
    assert (again.returncode, (tmp_path / "log.csv").read_text().endswith(rows)) == (2, True)


def test_inspect_reads_a_file_from_ni_daqmx(shared):
    shown = dynostream("inspect", shared / "data/ni-daqmx.tdms").stdout
    assert ("2000 samples" in shown, "50000 Hz" in shown, shown.count("Volts")) == (True, True, 7)
    assert "0.064708" in next(line for line in shown.splitlines() if "First" in line)


def test_the_draft_for_a_real_log_lacks_only_dry_or_wet(shared, tmp_path):
    case = shared / "cases/jrc-trip/test.toml"
    draft = "[channels]" + dynostream("inspect", shared / "data/jrc-trip.csv").stdout.partition("[channels]")[2]
    test, data = tmp_path / "test.toml", shared / "data/jrc-trip.csv"
    test.write_text(case.read_text().partition("[channels]")[0] + draft)
    with pytest.raises(InputError, match="basis is missing"):
        load_test(test, data)
    test.write_text(test.read_text().replace('"ppm"', '"ppm", basis = "wet"'))
    assert evaluate(*load_test(test, data)).pollutants["co2"].mass_g == approx(14104.1, rel=1e-4)


def test_inspect_shows_rate_gaps_and_units_past_a_title_and_a_footer(tmp_path):
    rows = [
        f"08:00:{n / 2:04.1f};{'' if n == 3 else 1500};0,5;7".replace(".", ",") for n in [*range(8), *range(14, 20)]
    ]
    text = "\n".join(["Prüfstand;7", "", 'Zeit;Drehzahl;CO2;"a""\x1b[2J"', ";1/min;%;", *rows, "Mittel;1500;0,5;7", ""])
    (tmp_path / "log.txt").write_bytes(text.encode("utf-16"))
    shown = dynostream("inspect", tmp_path / "log.txt").stdout
    assert "14 samples\n2 Hz from 0 s to 9.5 s, 1 gap(s)\nGap: from 3.5 s to 7 s" in shown
    assert next(line for line in shown.splitlines() if "Drehzahl" in line).split()[2:5] == ["1/min", "1", "1500.0"]
    assert "\x1b" not in shown
    assert tomllib.loads(shown[shown.index("[channels]") :])["channels"] == {
        "time": {"column": "Zeit", "unit": "s"},
        "speed": {"column": "Drehzahl", "unit": "1/min"},
        "co2": {"column": "CO2", "unit": "%"},
    }


@pytest.mark.parametrize("write", [write_mdf, write_parquet, write_tdms, None])
def test_each_format_is_surveyed(tmp_path, write):
    log, path = {"t": [0.0, 0.1, 0.2, 2.0], "NOx [ppm]": [1.0, 2.0, float("nan"), 6.0]}, tmp_path / "log.mf4"
    rows = [log, *((t, None if t == 0.2 else value) for t, value in zip(*log.values(), strict=True))]
    (part,) = survey(write(path, log) if write else write_xlsx(path, Empty=[], Log=rows))[1]
    assert (part.timing.rate_hz, part.timing.gaps_s, part.columns[-1].spread) == (10, [(0.2, 2)], (1, 3, 6))
    assert tomllib.loads("\n".join(draft_channels([part])))["channels"]["nox"] == {"column": "NOx", "unit": "ppm"}


@pytest.fixture
def three(tmp_path):
    for name, log in (("a", LOG), ("=b", "t,NOx\n0,1\n1,x\n"), ("c", LOG + "9,500\n")):
        (tmp_path / name).mkdir()
        write_case(tmp_path / name, log, tables(test={"id": name.strip("=")}))
    return ["a/test.toml", "=b/test.toml", "c/test.toml"]


def test_many_tests_give_one_table_and_a_refusal_stops_no_other(tmp_path, three):
    done = dynostream("evaluate", *three, "--csv", "all.csv", cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n"), "line 3" in done.stderr) == (2, 1, True)
    for line, words in zip(
        done.stdout.splitlines()[-3:], ("no-limits", "refused", "invalid coverage.nox"), strict=True
    ):
        assert words in line
    a, b, c = csv.DictReader((tmp_path / "all.csv").read_text("utf-8-sig").splitlines())
    assert float(a["nox_g_per_kwh"]) == approx(NOX_G_PER_S * 3600 / POWER_KW)
    assert (b["file"], b["refusal"][:3], c["verdict"]) == ("'=b/test.toml", "'=b", "invalid")
    listed = json.loads(dynostream("evaluate", *three, "--json", cwd=tmp_path).stdout)
    assert (listed[0]["test"]["id"], "refusal" in listed[1]) == ("a", True)


def test_csv_output_overwrites_no_other_file(tmp_path, three):
    done = dynostream("evaluate", three[0], "--csv", "a/log.csv", cwd=tmp_path)
    assert (done.returncode, (tmp_path / "a/log.csv").read_text()) == (2, LOG)
    assert dynostream("evaluate", three[0], "--csv", "-", cwd=tmp_path).stdout.startswith("file,test_id,")


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar(tmp_path, three):
    master, slave = os.openpty()
    command = [sys.executable, "-m", "controlroom", "evaluate", three[0], three[2]]
    subprocess.run(
        command, cwd=tmp_path, env=environment(TERM="xterm"), stdout=subprocess.PIPE, stderr=slave, check=True
    )
    assert b"Evaluating" in os.read(master, 100_000)
    os.close(master)
    os.close(slave)
