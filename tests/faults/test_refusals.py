"""A real broker refuses a cell's forwarder, a service's publisher or a command. ACLs are in test_access.py."""

import os
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from threading import Event

import pytest

from deploy.services import Services
from dynostream.errors import Interrupted, ServiceError
from dynostream.service import vitals
from producers.edge.forwarding import Forwarder
from producers.edge.spool import Spool, Spooled
from producers.publisher import KafkaPublisher
from streams.kafka.topics import Topics
from tests.lab.broker import configure, create, delete, free_stack, logged_in, partitions_of
from tests.lab.instruments import until
from tests.lab.stack import Stack

# Java's murmur2 of this key, without its sign, leaves 0 when divided by 4, and 4 when divided by 8.
KEY = "cell-07"
SMALL = [b"%03d" % number + bytes(300) for number in range(40)]
LARGE = bytes(5000)


@pytest.fixture(autouse=True)
def own_vitals(monkeypatch):
    monkeypatch.setattr(vitals, "_troubles", {})


@pytest.fixture
def stack(services, tmp_path):
    with closing(free_stack(services, tmp_path)) as made:
        yield made


def values_in(stack, topic):
    return [message.value() for message in logged_in(stack, topic)]


def until_troubles_name(words, count=1):
    until(lambda: sum(words in trouble for trouble in vitals._troubles.copy().values()) == count, 20)


@contextmanager
def senders(stack):
    """A cell's forwarder and a service's publisher. Yields a function that gives both the same messages, and
    returns one that waits until both have delivered them."""
    settings, stop = stack.settings, Event()
    publisher = KafkaPublisher(settings, settings.results_topic, stop=stop)
    with closing(Spool(stack.folder)) as spool, ThreadPoolExecutor(1) as service:

        def publish(values):
            for value in values:
                publisher.send(settings.results_topic, KEY, value)
            publisher.flush()

        def send(values):
            spool.commit([Spooled(KEY, True, value) for value in values], {}, {})
            flushed = service.submit(publish, values)
            return lambda: (flushed.result(30), until(lambda: not spool.waiting() and not vitals.troubles(), 30))

        forwarder = Forwarder(settings, stack.folder)
        forwarder.start()
        try:
            yield send
        finally:
            stop.set()
            forwarder.stopping.set()
            forwarder.join()


def both_topics(stack):
    return stack.settings.samples_topic, stack.settings.results_topic


def test_a_message_too_large_waits_with_all_behind_it_and_a_batch_too_large_is_split(stack):
    for topic in both_topics(stack):
        configure(stack, topic, {"max.message.bytes": "2000"})
    assert sum("takes messages of only 2000 bytes" in line for line in Topics(stack.settings).provision()) == 2
    with senders(stack) as send:
        send(SMALL[:20])()
        delivered = send([*SMALL[20:30], LARGE, *SMALL[30:]])
        until(lambda: all(len(values_in(stack, topic)) >= 30 for topic in both_topics(stack)))
        until_troubles_name("Raise the topic's max.message.bytes", 2)
        for topic in both_topics(stack):
            assert values_in(stack, topic) == SMALL[:30]
            configure(stack, topic, {"max.message.bytes": "10000"})
        delivered()
    for topic in both_topics(stack):
        assert values_in(stack, topic) == [*SMALL[:30], LARGE, *SMALL[30:]]


def test_a_deleted_topic_is_named_and_the_new_one_gets_what_waited(stack):
    with senders(stack) as send:
        send(SMALL[:10])()
        for topic in both_topics(stack):
            delete(stack, topic)
        delivered = send(SMALL[10:])
        for topic in both_topics(stack):
            until_troubles_name(f"has no topic {topic}. Run `dynostream provision`.")
        list(Topics(stack.settings).provision())
        delivered()
    assert [values_in(stack, topic) for topic in both_topics(stack)] == [SMALL[10:]] * 2


