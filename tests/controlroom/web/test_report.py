import hashlib
import json
import re

import pytest
from playwright.sync_api import expect

from dynostream.errata import VERSION
from dynostream.messages import Entry
from tests.lab.cases import ROOT, dynostream, write_case
from tests.lab.logs import T0, Bench, frame, start, stop

EXAMPLES = sorted(ROOT.glob("examples/*/test.toml"))


def report_of(visitor, tmp_path, *arguments):
    done = dynostream("evaluate", *arguments, "--json", "--report", tmp_path / "report.html")
    assert (done.returncode, done.stderr) == (0, "")
    page = visitor.open((tmp_path / "report.html").as_uri())
    assert visitor.requests == [page.url]
    return page, json.loads(done.stdout)


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.parent.name)
def test_each_examples_report_has_every_pollutant_and_check_and_fits_a4(visitor, tmp_path, example):
    page, result = report_of(visitor, tmp_path, example)
    expect(page.locator("#results tbody tr")).to_have_count(len(result["pollutants"]))
    checks = sorted(result["checks"], key=lambda check: check["passed"] is None)
    for cell, key in (("first", "name"), ("last", "clause")):
        expect(page.locator(f":is(#checks, #not-checked) td:{cell}-child")).to_have_text([c[key] for c in checks])
    expect(page.locator("#outstanding :is(li, tbody tr)")).to_have_count(len(result["outstanding"]))
    expect(page.locator("#hashes")).to_contain_text(sha256(example))
    expect(page.locator("#limits tbody tr")).to_have_count(len(result["limits"]))
    assert page.locator("#explanation li code").count() > 5
    page.emulate_media(media="print")
    page.set_viewport_size({"width": round(180 / 25.4 * 96), "height": 1000})  # A4 less its margins
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    size = re.search(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)", page.pdf(prefer_css_page_size=True)).groups()
    assert [float(points) * 25.4 / 72 for points in size] == pytest.approx([210, 297], abs=0.5)


def test_an_invalid_tests_report_says_why_and_names_the_data_that_was_used(visitor, tmp_path):
    other = tmp_path / "other.csv"
    other.write_text("t,NOx\n0,500\n1,500\n2,500\n9,500\n")
    page, _ = report_of(visitor, tmp_path, write_case(tmp_path, "t,NOx\n0,1\n1,1\n"), "--data", other)
    expect(page.locator(".verdict")).to_have_text("Invalid")
    expect(page.locator(".reasons")).to_contain_text("NOx is known for 40.00 % of the test, and needs 99 %")
    expect(page.locator("#gaps td")).to_have_text(["nox", "3.0", "9.0"])
    expect(page.locator("#hashes code")).to_have_text([sha256(tmp_path / "test.toml"), sha256(other)])
    expect(page.locator("dl")).to_contain_text(f"dynostream {VERSION}")
    expect(page.locator(".chart path")).to_have_count(4)


def test_a_records_report_is_of_its_latest_revision(visitor, tmp_path):
    begun = start()
    drift = {"drift": {"nox": {"span_gas": 1000, "zero_after": 0, "span_after": 1020}}}
    Bench(tmp_path).feed([begun, *map(frame, range(10)), stop(begun), Entry("cell-01", "t1", T0, "later", drift)])
    record = tmp_path / "cell-01" / begun.run
    page, _ = report_of(visitor, tmp_path, record)
    expect(page.locator("dl div", has_text="Revision").locator("dd")).to_have_text("2")
    expect(page.locator("#results")).to_contain_text(f"{1.586 / 1.01:.5f}")
    expect(page.locator("#hashes")).to_contain_text(sha256(record / "samples/main.parquet"))
    expect(page.locator(".reasons")).to_have_count(0)


@pytest.mark.parametrize(("target", "words"), [("log.csv", "must end in .html"), ("no/r.html", "cannot be written")])
def test_a_report_that_cannot_be_written_is_bad_input(tmp_path, target, words):
    done = dynostream("evaluate", write_case(tmp_path, "t,NOx\n0,1\n1,1\n"), "--report", target, cwd=tmp_path)
    assert (done.returncode, words in done.stderr) == (2, True)
    assert (tmp_path / "log.csv").read_text().startswith("t,NOx")
