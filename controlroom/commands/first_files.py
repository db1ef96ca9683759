"""`dynostream init` and `dynostream inspect`: a lab's first files."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dynostream.errors import InputError, located

_MOST_GAPS = 10
_STARTER_ID = "cell-01"


class Kind(StrEnum):
    CELL = "cell"
    TEST = "test"


def init(
    kind: Annotated[Kind, Argument(help="A cell file for `produce`, or a test file for `evaluate`.")],
    file: Annotated[Path | None, Argument(help="[default: cell.toml or test.toml]")] = None,
    cell_id: Annotated[
        str | None, Option("--id", metavar="ID", help=f"The cell's id. Each needs its own. [default: {_STARTER_ID}]")
    ] = None,
) -> None:
    """Write a commented cell file or test file to start from.

    \b
    Examples:
      dynostream init cell --id cell-07
      dynostream init test whtc.toml
    """
    from importlib.resources import files

    from dynostream import schema

    file = file or Path(f"{kind}.toml")
    starter = (files("controlroom") / f"starters/{kind}.toml").read_bytes()
    if cell_id is not None:
        if kind is not Kind.CELL:
            raise InputError("--id: names a cell, so it goes with `init cell`. A test's id is in its file.")
        try:
            schema.parse(cell_id, schema.Id)
        except InputError:
            raise InputError(f"--id: found {cell_id!r}; expected 1 to 64 of A-Z, a-z, 0-9, _ and -.") from None
        starter = starter.replace(_STARTER_ID.encode(), cell_id.encode())
    try:
        with file.open("xb") as written:
            written.write(starter)
    except FileExistsError:
        raise InputError(f"{file}: exists already, and was left as it is. Give another name.") from None
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}.") from None
    then = f"produce {file} --check" if kind is Kind.CELL else f"evaluate {file}"
    print(f"Wrote {file}. Edit it, then run: dynostream {then}")
    if kind is Kind.CELL:
        how = "" if cell_id else ": change it in the file, or give --id"
        print(f"The cell's id is {cell_id or _STARTER_ID}. Each cell needs its own{how}.")


def inspect(file: Annotated[Path, Argument(help="CSV, xlsx, Parquet, MDF4 or TDMS.")]) -> None:
    """Show what a data file holds, and draft its [channels].

    \b
    Example:
      dynostream inspect log.csv
    """
    from controlroom.terminal import console, figure, table
    from dynostream.files.draft import draft_channels
    from dynostream.files.survey import survey

    with located(file):
        kind, parts = survey(file)
    out = console()
    for part in parts:
        where = f", {'sheet' if kind == 'workbook' else 'group'} {part.name!r}" if part.name else ""
        out.print(f"{file} ({kind}){where}: {part.samples} samples", style="bold", soft_wrap=True)
        if timing := part.timing:
            gaps = f"{len(timing.gaps_s)} gap(s)" if timing.gaps_s else "no gaps"
            out.print(f"{timing.rate_hz:.6g} Hz from {timing.first_s:.12g} s to {timing.last_s:.12g} s, {gaps}")
            for first_s, last_s in timing.gaps_s[:_MOST_GAPS]:
                out.print(f"Gap: from {first_s:.12g} s to {last_s:.12g} s")
        for problem in part.problems:
            out.print(problem, style="yellow")
        shown = table(">#", "Column", "Unit", ">Missing", ">Lowest", ">Mean", ">Highest")
        for column in part.columns:
            missing = "" if column is part.time else str(part.samples - column.numbers)
            spread = map(figure, column.spread or ())
            shown.add_row(str(column.position), _plain(column.name), _plain(column.unit), missing, *spread)
        out.print(shown)
        out.print()
    if kind == "workbook":
        parts = [max(parts, key=lambda part: part.samples)]
        print(f"# For the sheet {parts[0].name!r}")
    out.print("\n".join(draft_channels(parts)), soft_wrap=True)


def _plain(text: str) -> str:
    """A file's text must not steer the terminal."""
    return "".join(sign if sign.isprintable() else " " for sign in text)
