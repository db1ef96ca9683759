"""The requirement tables name the checks that tests really get, and the docs are made from them."""

from fnmatch import fnmatchcase
from functools import cache

import pytest

from tests.docs.generated import WAYS, pages, tables
from tests.lab.lawful import every_name

pytestmark = pytest.mark.xdist_group("requirements")
each_table = pytest.mark.parametrize("table", [pytest.param(t, id="/".join(p.parts[-3:])) for p, t in tables()])
made = cache(every_name)


def named(table):
    return {name for row in table["row"] for name in row.get("checks", ())}


@each_table
def test_each_row_has_a_clause_a_requirement_and_one_answer(table):
    assert table["source"] and set(table["regulations"]) <= made().keys()
    for row in table["row"]:
        assert all(row.values()) and {*row} in [{"clause", "requirement", way} for way in WAYS], row


@each_table
def test_each_check_that_a_table_names_is_made(table):
    names = set().union(*(made()[regulation] for regulation in table["regulations"]))
    assert sorted(pattern for pattern in named(table) if not any(fnmatchcase(name, pattern) for name in names)) == []


@pytest.mark.parametrize("regulation", ["r49-04", "r49-05", "r49-07", "r96", "2002-88", "r101"])
def test_each_check_that_is_made_has_its_row(regulation):
    patterns = set().union(*(named(table) for _, table in tables() if regulation in table["regulations"]))
    assert sorted(name for name in made()[regulation] if not any(fnmatchcase(name, each) for each in patterns)) == []


def test_the_pages_are_those_that_the_tables_make():
    assert [path.name for path, text in pages().items() if path.read_text() != text] == [], "Run `make docs`."
