"""A test that is run and documented as its regulation asks passes, and leaves nothing outstanding."""

import pytest

from dynostream.regulations import regulation_named
from tests.lab.lawful import LAWFUL, result_of

pytestmark = pytest.mark.xdist_group("requirements")


@pytest.mark.parametrize("name", LAWFUL)
def test_a_lawful_test_passes_and_is_complete(name):
    result = result_of(name)
    assert [each.name for each in (*result.checks, *result.limits) if not each.passed] == []
    if name.endswith(" cold"):
        assert result.verdict == "no-limits" and [line[:11] for line in result.outstanding] == ["the hot run"]
    else:
        assert (result.verdict, result.complete) == ("pass", True)


@pytest.mark.parametrize("regulation", ["r49-04", "r49-05", "r49-07", "r96", "2002-88"])
def test_each_prescribed_cycle_has_a_lawful_test(regulation):
    cycles = set(regulation_named(regulation).cycles) - {"free", "custom"}
    assert cycles and {f"{regulation} {cycle}" for cycle in cycles} <= LAWFUL.keys()
