"""The wider tolerances of a gas engine's ETC end on 1 October 2005: R49 04 series, Annex 4, Appendix 2, Table 6."""

import pytest

from dynostream.errata import Erratum, undone
from tests.lab.cases import check
from tests.lab.lawful import lawful

pytestmark = pytest.mark.xdist_group("requirements")


def _on(day):
    keys = {"instruments": None, "instruments.test_date": day, "validation.early_gas_tolerances": True}
    return lawful("r49-04 etc GR").given(keys).result()


def _least_r_squared(result):
    return check(result, "regression.torque.r_squared").allowed


@pytest.mark.parametrize("day, least", [("2005-10-01", ">= 0.75"), ("2005-10-02", ">= 0.88")])
def test_the_wider_tolerances_hold_until_their_last_day(day, least):
    assert _least_r_squared(_on(day)) == least


def test_without_a_date_they_are_used_and_outstanding():
    result = _on(None)
    found = check(result, "early_gas_tolerances")
    assert (_least_r_squared(result), found.passed, found.lacks) == (">= 0.75", None, "instruments.test_date")


def test_the_first_release_used_them_on_any_day():
    with undone(Erratum):
        assert _least_r_squared(_on("2026-03-02")) == ">= 0.75"
