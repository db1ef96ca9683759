"""The pages that are made from the requirement tables and from the errata. `make docs` writes them."""

import tomllib

from dynostream.errata import Erratum
from tests.lab.cases import ROOT

REGULATIONS = ROOT / "dynostream" / "regulations"
PAGES = {
    "r49": ("r49.md", "UN R49"),
    "r96": ("r96.md", "UN R96"),
    "small_engines": ("2002-88.md", "Directive 2002/88/EC"),
    "r101": ("r101.md", "UN R101"),
    ".": ("own.md", "dynostream"),
}
WAYS = ("checks", "applied", "undecidable")

CORRECTIONS = """# Corrections

This page lists each change that gives another result or verdict than an earlier release gave for the same test. It is
made from `dynostream/errata.py` by `make docs`.

Stored records are not changed. After an upgrade:

1. Run `dynostream verify` on your records. For each record that a correction changes, it prints the stored value, the
   corrected one and the clause. That is not an error, and the exit status stays 0.
2. Evaluate again the test files that you keep outside of records.
3. Where a test is now invalid, read its failed checks. If a value was never declared, add it as
   [Conditions](conditions.md) describes. Otherwise the test must be run again.
4. Set `test.phase` in the test files of cold runs, so that they are no longer judged alone.

A test file that an earlier release accepted is still accepted. [Upgrading](upgrading.md) has the other steps.
"""


def tables(folder="*"):
    """Each table's path and content."""
    folders = PAGES if folder == "*" else [folder]
    paths = [path for each in folders for path in sorted((REGULATIONS / each / "requirements").glob("*.toml"))]
    return [(path, tomllib.loads(path.read_text())) for path in paths]


def row_of(*cells):
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def how(row):
    if "checks" in row:
        return "Checked: " + ", ".join(f"`{name}`" for name in row["checks"])
    return f"Applied: {row['applied']}" if "applied" in row else f"Not decidable: {row['undecidable']}"


def requirements_page(folder, title):
    lines = [f"# Requirements of {title}", ""]
    lines += ["`make docs` makes this page from its tables. [Requirements](README.md) explains how to read it."]
    for _, table in tables(folder):
        names = ", ".join(f"`{name}`" for name in table["regulations"])
        lines += ["", f"## {table['title']}", "", f"For {names}. {table['source']}", ""]
        lines += [row_of("Clause", "Requirement", "In dynostream"), "|---|---|---|"]
        lines += [row_of(row["clause"], row["requirement"], how(row)) for row in table["row"]]
    return "\n".join(lines) + "\n"


def corrections_page():
    lines = [CORRECTIONS.rstrip()]
    for release in dict.fromkeys(erratum.since for erratum in Erratum):
        lines += ["", f"## Version {release}", "", row_of("Correction", "Clause"), "|---|---|"]
        lines += [row_of(erratum.text, erratum.clause) for erratum in Erratum if erratum.since == release]
    return "\n".join(lines) + "\n"


def pages():
    made = {f"requirements/{name}": requirements_page(folder, title) for folder, (name, title) in PAGES.items()}
    return {ROOT / "docs" / name: text for name, text in (made | {"corrections.md": corrections_page()}).items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
