"""What the docs and the commands' help name must exist."""

import re
import shlex

import pytest

from tests.lab.cases import ROOT
from tests.released.surface import commands

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
COMMANDS = dict(commands())
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def links(page):
    """Each as a file and an anchor."""
    targets = (target.partition("#") for target in re.findall(r"\]\((?!http)([^)]+)\)", prose(page)))
    return [((page.parent / path).resolve() if path else page, anchor) for path, _, anchor in targets]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_to_a_file_and_a_heading(page):
    assert [link for link in links(page) if not link[0].exists() or (link[1] and link[1] not in anchors(link[0]))] == []


def test_the_readme_leads_to_every_page():
    indexes = [page for page in PAGES if page.name == "README.md"]
    assert set(PAGES[1:]) - {path for index in indexes for path, _ in links(index)} == set()


@each_page
def test_the_source_files_that_a_page_names_exist(page):
    named = re.findall(r"`((?:dynostream|streams|producers|controlroom|tests|deploy)/[\w/.-]*)`", prose(page))
    assert [path for path in named if not (ROOT / path).exists()] == []


@each_page
def test_a_state_is_called_by_the_glossarys_word(page):
    text = re.sub(r'`[^`]*`|"The test was broken off"', "", prose(page))
    retired = r"\b(?:void\w*|br(?:oken|eaks?)[ -]off|pass(?:ed|es) over|lack(?:s|ing)|mend|open (?:tests?|checks?))\b"
    assert re.findall(retired, text, re.IGNORECASE) == []


@pytest.mark.parametrize("name", COMMANDS)
def test_each_commands_help_has_an_example_that_it_accepts(name):
    examples = re.findall(r"^ +(dynostream .*)", COMMANDS[name].help, re.MULTILINE)
    assert examples and all(example.startswith(f"{name} ") for example in examples)
    for example in examples:
        called = max((known for known in COMMANDS if example.startswith(f"{known} ")), key=len)
        COMMANDS[called].make_context(called, shlex.split(example.removeprefix(called)))
