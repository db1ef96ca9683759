"""`records/0.1.0` holds records that that release wrote, with results that later ones correct. It never changes."""

import re

import numpy as np
from pytest import approx

from controlroom.refill import outputs_of
from controlroom.web.report import report_of_record
from dynostream.errata import VERSION
from dynostream.messages import Entry
from streams.outputs import decode_output
from streams.records.verification import verify
from streams.summary import Summary
from tests.lab.cases import dynostream
from tests.lab.logs import Bench
from tests.lab.records import RELEASED, forge, released
from tests.released.test_formats import FORMATS, stored

# u times 500 ppm times 20 s, by the flow meter's 0.11 kg/s; and by the air's 0.1 kg/s at lambda 2.
METERED_G, FROM_LAMBDA_G = (0.001729 * 500 * 20 * kg_per_s for kg_per_s in (0.11, 0.1 * (1 + 1 / (2 * 34.2282))))


def test_they_verify_and_each_correction_is_listed_with_its_clause():
    done = dynostream("verify", RELEASED)
    assert (done.returncode, done.stderr) == (0, "")
    stalled, hydrogen, refused = re.split(r"^\S+: intact.*\n", done.stdout, flags=re.MULTILINE)[1:]
    assert "verdict: was pass, incomplete; now invalid [" in stalled
    assert re.search(r"check \S+: was absent; now failed.*\(R49 Annex 4, .*\) \[", stalled)
    masses = re.findall(r"nox mass_g: was (\S+); now (\S+) \[", hydrogen)
    assert [tuple(map(float, pair)) for pair in masses] == [approx((METERED_G, FROM_LAMBDA_G), rel=1e-6)] * 2
    assert "verdict: was fail; now pass, incomplete [" in hydrogen and re.search(r"\[\d\] .*Clause: ", hydrogen)
    assert refused.startswith("2 record(s) have a result that this release corrects")


def test_one_whose_verdict_is_forged_to_the_corrected_one_does_not(tmp_path):
    record = released("stalled", tmp_path)
    forge(record.folder / "result.json", lambda result: result.update(verdict="invalid"))
    done = dynostream("verify", tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert "it has verdict = invalid, but in release 0.1.0 its samples give pass" in done.stderr
    page = report_of_record(record)
    assert "could not be verified" in page and 'id="explanation"' not in page


def test_a_report_explains_the_stored_figures_and_names_the_corrected_ones():
    page = report_of_record(released("hydrogen"))
    assert "release 0.1.0 stored" in page and "and its verdict is pass, incomplete" in page and ">Fail</p>" in page
    assert float(re.search(r"<b>nox_g = (\S+)", page)[1]) == approx(METERED_G)
    assert f"; now {FROM_LAMBDA_G:.5f}"[:-1] in page


def test_refill_gives_the_windows_that_add_up_to_the_stored_result():
    *blocks, _, latest = outputs_of(released("hydrogen"))
    grams = np.concatenate([block.rows[:, block.fields.index("nox_g")] for block in blocks])
    assert (grams.sum(), latest.result.pollutants["nox"].mass_g) == approx((METERED_G, METERED_G))


def test_an_entry_stores_the_corrected_result_beside_the_old_ones(tmp_path):
    record = released("hydrogen", tmp_path)
    start = record.events().start
    entry = Entry(start.cell, start.test_id, start.start_ns, "again", {"drift": {"nox": {"span_gas": 1000}}})
    (finished,) = Bench(tmp_path).feed([entry]).finished
    assert (finished.revision, finished.result.software) == (3, VERSION)
    assert finished.result.pollutants["nox"].mass_g == approx(FROM_LAMBDA_G)
    assert list(verify(record).corrected) == [1, 2]


def test_a_result_of_0_1_0_is_never_complete_even_if_every_check_that_it_has_was_made():
    finished = [each for each in stored(FORMATS / "1", "results") if b"finished" in each][-1]
    result = decode_output(finished).result
    assert all(check.passed is not None for check in result.checks)
    summary = Summary.of(decode_output(finished))
    assert (summary.software, summary.complete, "release 0.1.0" in summary.outstanding[0]) == ("0.1.0", False, True)
