"""The templates. Everything put into one is escaped, so users' text stays text."""

from datetime import UTC, datetime
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from controlroom.terminal import figure, label, percent
from controlroom.verdicts import STANDINGS, VERDICTS, in_brief, standing
from dynostream.result import Check, Judgement
from streams.processor.warnings.kinds import KINDS
from streams.summary import CAUSES, Printed, Summary, cause_of

STATIC = Path(__file__).with_name("static")


def moment(time_ns: int) -> str:
    return f"{datetime.fromtimestamp(time_ns // 1_000_000_000, UTC):%Y-%m-%d %H:%M:%S}"


def duration(seconds: float) -> str:
    minutes, rest = divmod(max(0, round(seconds)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"


def _finding(check: Check) -> str:
    if check.value is None:
        return check.name
    value, (kind, _, subject) = figure(check.value, 4), check.name.partition(".")
    if kind == "coverage":
        known = "the work" if subject == "work" else label(subject)
        return f"{known} is known for {value} % of the test, and needs {check.allowed.removeprefix('>= ')}"
    return f"{check.name} is {value}, allowed {check.allowed}"


def reasons(summary: Summary) -> list[str]:
    """Why a test is invalid, or else why it failed."""
    if summary.refusal:
        return [f"Not evaluated: {summary.refusal}"]
    if summary.failed:
        return [f"{CAUSES[cause_of(check)]}: {_finding(check)}" for check in summary.failed]
    return [_excess(limit, limit.name in summary.emissions) for limit in summary.exceeded]


def _excess(limit: Judgement, is_whole: bool) -> str:
    name, printed = label(limit.name), Printed.of(limit)
    if not is_whole:
        return f"{name} is over its limit of {printed.limit} {printed.unit} on one of its parts alone"
    return f"{name} is {printed.result} {printed.unit}, over its limit of {printed.limit}"


_TEMPLATES = Environment(
    loader=FileSystemLoader([Path(__file__).with_name("templates"), STATIC]),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.filters |= {"figure": figure, "label": label, "percent": percent, "moment": moment, "duration": duration}
_TEMPLATES.globals |= {"KINDS": KINDS, "VERDICTS": VERDICTS, "reasons": reasons}
_TEMPLATES.globals |= {"STANDINGS": STANDINGS, "standing": standing, "in_brief": in_brief, "printed": Printed.of}


def render(template: str, **values: object) -> str:
    return _TEMPLATES.get_template(template).render(values)
