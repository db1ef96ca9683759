"""No change may drop what a lab's programs rely on, or add to it unnoticed.

surface-released.txt is what `surface.py` printed for release 0.1.0, and is never changed. surface-added.txt has what
has come since.
"""

from pathlib import Path

import pytest

from dynostream.regulations import regulation_of
from tests.released.surface import surface

RELEASED, ADDED = (
    set(Path(__file__).with_name(f"surface-{part}.txt").read_text().splitlines()) for part in ("released", "added")
)


@pytest.fixture(scope="module")
def today():
    return set(surface())


def test_nothing_public_is_gone_or_changed(today):
    """What was required may become optional."""
    optional = today | {line.partition("=")[0] for line in today if line.startswith("parameter")}
    gone = {line for line in (RELEASED | ADDED) - today if line.removesuffix(" required") not in optional}
    assert sorted(gone) == []


def test_what_is_new_is_listed(today):
    assert sorted(today - RELEASED - ADDED) == [], "Make these private, or add them to surface-added.txt."


def owner(line):
    """The line of the function, command or table that a parameter, argument, flag or key belongs to."""
    kind, *words = line.removesuffix(" required").removesuffix(" VALUE").split()
    if kind == "parameter":
        return f"python {words[0]}"
    if kind == "test-file":
        return f"test-file {words[0].rpartition('.')[0].removesuffix('.*')}".strip()
    return f"command {' '.join(words[:-1])}"


def test_nothing_released_has_gained_a_required_part(today):
    released = {line.removesuffix(" required") for line in RELEASED} | {"test-file"}
    assert sorted(line for line in today - RELEASED if line.endswith(" required") and owner(line) in released) == []


@pytest.mark.parametrize(
    ("regulation", "cycles"),
    {
        "r49-07": "free whtc whsc custom",
        "r49-05": "esc elr etc",
        "r96": "nrtc lsi-nrtc c1 c2 d2 e2 e3 f g1 g2 g3 h rmc-c1 rmc-h",
        "2002-88": "d",
    }.items(),
)
def test_the_cycle_command_keeps_its_default_regulations(regulation, cycles):
    assert {regulation_of(cycle, "").name for cycle in cycles.split()} == {regulation}
