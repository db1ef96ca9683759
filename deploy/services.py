#!/usr/bin/env python3
"""Apache Kafka and InfluxDB 2 on loopback, without Docker, in the versions that docker-compose.yml pins.

    services.py get           fetch Kafka and build InfluxDB, once, into the cache
    services.py start [DIR]   start both with their data in DIR, and print the variables that point at them
    services.py stop [DIR]    stop them; the data stays

A kafka-server-start.sh or influxd on the PATH is used as it is. Otherwise Kafka needs Java 17 and Maven, and
InfluxDB needs Go, Rust and a C compiler. The cache is DYNOSTREAM_CACHE, or else ~/.cache/dynostream.
"""

import argparse
import base64
import fcntl
import hashlib
import itertools
import json
import os
import re
import secrets
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

CACHE = Path(
    os.environ.get("DYNOSTREAM_CACHE") or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "dynostream")
).absolute()
HOST = "127.0.0.1"
_PORTS = range(20_000, 32_768)
_turns = itertools.count(os.getpid() * 211)  # Processes that run side by side begin far apart.
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Unavailable(Exception):
    """A service cannot be had or started on this machine."""


def pinned(image: str) -> str:
    compose = (Path(__file__).parent.parent / "docker-compose.yml").read_text()
    return str(re.findall(rf"image: {image}:([\d.]+)", compose)[0])


def _require(purpose: str, *tools: str) -> None:
    if absent := [tool for tool in tools if not shutil.which(tool)]:
        raise Unavailable(f"{purpose} needs {', '.join(absent)} on the PATH.")


def _run(command: Sequence[str], folder: Path, **variables: str) -> None:
    done = subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True, text=True)
    if done.returncode:
        raise Unavailable(f"`{shlex.join(command)}` failed:\n{(done.stdout + done.stderr)[-3000:]}")


def _cached(name: str, make: Callable[[Path], Path]) -> Path:
    """Made once, whoever else is asking for it, and never seen half made."""
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (CACHE / name).exists():
            with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
                make(Path(scratch)).rename(CACHE / name)
    return CACHE / name


def _fetch_kafka(folder: Path) -> Path:
    print("Fetching Kafka.", file=sys.stderr)
    jars = (("org.apache.kafka", "kafka_2.13", pinned("apache/kafka")), ("org.slf4j", "slf4j-simple", "1.7.36"))
    return _fetch_jars(folder, jars)


def _fetch_kafka_tools(folder: Path) -> Path:
    """Without what they depend on: the broker's jars are enough for all but the tools for Connect and Streams."""
    alone = "<exclusions><exclusion><groupId>*</groupId><artifactId>*</artifactId></exclusion></exclusions>"
    return _fetch_jars(folder, [("org.apache.kafka", "kafka-tools", pinned("apache/kafka"))], alone)


def _fetch_jars(folder: Path, jars: Sequence[tuple[str, str, str]], exclusions: str = "") -> Path:
    _require("Fetching Kafka", "mvn")
    name = "<groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version>"
    dependencies = "".join(f"<dependency>{name.format(*jar)}{exclusions}</dependency>" for jar in jars)
    (folder / "pom.xml").write_text(
        f"<project><modelVersion>4.0.0</modelVersion>{name.format('local', 'broker', 1)}"
        f"<dependencies>{dependencies}</dependencies></project>"
    )
    _run(["mvn", "--batch-mode", "--quiet", "dependency:copy-dependencies", "-DoutputDirectory=jars"], folder)
    return folder / "jars"


def _build_influxd(folder: Path) -> Path:
    """As a tool of an empty module, because `go install` refuses a module with replace directives."""
    _require("Building InfluxDB", "go", "cargo", "cc")
    print("Building InfluxDB. This takes about seven minutes, once.", file=sys.stderr)
    package = "github.com/influxdata/influxdb/v2/cmd/influxd"
    _run(["go", "mod", "init", "local/influxd"], folder)
    _run(["go", "get", "-tool", f"{package}@v{pinned('influxdb')}"], folder)
    _run(["go", "install", "github.com/influxdata/pkg-config@v0.2.14"], folder, GOBIN=str(folder))
    # The query engine's Rust part is written for an old compiler, and denies a newer one's warnings.
    wrapper = folder / "rustc-without-lints"
    wrapper.write_text(
        '#!/bin/sh\nfor word; do [ "${word%%=*}" = --cap-lints ] && exec "$@"; done\nexec "$@" --cap-lints allow\n'
    )
    wrapper.chmod(0o755)
    _run(
        ["go", "build", "-tags", "sqlite_foreign_keys,sqlite_json", "-o", "influxd", package],
        folder,
        RUSTUP_TOOLCHAIN="stable",
        RUSTC_WRAPPER=str(wrapper),
        PKG_CONFIG=str(folder / "pkg-config"),
    )
    return folder / "influxd"


