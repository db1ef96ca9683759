"""A result of each kind that people must be able to tell apart. Their checks are made up, so no regulation's count."""

from msgspec.structs import asdict, replace

from dynostream import Recording, Result, parse_test
from dynostream.result import Check, Judgement, Pollutant
from producers.replay import Replay
from streams.outputs import Finished
from tests.lab.cases import SECOND, STEADY, run
from tests.lab.logs import T0

_NOX = Judgement("nox", "5.3", 455.0, 460.0, "mg/kWh", True, "455.0", "460")
_PM = Judgement("pm", "5.3", None, 10.0, "mg/kWh", None, "", "10")
_NOT_CHECKED = tuple(Check(f"check.{n}", "7.1", None, "<= 1", None, f"key_{n}.value") for n in range(30))
_PLAIN = asdict(run(STEADY)) | {"checks": (), "complete": False, "outstanding": ()}


def _result(g_per_kwh, **more):
    return Result(**_PLAIN | {"pollutants": {"nox": Pollutant(10 * g_per_kwh, g_per_kwh, 1.0)}} | more)


KINDS = {
    "complete": _result(0.455, verdict="pass", limits=(_NOX,)),
    "incomplete": _result(0.455, verdict="pass", limits=(_NOX, _PM), checks=_NOT_CHECKED),
    "cold": _result(1.5, verdict="no-limits", phase="cold"),
}


def finished(kind, cell="cell-01", start_ns=T0):
    """The kinds follow each other by the minute."""
    result = replace(KINDS[kind], test=replace(KINDS[kind].test, id=kind, cell=cell))
    return Finished(cell, kind, start_ns + list(KINDS).index(kind) * 60 * SECOND, 1, result, engine="reference")


def replayed(test, main):
    return [message for _, message in Replay.of(parse_test(test), Recording({"main": main})).messages(T0)]
