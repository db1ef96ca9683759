"""Each check of the procedure, just inside and just outside its bound, and without its data."""

import re
from fnmatch import fnmatchcase
from functools import cache

import pytest
from pytest import approx

from tests.dynostream.procedure import cell_rows, european_rows, non_road_rows, r49_rows
from tests.dynostream.procedure.rows import changed
from tests.lab.cases import check
from tests.lab.lawful import every_name, names_in

pytestmark = pytest.mark.xdist_group("requirements")  # The lawful tests are then built and evaluated once.

SPANS = r49_rows.SPANS | non_road_rows.SPANS | european_rows.SPANS
ROWS = r49_rows.ROWS + non_road_rows.ROWS + cell_rows.ROWS + european_rows.ROWS
_STEP = {"lowest": -0.01, "highest": 0.01}

# The limits, and the checks of the calculation and the cycle. The tests of their methods cover them.
_ELSEWHERE = """
    nox co co2 thc nmhc ch4 nh3 pm pn smoke thc_nox thc_nox_co instrument.* coverage.* completed test_file
    atmospheric_factor humidity_range saturation_polynomial ethanol.* sample_line lambda_shift drift.*
    cycle.* regression* modes mode.targets nox_control_point.N nox_control_point.N.area
    early_gas_tolerances smoke.peaks smoke.rate smoke.scatter.* smoke.zero_drift smoke_picked_speed
    gases background.* dilution_factor *dry_to_wet_factor dilute_mass consumption
    particulates buoyancy filter_gain effective_weight* cold_start cold_start.GAS deterioration fuel_ratios.N
"""


def _failed(result):
    return {each.name for each in (*result.checks, *result.limits) if each.passed is False}


def _verdict_without_failures(result):
    return "no-limits" if result.phase == "cold" else "pass"


def _is_outstanding(result, name):
    return not result.complete and any(line.startswith(f"{name} is not checked") for line in result.outstanding)


@cache
def _all_at(case, end, steps):
    """The spans of one case do not bear on each other, so they share an evaluation."""

    def change(changing):
        for span in SPANS[case]:
            if (bound := getattr(span, end)) is not None and span.key.startswith("channels."):
                changing = changing.constants(**{span.check: bound + steps * _STEP[end]})
            elif bound is not None:
                changing = changing.given({span.key: bound + steps * _STEP[end]})
        return changing

    return changed(case, change).result()


@cache
def _all_removed(case):
    return changed(case, {span.removed or span.key: None for span in SPANS[case]}).result()


@pytest.mark.parametrize(
    "case, span", [pytest.param(case, s, id=f"{case}: {s.check}") for case, spans in SPANS.items() for s in spans]
)
def test_a_recorded_value_passes_on_its_bound_fails_past_it_and_is_needed(case, span):
    for end in (end for end in _STEP if getattr(span, end) is not None):
        inside, outside, bound = _all_at(case, end, 0), _all_at(case, end, 1), getattr(span, end)
        assert (check(inside, span.check).value, check(inside, span.check).passed) == (approx(bound), True)
        assert inside.verdict == _verdict_without_failures(inside)
        assert check(outside, span.check).value == approx(bound + _STEP[end])
        assert _failed(outside) == {each.check for each in SPANS[case] if getattr(each, end) is not None}
        assert outside.verdict == "invalid"
    result = _all_removed(case)
    if not span.needed:
        assert span.check not in names_in(result)
        return
    assert check(result, span.check).passed is None and _is_outstanding(result, span.check)
    assert span.key.rpartition(".")[2] in check(result, span.check).lacks
    assert result.verdict == _verdict_without_failures(result)


def _each(field):
    return pytest.mark.parametrize(
        "row, value",
        [pytest.param(row, v, id=f"{row.case}: {row.check} {v}") for row in ROWS for v in getattr(row, field)],
    )


def _found(result, name):
    (found,) = (each for each in (*result.checks, *result.limits) if each.name == name)
    return found


def _others(result, row):
    return {name for name in _failed(result) - {row.check} if not any(fnmatchcase(name, p) for p in row.also)}


@_each("inside")
def test_just_inside_its_bound_a_check_passes(row, value):
    result = changed(row.case, row.change, value).result()
    assert _found(result, row.check).passed is True and not _others(result, row)
    assert result.verdict == ("invalid" if _failed(result) else _verdict_without_failures(result))


@_each("outside")
def test_just_outside_its_bound_a_check_fails_and_the_verdict_with_it(row, value):
    result = changed(row.case, row.change, value).result()
    found = _found(result, row.check)
    assert found.passed is False and not _others(result, row)
    assert result.verdict == ("fail" if found in result.limits else "invalid")


@_each("unknown")
def test_without_its_data_a_check_is_outstanding_and_says_what_it_needs(row, value):
    result = changed(row.case, row.unknown[value]).result()
    assert check(result, row.check).passed is None and value in check(result, row.check).lacks
    assert _is_outstanding(result, row.check) and not _failed(result)


def _kind(name):
    """One row stands for all modes, one for all gases, and one for all flows."""
    name = re.sub(r"^delay\.\w+_flow", "delay.FLOW", re.sub(r"\.\d+", ".N", name))
    of_gas = re.fullmatch(
        r"(range|delay|durability|cold_start|fuel_ratios\.N)\.(nox|co2?|thc(_.*)?|nmhc|ch4|nh3|pm|pn)", name
    )
    return f"{of_gas[1]}.GAS" if of_gas else name


@pytest.mark.parametrize("regulation", ["r49-04", "r49-05", "r49-07", "r96", "2002-88", "r101"])
def test_each_check_of_the_procedure_has_a_row(regulation):
    tried = [(row.case, row.check) for row in ROWS] + [(case, s.check) for case, spans in SPANS.items() for s in spans]
    series = "r49" if regulation == "r49-05" else regulation  # It runs the very checks of the 04 and 07 series.
    kinds = {_kind(name) for case, name in tried if case.startswith(series)}
    elsewhere = _ELSEWHERE.split() + ["mode.N.*", "mode.time"] * regulation.startswith("r49")
    elsewhere += ["cvs_temperature"] * (regulation == "r101")
    untried = set(map(_kind, every_name()[regulation])) - kinds
    assert sorted(name for name in untried if not any(fnmatchcase(name, each) for each in elsewhere)) == []