def kafka_commands() -> tuple[list[str], list[str]]:
    """The commands that format a broker's storage, and run it."""
    if (server := shutil.which("kafka-server-start.sh")) and (storage := shutil.which("kafka-storage.sh")):
        return [storage], [server]
    _require("Kafka", "java")
    java = ["java", "-Xmx512m", "-cp", f"{_cached('kafka-' + pinned('apache/kafka'), _fetch_kafka)}/*"]
    return [*java, "kafka.tools.StorageTool"], [*java, "kafka.Kafka"]


def kafka_tool(java_class: str) -> list[str]:
    """The command that runs a class of Kafka or its tools, as the scripts in its `bin` do."""
    if runner := shutil.which("kafka-run-class.sh"):
        return [runner, java_class]
    _require("Kafka", "java")
    version = pinned("apache/kafka")
    folders = _cached(f"kafka-{version}", _fetch_kafka), _cached(f"kafka-tools-{version}", _fetch_kafka_tools)
    return ["java", "-cp", os.pathsep.join(f"{folder}/*" for folder in folders), java_class]


def influxd_command() -> str:
    return shutil.which("influxd") or str(_cached("influxd-" + pinned("influxdb"), _build_influxd))


def _is_free(port: int) -> bool:
    with suppress(OSError), socket.create_server((HOST, port)):
        return True
    return False


def free_ports(count: int) -> list[int]:
    """Below those that the system gives to outgoing connections, which could take one before its server starts."""
    tried = (_PORTS[turn % len(_PORTS)] for turn in itertools.islice(_turns, len(_PORTS)))
    ports = list(itertools.islice(filter(_is_free, tried), count))
    if len(ports) < count:
        raise Unavailable(f"Fewer than {count} ports from {_PORTS[0]} to {_PORTS[-1]} are free on {HOST}.")
    return ports


def _knock(port: int) -> None:
    socket.create_connection((HOST, port), 1).close()