def test_a_topic_made_again_unnoticed_gets_the_messages_in_the_right_one_of_its_new_partitions(stack):
    with senders(stack) as send:
        for partitions, right_one in ((8, 4), (1, 0)):
            send(SMALL[:10])()
            for topic in both_topics(stack):
                delete(stack, topic)
                create(stack, topic, partitions)
            send(SMALL[10:])()
            for topic in both_topics(stack):
                assert [m.value() for m in logged_in(stack, topic) if m.partition() == right_one] == SMALL[10:]


def test_a_command_does_not_claim_success_when_its_topic_was_made_again(stack):
    topic = stack.settings.samples_topic
    publisher = KafkaPublisher(stack.settings, topic)
    publisher.send(topic, KEY, b"start")
    publisher.flush()
    delete(stack, topic)
    create(stack, topic, 4)
    with pytest.raises(ServiceError, match="deleted and created again"):
        publisher.send(topic, KEY, b"stop")
        publisher.flush()


def test_a_refused_service_that_never_flushes_is_held_up_until_it_is_stopped(stack):
    topic, stop, sent = stack.settings.results_topic, Event(), []
    configure(stack, topic, {"max.message.bytes": "2000"})
    publisher = KafkaPublisher(stack.settings, topic, stop=stop)
    stop.set()
    with pytest.raises(Interrupted, match="too large"):
        while len(sent) < 200:
            publisher.send(topic, KEY, bytes(500_000))
            sent.append(1)
    assert 1 < len(sent) < 100  # 50 MB
    with pytest.raises(Interrupted):
        publisher.flush()


def test_no_failure_ends_the_forwarder_or_repeats_a_message(stack, monkeypatch):
    def fail_once(name, error):
        real = getattr(Spool, name)

        def failing(*_):
            monkeypatch.setattr(Spool, name, real)
            raise error

        monkeypatch.setattr(Spool, name, failing)

    fail_once("oldest", MemoryError())
    fail_once("remove_through", sqlite3.OperationalError("database or disk is full"))
    with senders(stack) as send:
        delivered = send(SMALL)
        until_troubles_name("MemoryError")
        until_troubles_name("disk is full")
        delivered()
    assert values_in(stack, stack.settings.samples_topic) == SMALL


@pytest.mark.skipif(not os.environ.get("SEEDS"), reason="starts two brokers, so it runs with the whole fault suite")
def test_too_few_replicas_are_named_and_offsets_follow_a_topic_to_its_new_leader(services, tmp_path):
    brokers = Services(tmp_path / "brokers", brokers=2)
    try:
        brokers.start_kafka()
        variables = services | {"DYNOSTREAM_KAFKA": brokers.variables()["DYNOSTREAM_KAFKA"]}
        with closing(Stack(variables, tmp_path, own_broker=True)) as stack:
            until(lambda: len(stack.admin.list_topics(timeout=30).brokers) == 2)
            for topic in both_topics(stack):
                create(stack, topic, 1, replica_assignment=[[2, 1]], config={"min.insync.replicas": "2"})
            samples, topics = stack.settings.samples_topic, Topics(stack.settings)

            def progress():
                with suppress(ServiceError):  # The first question of all makes the topic of the groups' offsets.
                    return topics.progress("group", samples, [0])

            with senders(stack) as send:
                send(SMALL[:10])()
                assert until(progress) == {0: (0, 10)}
                brokers.stop("kafka-2")
                delivered = send(SMALL[10:])
                until_troubles_name("too few replicas", 2)
                brokers.start_kafka()
                delivered()
            assert [values_in(stack, topic) for topic in both_topics(stack)] == [SMALL] * 2

            assert until(progress) == {0: (0, 40)}
            leader = partitions_of(stack, samples)[0].leader
            delete(stack, samples)
            create(stack, samples, 1, replica_assignment=[[3 - leader]])
            stack.publish([(KEY, b"one")])
            assert topics.progress("group", samples, [0]) == {0: (0, 1)}
    finally:
        brokers.stop(*brokers.kafka_names, how=signal.SIGKILL)
