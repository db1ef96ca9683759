"""Service settings: from flags, then DYNOSTREAM_* variables, then a settings file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta

from dynostream import schema
from dynostream.errors import InputError, located
from dynostream.files.text import read_text
from dynostream.testfile import Id

_USUAL_FILE = Path("dynostream.toml")


class Secret(str):
    def __repr__(self) -> str:
        return "'***'"


class Settings(msgspec.Struct, frozen=True):
    kafka: str | None = None
    topic_prefix: Id = "dynostream"
    partitions: Annotated[int, Meta(ge=1)] = 24
    replication: Annotated[int, Meta(ge=1)] | None = None
    records: str = "records"
    influx_url: str = "http://127.0.0.1:8086"
    influx_org: str = "dynostream"
    influx_bucket: str = "dynostream"
    influx_token: str | None = None
    influx_token_file: str | None = None

    @property
    def brokers(self) -> str:
        return self.kafka or "127.0.0.1:9092"

    @property
    def samples_topic(self) -> str:
        return f"{self.topic_prefix}.samples"

    @property
    def results_topic(self) -> str:
        return f"{self.topic_prefix}.results"

    @property
    def dead_letters_topic(self) -> str:
        return f"{self.topic_prefix}.dead-letters"

    def kafka_client(self) -> dict[str, str | int | float | bool]:
        """What every librdkafka client needs."""
        return {"bootstrap.servers": self.brokers, "allow.auto.create.topics": False}

    def token(self) -> str:
        if self.influx_token_file and not self.influx_token:
            with located(self.influx_token_file):
                token = read_text(Path(self.influx_token_file)).strip()
        else:
            token = (self.influx_token or "").strip()
        if not token:
            raise InputError(
                f"InfluxDB at {self.influx_url} needs a token. "
                "Set DYNOSTREAM_INFLUX_TOKEN or DYNOSTREAM_INFLUX_TOKEN_FILE."
            )
        if not (token.isascii() and token.isprintable()):
            raise InputError("the InfluxDB token holds a line break or a character outside ASCII.")
        return token


def variable(setting: str) -> str:
    return f"DYNOSTREAM_{setting.upper()}"


def load_settings(flags: Mapping[str, object], environment: Mapping[str, str], file: Path | None) -> Settings:
    """A flag that is None was not given, and neither was a variable that is empty."""
    named = file or environment.get(variable("settings"))
    path = Path(named) if named else _USUAL_FILE if _USUAL_FILE.exists() else None
    values: dict[str, object] = {}
    if path:
        with located(path):
            values = schema.read_toml(path)
            schema.parse(values, Settings)
    for given, label in ((_variables(environment), variable), (flags, _flag)):
        layer = {name: given[name] for name in Settings.__struct_fields__ if given.get(name) is not None}
        for name, value in layer.items():
            with located(label(name)):
                schema.parse({name: value}, Settings)
        if "influx_token_file" in layer:
            values.pop("influx_token", None)
        values |= layer
    settings = schema.parse(values, Settings)
    return msgspec.structs.replace(settings, influx_token=settings.influx_token and Secret(settings.influx_token))


def _flag(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def _variables(environment: Mapping[str, str]) -> dict[str, object]:
    texts = {name: text for name in Settings.__struct_fields__ if (text := environment.get(variable(name)))}
    counts = ("partitions", "replication")
    return {name: int(text) if name in counts and text.isdecimal() else text for name, text in texts.items()}
