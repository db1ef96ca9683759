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
_SECRETS = ("influx_token", "grafana_token", "console_token")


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
    grafana_url: str | None = None
    grafana_influx_url: str | None = None
    grafana_token: str | None = None
    grafana_token_file: str | None = None
    console_token: str | None = None
    console_token_file: str | None = None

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
        return self.secret("influx_token", f"InfluxDB at {self.influx_url}")

    def secret(self, setting: str, needed_by: str) -> str:
        """A token, from its setting or else from the file that `SETTING_file` names."""
        token, file = getattr(self, setting) or "", getattr(self, f"{setting}_file")
        if file and not token:
            with located(file):
                token = read_text(Path(file))
        token = str(token).strip()
        if not token:
            raise InputError(f"{needed_by} needs a token. Set {variable(setting)} or {variable(setting)}_FILE.")
        if not (token.isascii() and token.isprintable()):
            raise InputError(f"{setting}: the token holds a line break or a character outside ASCII.")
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
        for name in _SECRETS:
            if f"{name}_file" in layer:
                values.pop(name, None)
        values |= layer
    settings = schema.parse(values, Settings)
    secrets = {name: Secret(value) for name in _SECRETS if (value := getattr(settings, name))}
    return msgspec.structs.replace(settings, **secrets)


def _flag(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def _variables(environment: Mapping[str, str]) -> dict[str, object]:
    texts = {name: text for name in Settings.__struct_fields__ if (text := environment.get(variable(name)))}
    counts = ("partitions", "replication")
    return {name: int(text) if name in counts and text.isdecimal() else text for name, text in texts.items()}
