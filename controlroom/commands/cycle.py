"""`dynostream cycle`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dynostream.cycles.modal import ModalCycle
from dynostream.cycles.reference import Reference
from dynostream.errors import InputError, located
from dynostream.files.attachments import with_curves
from dynostream.regulations import fitted_cycle, regulation_named, regulation_of
from dynostream.schema import read_toml
from dynostream.testfile import parse_test


def cycle(
    name: Annotated[str, Argument(metavar="CYCLE", help="whtc, whsc, esc, etc, nrtc, c1, rmc-c1, g2, custom, ...")],
    full_load: Annotated[Path | None, Option(help="The full-load curve: speed in rpm, then torque in Nm.")] = None,
    idle: Annotated[float | None, Option(help="The idle speed in rpm.")] = None,
    schedule: Annotated[Path | None, Option(help="For etc and custom: seconds, speed in %, torque in % or m.")] = None,
    engine: Annotated[Path | None, Option(help="A test file, for all that the flags do not give.")] = None,
    regulation: Annotated[
        str | None, Option(help="As in test.regulation. [default: the test file's, else the newest that has the cycle]")
    ] = None,
    output: Annotated[Path | None, Option("--output", "-o", help="Write here, not to standard output.")] = None,
) -> None:
    """Write an engine's reference cycle as CSV.

    \b
    Example:
      dynostream cycle nrtc --full-load examples/hydrogen-nrtc/full-load.csv --idle 600 --output nrtc.csv
    """
    tables: dict[str, object] = {}
    if engine:
        with located(engine):
            tables = with_curves(read_toml(engine), engine.parent)
    names = ("test", "engine", "methods", "limits")  # An R96 category can move the 100 % and intermediate speeds.
    found = {key: table if isinstance(table := tables.get(key), dict) else {} for key in names}
    rules = (
        regulation_named(regulation) if regulation else regulation_of(name, str(found["test"].get("regulation", "")))
    )
    keys = ("averaging_s", "schedule") if found["test"].get("cycle") == name else ()
    flags = {"full_load": full_load and str(full_load), "idle_rpm": idle}
    test = {"id": "cycle", "cell": "any", "regulation": rules.name, "cycle": name}
    test |= {key: found["test"][key] for key in keys if key in found["test"]}
    asked = {
        "test": test | {"sampling": "raw"} | ({"schedule": str(schedule)} if schedule else {}),
        "engine": {"ignition": "compression"} | found["engine"] | {key: value for key, value in flags.items() if value},
        "fuel": {"name": "diesel"},
        "methods": found["methods"],
        "limits": found["limits"] if "limits.category" in rules.accepts else {},
    }
    fitted = fitted_cycle(parse_test(with_curves(asked, Path())))
    if fitted is None or (isinstance(fitted, ModalCycle) and fitted.lacks):
        raise InputError(
            f"{name} cannot be fitted from this. It takes --full-load; etc also takes --schedule, "
            "and d2, e2 and e3 take an --engine with rated_speed_rpm and rated_power_kw."
        )
    text = "".join(f"{line}\n" for line in (_seconds(fitted) if isinstance(fitted, Reference) else _modes(fitted)))
    if output:
        output.write_text(text)
    else:
        sys.stdout.write(text)
    speeds = [f"{key} {rpm:.1f} rpm" for key, rpm in fitted.speeds_rpm.items()]
    work = [f"work {fitted.work_kwh:.3f} kWh"] if isinstance(fitted, Reference) else []
    print(", ".join(speeds + work), file=sys.stderr)


def _seconds(reference: Reference) -> Iterator[str]:
    yield "time_s,speed_rpm,torque_nm"
    for time_s, speed, torque in zip(reference.schedule.time_s, reference.speed_rpm, reference.torque_nm, strict=True):
        yield f"{time_s:g},{speed:.3f},{torque:.3f}"


def _modes(fitted: ModalCycle) -> Iterator[str]:
    yield "mode,speed_rpm,torque_nm,seconds,weight"
    for mode in fitted.modes:
        if mode.weight:
            targets = ("" if value is None else f"{value:.3f}" for value in (mode.speed_rpm, mode.torque_nm))
            yield f"{mode.number},{','.join(targets)},{mode.seconds:g},{mode.weight:.6g}"
