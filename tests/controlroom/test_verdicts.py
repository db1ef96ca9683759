"""A complete pass, an incomplete one and a cold run, in the terminal, in CSV and as points."""

import csv
from pathlib import Path

import pytest
from msgspec.structs import replace

from controlroom import batch
from controlroom.terminal import print_result
from controlroom.web import listing
from controlroom.web.rendering import reasons
from dynostream.result import Judgement
from streams.outputs import CellWarning, Finished, Started
from streams.summary import Summary
from tests.lab.cases import run, tables
from tests.lab.engines import cycle_test, following
from tests.lab.logs import T0, Bench
from tests.lab.verdicts import KINDS, finished, replayed


def test_the_terminal_lists_all_that_is_outstanding_once_and_keeps_the_digits(capsys):
    print_result(KINDS["incomplete"])
    shown = capsys.readouterr().out
    assert shown.endswith("Verdict: pass, incomplete; 31 outstanding\n")
    assert [shown.count(f"key_{n}.") for n in range(30)] == [1] * 30 and "pm result is missing" in shown
    assert ["NOx", "455.0", "460"] in [line.split()[:3] for line in shown.splitlines()]
    for kind, ending in (("complete", "Verdict: pass, complete\n"), ("cold", "no-limits, cold run; 1 outstanding\n")):
        print_result(KINDS[kind])
        assert capsys.readouterr().out.endswith(ending)


def test_the_table_of_many_tests_counts_what_is_outstanding_and_marks_adjusted_figures(capsys):
    aged = run(tables(deterioration={"factors": {"nox": 1.5}}))
    batch.print_summary([batch.Evaluated(Path(), result) for result in (*KINDS.values(), aged)])
    complete, incomplete, cold, adjusted, note = (
        " ".join(r.split()) for r in capsys.readouterr().out.splitlines()[-5:]
    )
    assert complete.endswith("0.4550 pass, complete")
    assert incomplete.endswith("pass, incomplete 31: pm result, check.0 and 29 more")
    assert cold.endswith("no-limits, cold run 1: the hot run")
    assert "*9.087" in adjusted and note.startswith("* With")


def test_both_csv_files_end_in_what_a_verdict_rests_on():
    of_files = batch.as_csv([batch.Evaluated(Path(), result) for result in KINDS.values()])
    of_console = listing.as_csv([Summary.of(finished(kind)) for kind in KINDS]).decode("utf-8-sig")
    for text, last_of_before in ((of_files, "nox_coverage"), (of_console, "nox_unit")):
        complete, incomplete, cold = rows = list(csv.DictReader(text.splitlines()))
        assert list(complete).index("complete") > list(complete).index(last_of_before)
        found = [(row["verdict"], row["complete"], row["phase"]) for row in rows]
        assert found == [("pass", "true", ""), ("pass", "false", ""), ("no-limits", "false", "cold")]
        assert incomplete["outstanding"].split(" | ") == list(KINDS["incomplete"].outstanding)
        texts = complete["nox_reported"], complete["nox_printed_limit"], cold["nox_reported"]
        assert texts == ("455.0 mg/kWh", "460 mg/kWh", "")


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        (
            Judgement("nox", "", 0.41, 0.4, "g/kWh", False, "0.410", "0.40"),
            "NOx is 0.410 g/kWh, over its limit of 0.40",
        ),
        (Judgement("nox", "", 0.41, 0.4, "g/kWh", False), "NOx is 0.41 g/kWh, over its limit of 0.4"),
        (Judgement("control_point.2.nox", "", 0.9, 0.8, "g/kWh", False), "NOx at control point 2 is 0.9 g/kWh, over"),
        (Judgement("thc_nox", "", 6.1, 4.7, "g/kWh", False), "HC+NOx is over its limit of 4.7 g/kWh on one of its"),
        (Judgement("thc_nox", "", None, 4.7, "g/kWh", False), "HC+NOx is over its limit of 4.7 g/kWh on one of its"),
    ],
)
def test_a_failure_is_given_its_reason_and_only_pollutants_are_compared(limit, words):
    result = replace(KINDS["complete"], limits=(limit,), verdict="fail")
    summary = Summary.of(Finished("cell-01", "t1", T0, 1, result))
    (reason,) = reasons(summary)
    assert reason.startswith(words) and listing.pollutants_in([summary]) == ["nox"]


def warned_of(bench):
    return {output.kind for output in bench.outputs if isinstance(output, CellWarning)}


@pytest.mark.parametrize(("phase", "verdict"), [("hot", "fail"), ("cold", "no-limits")])
def test_a_cold_run_far_over_the_limit_is_not_told_that_it_cannot_pass(tmp_path, phase, verdict):
    test = cycle_test("r49-07", "whtc", test={"phase": phase}, limits={"own": {"nox": "0.40"}})
    bench = Bench(tmp_path).feed(replayed(test, following(test)))
    assert ("cannot-pass" in warned_of(bench)) is (phase == "hot")
    assert (bench.finished[0].result.verdict, bench.finished[0].result.phase) == (verdict, phase)
    assert bool(next(o for o in bench.outputs if isinstance(o, Started)).limits) is (phase == "hot")


def test_a_cold_run_that_leaves_its_cycle_is_warned_and_invalid(tmp_path):
    test = cycle_test("r49-07", "whtc", test={"phase": "cold"}, limits={"own": {"nox": "0.40"}})
    bench = Bench(tmp_path).feed(replayed(test, following(test, torque=lambda nm: 0.6 * nm)))
    assert warned_of(bench) & {"regression", "work", "cannot-pass"} == {"regression", "work"}
    assert bench.finished[0].result.verdict == "invalid"
