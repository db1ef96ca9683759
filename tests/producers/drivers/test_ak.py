import os
from contextlib import ExitStack

import pytest
from hypothesis import given
from hypothesis import strategies as st

from producers.drivers import Missing
from producers.drivers.ak import Reply
from tests.lab.cells import NOX, next_values, polled
from tests.lab.instruments import Analyser, Line, SerialLine, until

GOOD = {"nox": 101.5, "co": 2000.0}
CHANNELS = {"nox": NOX | {"k": 1}, "co": NOX | {"k": 2, "position": 2}}


@pytest.fixture(params=["tcp", "serial"])
def bench(request, tmp_path):
    """An analyser, its line, a way to plug that in again, and the poller."""
    if request.param == "serial" and os.name != "posix":
        pytest.skip("no pseudo-terminals here")
    analyser = Analyser({1: "101.5 33 1234567", 2: "7\r\n2.0E+03"}.get)
    with ExitStack() as stack:
        line = stack.enter_context(Line(analyser) if request.param == "tcp" else SerialLine(analyser, tmp_path / "tty"))
        place = line.port if request.param == "tcp" else tmp_path / "tty"
        poller = stack.enter_context(polled(tmp_path, {"driver": "ak", "timeout_s": 0.4} | line.address, **CHANNELS))
        yield analyser, line, lambda: stack.enter_context(type(line)(analyser, place)), poller


def test_split_late_and_lost_replies_never_give_a_wrong_value(bench):
    analyser, line, _, poller = bench
    line.split = True
    assert next_values(poller) == GOOD
    for faults in (["silence"], ["late"], ["split", "late"], ["split", "split", "late"]):
        line.faults += faults
        until(lambda: not line.faults)
        assert next_values(poller) == GOOD
    assert all(reading.values == GOOD for reading in poller.seen)
    assert analyser.heard == {"AKON", "ASTZ", "ASTF"}


def test_a_line_that_drops_in_mid_reply_is_connected_again(bench):
    _, line, plug_in, poller = bench
    next_values(poller)
    line.faults.append("drop")
    until(lambda: not line.faults)
    line.__exit__()
    until(lambda: poller.failure)
    plug_in()
    assert next_values(poller) == GOOD
    assert all(reading.values == GOOD for reading in poller.seen)


@pytest.mark.parametrize(("state", "reason"), [("SNGA", "zero gas"), ("SEGA", "span gas"), ("STBY", "stand-by")])
def test_time_off_sample_gas_is_missing_for_that_channel_alone(bench, state, reason):
    analyser, _, _, poller = bench
    analyser.states = lambda k: f"SREM {state if k == 1 else 'SMGA'}"
    values = next_values(poller)
    assert (reason in values["nox"].reason, values["co"]) == (True, 2000)


def test_a_value_counts_only_between_two_measuring_states_and_after_settling(tmp_path):
    analyser, states = Analyser(lambda k: "5"), ["SMGA", "SMGA", "SEGA", "SMGA", "SMGA"]
    analyser.states = lambda k: states.pop(0) if states else "SMGA"
    with Line(analyser) as line:
        device = {"driver": "ak", "settle_s": 600, "timeout_s": 30} | line.address
        with polled(tmp_path, device, nox=CHANNELS["nox"]) as poller:
            until(lambda: len(poller.seen) > 4)
    span = Missing("the analyser is on span gas (SEGA)")
    assert [r.values["nox"] for r in poller.seen[:4]] == [5, span, span, Missing("the analyser is settling")]


def test_a_fault_is_logged_and_its_reply_still_counts(bench, caplog):
    analyser, _, _, poller = bench
    analyser.status = 3
    assert next_values(poller) == GOOD
    assert "reports the faults '1 7'" in caplog.text


@pytest.mark.parametrize(
    "reply",
    ["AKON 0 #", "AKON 0 #9999", "AKON 0 NaN", "AKON 0 Inf", "AKON 0 1e999", "AKON 0 1_0", "???? 0", "AKON 0 K0 OF",
     "AKON 0 BS", "AKON 0 3 NA", "AKON 0 SE", "AKON 0 K1 DF", "AKON 0", "AKON 12.5 7"],
)  # fmt: skip
def test_marks_and_refusals_are_no_readings(reply):
    assert isinstance(Reply.of(b" " + reply.encode()).value(1), Missing)


@pytest.mark.parametrize(
    ("reply", "k", "measuring"),
    [
        ("K1 SREM SMGA K2 SREM SNGA", 1, True),
        ("K1 SREM SMGA K2 SREM SNGA", 2, False),
        ("K1 SREM SMGA K2 SREM SNGA", 0, False),
        ("K1 SREM SMGA K2 #", 2, False),
        ("SMAN SXYZ", 0, False),
    ],
)
def test_a_systems_state_is_read_by_channel(reply, k, measuring):
    assert (Reply.of(f" ASTZ 0 {reply}".encode()).not_measuring(k, ("SMGA",)) is None) == measuring


@given(st.binary(max_size=40))
def test_noise_breaks_nothing(noise):
    reply = Reply.of(b" AKON " + noise)
    assert isinstance(reply.value(1), float | Missing)
    assert reply.not_measuring(1, ("SMGA",)) or b"SMGA" in noise
