"""A forged result against one that a later release corrects."""

import shutil

import pytest
from msgspec.structs import replace

from dynostream import InputError
from dynostream.errata import VERSION, Erratum
from dynostream.result import Check
from streams.records import Record
from streams.records.corrections import corrections, with_errata
from streams.records.releases import KEYS_SINCE
from streams.records.verification import verify
from tests.lab.cases import ROOT, run, tables
from tests.lab.logs import Bench, frame, start, stop
from tests.lab.records import forge, released, rewrite

FAILING = tables(limits={"own": {"nox": "5.0"}})
ADDED = {"name": "added", "clause": "", "value": None, "allowed": "", "passed": True}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder, begun = tmp_path_factory.mktemp("records"), start(FAILING)
    Bench(folder).feed([begun, *map(frame, range(10)), stop(begun)])
    return Record.of(folder, begun)


@pytest.fixture
def new(made, tmp_path):
    return Record(shutil.copytree(made.folder, tmp_path / "new"))


@pytest.fixture
def old(tmp_path):
    return released("hydrogen", tmp_path)


def not_checked(result):
    return next(check for check in result["checks"] if check["passed"] is None)


def as_of_the_first_release(result):
    for key in ("software", "phase", "complete", "outstanding"):
        del result[key]
    for limit in result["limits"]:
        del limit["reported_text"], limit["limit_text"]


FORGERIES = {
    "verdict": lambda r: r.update(verdict="pass"),
    "a number": lambda r: r["pollutants"]["nox"].update(g_per_kwh=r["pollutants"]["nox"]["g_per_kwh"] * (1 - 1e-8)),
    "a unit": lambda r: r["limits"][0].update(unit="mg/kWh"),
    "a limit flipped": lambda r: r["limits"][0].update(passed=True),
    "a limit dropped": lambda r: r["limits"].clear(),
    "the limits' key dropped": lambda r: r.pop("limits"),
    "a pollutant dropped": lambda r: r["pollutants"].clear(),
    "a check dropped": lambda r: r["checks"].remove(not_checked(r)),
    "a check added": lambda r: r["checks"].append(ADDED),
    "a check flipped": lambda r: not_checked(r).update(passed=True),
    "a correction that was off": lambda r: r["corrections_off"].clear(),
    "the fuel": lambda r: r.update(fuel="ethanol"),
    "a key added": lambda r: r.update(approved="yes"),
    "complete": lambda r: r.update(complete=True),
    "outstanding": lambda r: r.update(outstanding=[]),
    "phase": lambda r: r.update(phase="cold"),
    "reported_text": lambda r: r["limits"][0].update(reported_text="0.10"),
    "limit_text": lambda r: r["limits"][0].update(limit_text="50"),
    "software 0.1.0": lambda r: r.update(software="0.1.0"),
    "software later": lambda r: r.update(software="99.0.0"),
    "a refusal": lambda r: (r.clear(), r.update(refusal="no reading is possible")),
}


@pytest.mark.parametrize("forgery", FORGERIES)
@pytest.mark.parametrize("age", ["old", "new"])
def test_a_forged_result_is_found(request, age, forgery):
    record = request.getfixturevalue(age)
    forge(record.folder / "result.json", FORGERIES[forgery])
    with pytest.raises(InputError, match="revision 1: it has"):
        verify(record)


@pytest.mark.parametrize(
    "change",
    [
        lambda r: r["outstanding"].__setitem__(0, "nothing much"),
        lambda r: r["notes"].append("Approved."),
        lambda r: r.pop("software"),
        as_of_the_first_release,
    ],
)
def test_a_result_of_this_release_cannot_be_reworded_or_passed_off_as_an_old_one(new, change):
    assert verify(new).corrected == {}
    forge(new.folder / "result.json", change)
    with pytest.raises(InputError, match=f"but in release {VERSION} its samples give"):
        verify(new)


@pytest.mark.parametrize(
    ("release", "words"),
    [
        ("0.1.0", "but in release 0.1.0"),
        ("0.1.9", "but in release 0.1.9"),
        ("0.10.0", f"names release 0.10.0, and this is {VERSION}"),
        ("new", "software"),
    ],
)
def test_another_release_named_in_both_places_is_no_way_round(new, release, words):
    for name in ("result.json", "events.json"):
        forge(new.folder / name, lambda content: content.update(software=release))
    with pytest.raises(InputError, match=words):
        verify(new)


def test_an_earlier_release_may_have_had_other_words_and_another_processor_other_last_bits(old):
    def reworded(result):
        not_checked(result).update(clause="another", lacks="another", allowed="another")
        result.update(notes=["Another."], work_kwh=result["work_kwh"] * (1 + 1e-12))

    before = verify(old).corrected
    forge(old.folder / "result.json", reworded)
    assert verify(old).corrected == before


def test_a_refusal_that_no_release_gives_is_not_verified(old):
    rewrite(old.folder / "result.json", b'{"refusal": "an internal error: MemoryError()"}')
    with pytest.raises(InputError, match="it has refusal"):
        verify(old)


def test_each_key_that_a_result_has_gained_has_its_release():
    lines = (ROOT / "tests/released/surface-added.txt").read_text().splitlines()
    added = [line.split()[1] for line in lines if line.startswith("result ") and "=" not in line]
    assert added and [key for key in added if not any(f"{key}.".startswith(f"{k}.") for k in KEYS_SINCE)] == []


def test_each_difference_is_put_down_to_its_own_errata_even_if_either_would_be_enough():
    plain, (one, other) = run(FAILING), list(Erratum)[:2]

    def evaluated():
        checks = [Check(name, "7.1", 3.0, "<= 2", False) for name, e in (("a", one), ("b", other)) if e.corrected]
        work_kwh = 2.0 if other.corrected else 1.0
        return replace(plain, checks=tuple(checks), verdict="invalid" if checks else "fail", work_kwh=work_kwh)

    assert list(with_errata(corrections(evaluated, set(Erratum)))) == [
        "verdict: was fail; now invalid [1] [2]",
        "check a: was absent; now failed at 3, allowed <= 2 (7.1) [1]",
        "check b: was absent; now failed at 3, allowed <= 2 (7.1) [2]",
        "work_kwh: was 1; now 2 [2]",
        f"[1] {one.text} Clause: {one.clause}.",
        f"[2] {other.text} Clause: {other.clause}.",
    ]
    assert [each.subject for each in corrections(evaluated, {one})] == ["check a"]


def test_a_refusal_that_an_erratum_lifts_is_a_correction():
    plain = run(FAILING)
    verdict, *_ = corrections(lambda: plain if Erratum.PROCEDURE.corrected else "too cold", set(Erratum))
    assert (verdict.was, verdict.now, verdict.errata) == ("a refusal (too cold)", "fail", (Erratum.PROCEDURE,))
