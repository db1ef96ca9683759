"""Each limit of docs/operation.md: what labs bring is taken, and what is past it refused."""

import resource
import subprocess
import sys

import numpy as np
import pytest
from msgspec.structs import replace
from pytest import approx

from dynostream.messages import Frame
from streams.processor import cell_processor
from tests.lab.cases import NOX_G_PER_S, ROOT, SECOND, STEADY, environment, tables, write_case
from tests.lab.logs import T0, Bench, frame, start, stop

CAP_BYTES = 2**30


def capped(*arguments):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES))
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))

    variables = environment(OPENBLAS_NUM_THREADS="1")
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, preexec_fn=cap, env=variables, cwd=ROOT, capture_output=True, text=True)


def wide(second, channels, rate_hz=10, prefix="c"):
    time_ns = T0 + second * SECOND + np.arange(rate_hz) * (SECOND // rate_hz)
    columns = {name: np.full(rate_hz, 500.0) for name in ("nox", *(f"{prefix}{n}" for n in range(channels - 1)))}
    return Frame.of("cell-01", "main", "boot", second, time_ns, columns)


@pytest.mark.parametrize(("channels", "rate_hz"), [(1000, 10), (100, 1000), (4, 10_000)])
def test_many_channels_and_high_rates_are_taken(tmp_path, channels, rate_hz):
    begin = start(main=1 / rate_hz)
    bench = Bench(tmp_path).feed([begin, *(wide(second, channels, rate_hz) for second in range(3)), stop(begin)])
    assert bench.finished[0].result.pollutants["nox"].mass_g == approx(3 * NOX_G_PER_S)


def refusals(folder):
    """Runs in a process of its own, under the cap."""
    begin = start(main=0.1)
    claims_gigabytes = b"\x01\x9c\xa5frame\xa7cell-01\xa4main\xa4boot\x00\xdb\xff\xff\xff\xff"
    log = [begin, wide(0, 600), wide(1, 600, prefix="d"), wide(1, 1001), wide(1, 120, 1000), claims_gigabytes]
    log += [frame(8 * 86_400), replace(begin, periods_ns={"main": 99_999})]
    log += [start(tables(test={"duration_s": 7 * 86_400 + 1}), T0 + 1000), stop(begin)]
    bench = Bench(folder).feed(log)
    print("\n".join(letter.reason for letter in bench.dead_letters), len(bench.finished), sep="\n")


def test_messages_past_a_limit_are_refused_under_a_memory_cap(tmp_path):
    done = capped("-c", "import sys, tests.faults.test_limits as t; t.refusals(sys.argv[1])", tmp_path)
    expected = ["may have 1000", "may have 1000", "may have 900,000", "cannot be decoded", "Check its clock"]
    for line, words in zip(done.stdout.splitlines(), [*expected, ">= 100000", "<= 604800", "1"], strict=True):
        assert words in line, done.stderr


def test_a_full_test_takes_no_more_frames_and_keeps_its_result(tmp_path, monkeypatch):
    monkeypatch.setattr(cell_processor, "LARGEST_TEST_BYTES", 5 * 16)
    bench = Bench(tmp_path).feed([start(), *map(frame, range(7)), stop(start(), end_ns=T0 + 7 * SECOND)])
    assert ["is full" in letter.reason for letter in bench.dead_letters] == [True, True]
    assert bench.finished[0].result.pollutants["nox"].coverage == approx(5 / 7)


@pytest.mark.parametrize(
    ("rows", "size", "words"),
    [
        ("0,500\n", 4_000_000_001, "a file may have 4,000,000,000"),
        ("0,500\n1,500\n2,500\n604801,500\n", None, "a test may last 7"),
        ("0,500\n0.001,500\n0.002,500\n86400,500\n", None, "at most 20,000,000"),
    ],
)
def test_files_past_a_limit_are_refused_under_a_memory_cap(tmp_path, rows, size, words):
    test = write_case(tmp_path, "t,NOx\n" + rows)
    if size:
        with (tmp_path / "log.csv").open("r+b") as file:
            file.truncate(size)  # sparse
    done = capped("-m", "controlroom", "evaluate", test)
    assert (done.returncode, words in done.stderr, "Traceback" in done.stderr) == (2, True, False), done.stderr


def test_a_day_at_10_hz_is_evaluated_under_the_cap(tmp_path):
    test = write_case(tmp_path, "t,NOx\n" + "".join(f"{n / 10},500\n" for n in range(864_000)), STEADY)
    done = capped("-m", "controlroom", "evaluate", test, "--json")
    assert '"duration_s": 86400' in done.stdout, done.stderr
