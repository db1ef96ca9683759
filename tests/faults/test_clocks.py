"""Cells whose clocks are wrong. Kafka refuses a stamp over an hour ahead, and its retention deletes old ones."""

import time
from contextlib import ExitStack, closing
from pathlib import Path

from confluent_kafka import TIMESTAMP_LOG_APPEND_TIME
from confluent_kafka.admin import ConfigSource

from dynostream.messages import Checked, Frame, Start, Stop, decode
from producers.edge.control import Request, ask
from streams.kafka.topics import Topics
from streams.records import Record
from tests.lab.broker import config_of, configure, free_stack, logged_in
from tests.lab.cases import ROOT
from tests.lab.cells import NOX, write_cell
from tests.lab.instruments import Analyser, Line

SHIFTS_S = {"behind": -365 * 86400, "ahead": 7200, "right": 30}
STAMPS = "message.timestamp.type"


def shifted(stack, name, *arguments):
    return stack.spawn(*arguments, module="tests.faults.shifted", SHIFT_S=str(SHIFTS_S[name]))


def request(stack, name, action, **tables):
    return ask(stack.folder / name / f"{name}.spool", Request(name, action, tables))


def start_cells(stack, cleanup, names):
    """Each with a test running."""
    producers = {}
    for name in names:
        bench = {"driver": "ak", "rate_hz": 5} | cleanup.enter_context(Line(Analyser(lambda k: "500"))).address
        (stack.folder / name).mkdir()
        cell = write_cell(stack.folder / name, {"bench": bench}, {"nox": NOX | {"k": 0}}, cell={"id": name})
        producers[name] = shifted(stack, name, "produce", cell)
    for name, producer in producers.items():
        stack.until(lambda log=producer.log: "Producing" in log.read_text())
        request(stack, name, "start", test={"id": "t1"})
    return producers


def messages_of(stack, name):
    return [message for message in logged_in(stack, stack.settings.samples_topic) if message.key() == name.encode()]


def finish(stack, names):
    for name in names:
        stack.until(lambda name=name: len(messages_of(stack, name)) > 2, 20)
        request(stack, name, "stop")
    for name in names:
        (folder,) = stack.until(lambda name=name: list(Path(stack.settings.records).glob(f"{name}/*_t1")), 40)
        assert set(Record(folder).load()[1].sources["bench"].columns["nox"]) == {500}


def test_provision_has_kafka_stamp_the_messages_of_new_and_existing_topics(services, tmp_path):
    with closing(free_stack(services, tmp_path)) as stack:
        settings = stack.settings
        for topic in (settings.samples_topic, settings.results_topic, settings.dead_letters_topic):
            config = config_of(stack, topic)
            assert (config[STAMPS].value, config["max.message.bytes"].value) == ("LogAppendTime", "1048588")
            assert config["max.message.bytes"].source == ConfigSource.DYNAMIC_TOPIC_CONFIG.value
        configure(stack, settings.results_topic, {STAMPS: "CreateTime", "retention.ms": "123456789"})
        (said,) = [line for line in Topics(settings).provision() if STAMPS in line]
        assert said.startswith(f"Topic {settings.results_topic} now has")
        stack.until(lambda: config_of(stack, settings.results_topic)[STAMPS].value == "LogAppendTime")
        assert config_of(stack, settings.results_topic)["retention.ms"].value == "123456789"


def test_the_test_of_a_cell_with_a_wrong_clock_arrives_and_the_clock_is_named(services, tmp_path):
    """First on a topic of an earlier release, which `provision` then changes while the cells run."""
    began_ms = 1000 * time.time()
    with closing(free_stack(services, tmp_path)) as stack, ExitStack() as cleanup:
        topic = stack.settings.samples_topic
        configure(stack, topic, {STAMPS: "CreateTime"})
        stack.publish([Checked("ahead", {})])  # Beside a stamped message, this cell tries its own stamps.
        stack.spawn("process")
        command = shifted(stack, "ahead", "check", ROOT / "examples/instrument-checks/checks.toml", "--publish")
        producers = start_cells(stack, cleanup, SHIFTS_S)
        finish(stack, SHIFTS_S)
        assert {message.timestamp()[1] for message in messages_of(stack, "behind")} == {-1}
        assert "Kafka refuses this computer's time" in request(stack, "ahead", "status")
        assert "Run `dynostream provision`" in request(stack, "behind", "status")
        assert command.wait(60) == 1
        (said,) = command.log.read_text().splitlines()
        assert "this computer's clock" in said and "`dynostream provision`" in said

        list(Topics(stack.settings).provision())
        for name, words in {"behind": "365 days behind Kafka's", "ahead": "2 h ahead of Kafka's"}.items():
            stack.until(lambda name=name, words=words: words in request(stack, name, "status"), 20)
        stack.until(lambda: "clock" not in request(stack, "right", "status"), 20)
        for name in SHIFTS_S:
            request(stack, name, "start", test={"id": "t2"})

        def second_start(name):
            return [
                m for m in messages_of(stack, name) if isinstance(e := decode(m.value()), Start) and e.test_id == "t2"
            ]

        for name, shift_s in SHIFTS_S.items():
            (start,) = stack.until(lambda name=name: second_start(name))
            (kind, stamp_ms), ((header, clock),) = start.timestamp(), start.headers()
            assert (kind, header, clock.isdigit()) == (TIMESTAMP_LOG_APPEND_TIME, "clock", True)
            assert began_ms <= int(clock) - 1000 * shift_s <= stamp_ms <= 1000 * time.time()
            with_header = {(type(decode(m.value())), bool(m.headers())) for m in messages_of(stack, name)}
            assert with_header - {(Checked, False)} == {(Start, True), (Frame, False), (Stop, True)}
        named = {name: p.log.read_text().count("This computer's clock is") for name, p in producers.items()}
        assert named == {"behind": 1, "ahead": 1, "right": 0}
