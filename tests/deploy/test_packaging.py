import re

from tests.lab.cases import ROOT


def test_constraints_are_exact_versions_without_addresses():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    assert len(lines) > 20
    assert all(re.fullmatch(r"[\w.-]+==[\w.!]+", line) for line in lines)
