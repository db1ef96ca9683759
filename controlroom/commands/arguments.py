"""Arguments that several commands take, and what they resolve to."""

import os
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import dynostream
from dynostream.errors import InputError
from dynostream.service.settings import Settings, load_settings
from dynostream.testfile import TestFile


def _finite(value: float) -> float:
    if not 0 <= value < float("inf"):
        raise typer.BadParameter("must be 0 or a positive number")
    return value


TestPath = Annotated[Path, Argument(metavar="TEST", help="A test file, or the folder of a test record.")]
Data = Annotated[Path | None, Option(help="Read this data file in place of the one in test.data.")]
Speed = Annotated[float, Option(callback=_finite, help="Times real time; 0 is as fast as possible.")]
SettingsFile = Annotated[Path | None, Option("--settings", help="The settings file. [default: dynostream.toml]")]
Kafka = Annotated[str | None, Option(help="Kafka brokers, as HOST:PORT,...")]
TopicPrefix = Annotated[str | None, Option(help="Begins the names of topics and consumer groups.")]
Metrics = Annotated[str | None, Option(help="Serve /health and /metrics on this PORT or HOST:PORT.")]
InfluxUrl = Annotated[str | None, Option(help="InfluxDB's address.")]
InfluxOrg = Annotated[str | None, Option(help="The InfluxDB organisation.")]
InfluxBucket = Annotated[str | None, Option(help="The InfluxDB bucket.")]
InfluxTokenFile = Annotated[str | None, Option(help="A file that holds the InfluxDB token.")]


def settings_of(context: typer.Context) -> Settings:
    """A command's parameters carry the names of the settings that they set."""
    file = context.params["settings_file"]
    return load_settings(context.params, os.environ, Path(file) if file else None)


def load(path: Path, data: Path | None, only_calculated: bool = False) -> tuple[TestFile, dynostream.Recording]:
    if not path.is_dir():
        return dynostream.load_test(path, data)
    if data:
        raise InputError(f"{path}: a test record holds its own samples, so --data does not apply.")
    from streams.records import Record

    return Record(path).load(only_calculated)
