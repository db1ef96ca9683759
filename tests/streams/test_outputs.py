import datetime

import pytest
from msgspec.structs import replace

from dynostream.result import Check, Gap, InstrumentCheck
from streams.outputs import Finished, InstrumentsJudged, decode_output, encode_to_fit
from tests.lab.cases import STEADY, run

KAFKAS_MOST = 1_000_000
LONG = "x" * 800_000
FAILED = Check("coverage.nox", "", 1.0, "", False)


def instrument(name="FID", values=1):
    return InstrumentCheck("leak", name, datetime.date(2026, 1, 1), None, (FAILED,) * values, False)


@pytest.mark.parametrize(
    "more",
    [
        {"gaps": (Gap("nox", 1.0, 2.0),) * 50_000},
        {"instruments": (instrument(),) * 20_000},
        {"instruments": (instrument(LONG),) * 2},
        {"notes": (LONG, LONG)},
        {"checks": (*(replace(FAILED, passed=True),) * 50_000, FAILED)},
        {"outstanding": (LONG,) * 3 + ("drift.nox is not checked.",) * 50_000},
    ],
    ids=["gaps", "instruments", "their names", "notes", "checks", "outstanding"],
)
def test_any_result_fits_a_message_with_its_totals_its_verdict_and_what_failed(more):
    result = replace(run(STEADY), **{"checks": (FAILED,), "verdict": "invalid"} | more)
    (encoded,) = encode_to_fit(Finished("cell-01", "t1", 0, 1, result, engine=LONG))
    sent = decode_output(encoded).result
    assert len(encoded) < KAFKAS_MOST and "cut short" in sent.notes[0]
    assert (sent.pollutants, sent.verdict, sent.checks[0]) == (result.pollutants, "invalid", FAILED)
    assert sent.outstanding and not sent.complete


def test_many_instrument_checks_go_in_several_messages():
    checks = (*(instrument(str(number), 300) for number in range(100)), instrument(LONG, 10_000))
    messages = list(encode_to_fit(InstrumentsJudged("cell-01", checks)))
    assert max(map(len, messages)) < KAFKAS_MOST
    assert [decode_output(each).checks[0] for each in messages[:-1]] == list(checks[:-1])
