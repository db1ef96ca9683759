"""Service settings: from flags, then DYNOSTREAM_* variables, then a settings file."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from dynostream import schema
from dynostream.errors import InputError, located
from dynostream.schema import Id
from dynostream.text import read_text

_USUAL_FILE = Path("dynostream.toml")
_SECRETS = ("kafka_password", "influx_token", "grafana_token", "console_token")


class Secret(str):
    def __repr__(self) -> str:
        return "'***'"


class Settings(msgspec.Struct, frozen=True):
    kafka: str | None = None
    kafka_tls: bool = False
    kafka_ca_file: str | None = None
    kafka_cert_file: str | None = None
    kafka_key_file: str | None = None
    kafka_sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "SCRAM-SHA-512"
    kafka_user: str | None = None
    kafka_password: str | None = None
    kafka_password_file: str | None = None
    topic_prefix: Id = "dynostream"
    partitions: Annotated[int, Meta(ge=1)] = 24
    replication: Annotated[int, Meta(ge=1)] | None = None
    records: str = "records"
    abandon_after_h: Annotated[float, Meta(gt=0, le=8760)] = 72.0
    metrics: str | int | None = None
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

    @property
    def workers_group(self) -> str:
        return f"{self.topic_prefix}-workers"

    @property
    def sink_group(self) -> str:
        return f"{self.topic_prefix}-sink"

    def kafka_client(self) -> dict[str, str | int | float | bool]:
        """What every librdkafka client needs."""
        config: dict[str, str | int | float | bool] = {
            "bootstrap.servers": self.brokers,
            "allow.auto.create.topics": False,
            "reconnect.backoff.max.ms": 2000,
        }
        if bool(self.kafka_cert_file) != bool(self.kafka_key_file):
            raise InputError("kafka_cert_file and kafka_key_file go together. Set both or neither.")
        files = {"ca": self.kafka_ca_file, "certificate": self.kafka_cert_file, "key": self.kafka_key_file}
        for kind, file in files.items():
            if file:
                with located(file):
                    if "-----BEGIN " not in read_text(Path(file)):
                        raise InputError(f"is not the PEM file of a TLS {kind}.")
                config[f"ssl.{kind}.location"] = file
        protocol = "SSL" if self.kafka_uses_tls else "PLAINTEXT"
        if self.kafka_user:
            protocol = f"SASL_{protocol}"
            config |= {"sasl.mechanism": self.kafka_sasl, "sasl.username": self.kafka_user}
            config["sasl.password"] = Secret(self.secret("kafka_password", f"Kafka at {self.brokers}"))
        elif self.kafka_password or self.kafka_password_file:
            raise InputError(f"Kafka has a password but no user. Set {variable('kafka_user')}.")
        return config | {"security.protocol": protocol}

    @property
    def kafka_uses_tls(self) -> bool:
        return self.kafka_tls or bool(self.kafka_ca_file or self.kafka_cert_file)

    def token(self) -> str:
        return self.secret("influx_token", f"InfluxDB at {self.influx_url}")

    def secret(self, setting: str, needed_by: str) -> str:
        """A token or password, from its setting or else from the file that `SETTING_file` names."""
        token, file = getattr(self, setting) or "", getattr(self, f"{setting}_file")
        kind = setting.rpartition("_")[2]
        if file and not token:
            with located(file):
                token = read_text(Path(file))
        token = str(token).strip()
        if not token:
            raise InputError(f"{needed_by} needs a {kind}. Set {variable(setting)} or {variable(setting)}_FILE.")
        if not (token.isascii() and token.isprintable()):
            raise InputError(f"{setting}: the {kind} holds a line break or a character outside ASCII.")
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
            for name in _SECRETS:
                if not isinstance(values.get(name, ""), str):  # The parser's own message would show it.
                    raise InputError(f"{name}: expected text. Put it in quotes.")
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
    for name in Settings.__struct_fields__:
        if name.endswith(("_url", "kafka")) and "@" in (getattr(settings, name) or ""):
            raise InputError(f"{name}: an address appears in logs, so it may hold no user or password.")
    secrets = {name: Secret(value) for name in _SECRETS if (value := getattr(settings, name))}
    return msgspec.structs.replace(settings, **secrets)


def _flag(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def _variables(environment: Mapping[str, str]) -> dict[str, object]:
    texts = {name: text for name in Settings.__struct_fields__ if (text := environment.get(variable(name)))}
    values: dict[str, object] = dict(texts)
    for name, kind in {"partitions": int, "replication": int, "abandon_after_h": float, "kafka_tls": bool}.items():
        with suppress(KeyError, msgspec.ValidationError):  # Left as text, it is refused by name.
            values[name] = msgspec.convert(texts[name], kind, strict=False)
    return values
