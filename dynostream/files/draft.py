"""Drafts a test file's [channels] from a file's column names. Nothing that the file does not say is filled in."""

import json
import re
from collections.abc import Iterator, Sequence

from dynostream.files.names import folded, matches
from dynostream.files.survey import Column, Part
from dynostream.testfile.channels import CHANNELS, GASES, TIME, has_basis

_FLOW = "(mass)?(flow)?(rate)?"
_NAMES = {
    "speed": "n|(engine|eng|dyno)speed|speed|rpm|neng|(motor)?drehzahl",
    "torque": "md?|(engine|eng|dyno)?torque|trq|drehmoment",
    "exhaust_flow": f"exh(aust)?{_FLOW}|[gm]exhw?|qmew",
    "air_flow": f"(engine)?(intake)?air{_FLOW}|[gm]airw?|qmaw|maf",
    "fuel_flow": f"(engine)?fuel{_FLOW}|[gm]fuel|qmf",
    "lambda": "lambda|λ",
    "intake_humidity": "(intake|ambient|abs|absolute)?humidity|ha",
    "relative_humidity": "rh|(rel|relative|ambient)?humidity",
    "intake_temperature": "(intake|ambient)(air)?temp(erature)?|t(a|air|amb|intake)",
    "barometric_pressure": "(baro|barometric|ambient)(pressure)?|p(b|baro|amb)",
    "dew_point": "dewpoint|tdew",
    "thc": "t?hc(conc|concentration)?(dry|wet)?",
}


def _fits(name: str, column: Column) -> bool:
    plain = re.sub(r"[\W_]", "", folded(column.name))
    pattern = _NAMES.get(name, name.replace("_", "") + ("(conc|concentration)?(dry|wet)?" if name in GASES else ""))
    unit_fits = not column.unit or CHANNELS[name].find_unit(column.unit)
    return bool(column.numbers and re.fullmatch(pattern, plain) and unit_fits)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False) if text.isprintable() else '""'


def draft_channels(parts: Sequence[Part]) -> Iterator[str]:
    columns = [column for part in parts for column in part.columns]

    def place(column: Column) -> str:
        unique = column.name and column.name.isprintable()
        found = matches([other.heading for other in columns], column.name) if unique else []
        return _quoted(column.name) if [columns[n] for n in found] == [column] else str(column.position)

    yield "[channels]"
    time = next((part.time for part in parts if part.time), None)
    if time:
        known = TIME.find_unit(time.unit)
        note = "" if known or not time.numbers else "  # the file gives no unit: check it"
        yield f"time = {{ column = {place(time)}, unit = {_quoted(time.unit if known else 's')} }}{note}"
    left = [column for column in columns if column is not time]
    for name in CHANNELS:
        if name == "time" or not (found := [column for column in left if _fits(name, column)]):
            continue
        column = found[0]
        left.remove(column)
        notes = [] if column.unit else ["give its unit"]
        if has_basis(name):
            notes.append('add basis = "dry" or "wet", and delay_s')
        if name == "thc" and column.unit.casefold() == "ppm":
            notes.append("write ppmC3 if the FID reads as propane")
        if found[1:]:
            notes.append("or column " + ", ".join(str(other.position) for other in found[1:]))
        comment = f"  # {'; '.join(notes)}" if notes else ""
        yield f"{name} = {{ column = {place(column)}, unit = {_quoted(column.unit or '?')} }}{comment}"
    if unknown := sum(bool(column.numbers) for column in left):
        yield f"# {unknown} more columns hold numbers, under names that suggest no channel."