class Services:
    """Both services, with their ports, token and data kept in `folder` from one start to the next."""

    def __init__(self, folder: Path, brokers: int = 1) -> None:
        self.folder = folder.resolve()
        self.folder.mkdir(parents=True, exist_ok=True)
        state = self.folder / "services.json"
        if not state.exists():
            state.touch(0o600)
            state.write_text(json.dumps([*free_ports(2 * brokers + 1), secrets.token_urlsafe(32)]))
        *ports, self._influx, self._token = json.loads(state.read_text())
        self._brokers, self._controllers = ports[::2], ports[1::2]
        self.kafka_names = ["kafka", *(f"kafka-{number}" for number in range(2, len(self._brokers) + 1))]
        self._children: dict[str, subprocess.Popen[bytes]] = {}

    def variables(self) -> dict[str, str]:
        return {
            "DYNOSTREAM_KAFKA": ",".join(f"{HOST}:{port}" for port in self._brokers),
            "DYNOSTREAM_INFLUX_URL": f"http://{HOST}:{self._influx}",
            "DYNOSTREAM_INFLUX_ORG": "dynostream",
            "DYNOSTREAM_INFLUX_TOKEN": self._token,
        }

    def start(self) -> None:
        try:
            self.start_kafka()
            self.start_influx()
        except BaseException:
            self.stop()
            raise

    def start_kafka(self, more: Mapping[str, object] | None = None, formatting: Sequence[str] = ()) -> None:
        """Starts each broker that is not running, with `more` properties, and options for `formatting` its storage."""
        storage, server = kafka_commands()
        # Its first character must not be a dash, which the zero bits in front see to.
        cluster = base64.urlsafe_b64encode(b"\0" + hashlib.sha256(self._token.encode()).digest()[:15]).decode()
        voters = [f"{number}@{HOST}:{port}" for number, port in enumerate(self._controllers, 1)]
        for number, name in enumerate(self.kafka_names):
            broker = f"CLIENTS://{HOST}:{self._brokers[number]}"
            properties = {
                "node.id": number + 1,
                "process.roles": "broker,controller",
                "listeners": f"{broker},CONTROLLER://{HOST}:{self._controllers[number]}",
                "advertised.listeners": broker,
                "listener.security.protocol.map": "CLIENTS:PLAINTEXT,CONTROLLER:PLAINTEXT",
                "inter.broker.listener.name": "CLIENTS",
                "controller.listener.names": "CONTROLLER",
                "controller.quorum.voters": ",".join(voters),
                "log.dirs": f"{name}-data",
                "auto.create.topics.enable": "false",
                "group.initial.rebalance.delay.ms": 0,
                "offsets.topic.num.partitions": 1,
                "offsets.topic.replication.factor": len(voters),
                "transaction.state.log.num.partitions": 1,
                "transaction.state.log.replication.factor": len(voters),
                "transaction.state.log.min.isr": 1,
                **(more or {}),
            }
            file = self.folder / f"{name}.properties"
            file.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
            if not (self.folder / f"{name}-data/meta.properties").exists():
                _run([*storage, "format", "-t", cluster.rstrip("="), "-c", str(file), *formatting], self.folder)
        for name in self.kafka_names:  # None answers until most of them run.
            self._launch(name, [*server, str(self.folder / f"{name}.properties")])
        for name, port in zip(self.kafka_names, self._brokers, strict=True):
            self._await(name, partial(_knock, port))

    def start_kafka_from(self, properties: Path) -> None:
        """Starts one broker, whose storage is formatted, from a file that has it listen at DYNOSTREAM_KAFKA."""
        self._launch("kafka", [*kafka_commands()[1], str(properties)])
        self._await("kafka", partial(_knock, self._brokers[0]))

    def start_influx(self) -> None:
        data = self.folder / "influx-data"
        command = [influxd_command(), "--bolt-path", f"{data}/bolt", "--engine-path", f"{data}/engine"]
        command += ["--http-bind-address", f"{HOST}:{self._influx}", "--reporting-disabled", "--ui-disabled"]
        self._launch("influx", command)
        self._await("influx", self._set_up)

    def _set_up(self) -> None:
        address = f"http://{HOST}:{self._influx}/api/v2/setup"
        with _DIRECT.open(address, timeout=10) as answer:
            if not json.load(answer)["allowed"]:
                return
        body: Mapping[str, str] = dict.fromkeys(("username", "org", "bucket"), "dynostream")
        body = {**body, "password": secrets.token_urlsafe(16), "token": self._token}
        _DIRECT.open(address, json.dumps(body).encode(), timeout=30).close()

    def _launch(self, name: str, command: Sequence[str]) -> None:
        log = self.folder / f"{name}.log"
        if not self._pid(name):
            with log.open("ab") as output:
                self._children[name] = subprocess.Popen(
                    command, cwd=self.folder, stdin=subprocess.DEVNULL, stdout=output, stderr=output,
                    start_new_session=True,
                )  # fmt: skip
            (self.folder / f"{name}.pid").write_text(str(self._children[name].pid))

    def _await(self, name: str, answers: Callable[[], None]) -> None:
        log, deadline = self.folder / f"{name}.log", time.monotonic() + 120
        while True:
            time.sleep(0.2)
            with suppress(OSError):
                return answers()
            if not self._pid(name) or time.monotonic() > deadline:
                raise Unavailable(f"{name} did not start. {log} ends:\n{log.read_text(errors='replace')[-2000:]}")

    def _pid(self, name: str) -> int | None:
        """The service's process. An id may have passed to another since, so it must name our folder."""
        file = self.folder / f"{name}.pid"
        if not file.exists() or (name in self._children and self._children[name].poll() is not None):
            return None
        pid = int(file.read_text())
        if name in self._children:
            return pid
        listed = subprocess.run(["ps", "-ww", "-o", "args=", "-p", str(pid)], capture_output=True, text=True)
        return pid if str(self.folder) in listed.stdout else None

    def stop(self, *names: str, how: signal.Signals = signal.SIGTERM) -> None:
        for name in names or (*self.kafka_names, "influx"):
            deadline = time.monotonic() + 30
            if pid := self._pid(name):
                os.kill(pid, how)
            while pid := self._pid(name):
                if time.monotonic() > deadline:
                    os.kill(pid, signal.SIGKILL)
                time.sleep(0.1)
            (self.folder / f"{name}.pid").unlink(missing_ok=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=("get", "start", "stop"))
    parser.add_argument("folder", metavar="DIR", nargs="?", type=Path, default=CACHE / "services")
    arguments = parser.parse_args()
    try:
        if arguments.action == "get":
            kafka_commands()
            influxd_command()
        elif arguments.action == "stop":
            Services(arguments.folder).stop()
        else:
            services = Services(arguments.folder)
            services.start()
            for name, value in services.variables().items():
                print(f"export {name}={shlex.quote(value)}")
    except Unavailable as error:
        sys.exit(f"services.py: {error}")


if __name__ == "__main__":
    main()
