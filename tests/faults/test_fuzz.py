"""Good input, mutated. A parser may refuse it, with an InputError, and do nothing else."""

import copy
from contextlib import suppress
from random import Random

import msgspec
import pytest

from dynostream import InputError, evaluate, load_test
from dynostream.messages import decode, encode
from producers.drivers import Missing
from producers.drivers.ak import Reply
from streams.kafka.logged import Logged
from tests.lab.cases import NOX_G_PER_S, write_case
from tests.lab.logs import Bench, frame, start, stop
from tests.lab.rounds import rounds
from tests.released.test_formats import FORMATS, stored

ODD_BYTES = [
    *(bytes([byte]) for byte in b'\0\xff\x7f\x80\n\r\t",;.-+:e# '),
    *(b"nan", b"inf", b"1e999", b"1e-320", b"9" * 30, "²٣".encode(), b"2026-02-30 25:61", b"\xff\xfe"),
    *(b"\0" * 6 + b"\xf0\x7f", b"\xff" * 7 + b"\x7f", b"\0" * 7 + b"\x80", b"\xff" * 6 + b"\xef\x7f"),
]
ODD_VALUES = [None, True, 0, -1, 2**63, 1e308, -1e308, 1e-308, float("nan"), "", "../x", "a\nb", b"x", [], [[]], {}]


def mutated(random, good):
    content = bytearray(good)
    for _ in range(random.choice((1, 1, 2, 5))):
        at, other = (random.randrange(len(content) + 1) for _ in range(2))
        new = random.choice((random.choice(ODD_BYTES), random.randbytes(1), content[other : other + 9], b""))
        content[at : at + random.choice((len(new), len(new), 0, 4))] = new
    return bytes(content)


def with_odd_value(random, good):
    """Still MessagePack, so that it gets past the decoder."""
    message = msgspec.msgpack.decode(good[1:])
    holder, key = [message], 0
    while isinstance(holder[key], dict | list) and holder[key] and (holder[key] is message or random.random() < 0.9):
        holder = holder[key]
        key = random.choice(list(holder)) if isinstance(holder, dict) else random.randrange(len(holder))
    holder[key] = copy.deepcopy(random.choice(ODD_VALUES))
    return good[:1] + msgspec.msgpack.encode(message)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_no_message_stalls_a_partition_or_disturbs_another_cell(tmp_path):
    random, good = Random(0), stored(FORMATS / "1", "samples")
    other = start({**start().test, "test": start().test["test"] | {"cell": "other"}})
    others = [(b"other", encode(m)) for m in (other, *(frame(n, cell="other") for n in range(10)), stop(other))]
    refused = 0
    for number in range(rounds(60)):
        log = []
        for message in good:
            is_frame = 0x90 <= message[1] <= 0x9F
            for _ in range(random.choice((0, 0, 1)) if is_frame else 6):
                log.append((b"cell-01", random.choice((mutated, with_odd_value))(random, message)))
            log.append((b"cell-01", message))
        log = [*others[:6], *log, *others[6:]]
        bench = Bench(tmp_path / str(number))
        bench.partition.process(Logged(offset, *pair) for offset, pair in enumerate(log))
        assert bench.partition.next_offset == len(log)
        assert bench.finished[-1].result.pollutants["nox"].mass_g == pytest.approx(10 * NOX_G_PER_S)
        reasons = [letter.reason for letter in bench.dead_letters] + [f.refusal or "-" for f in bench.finished]
        assert all(reason and "internal error" not in reason for reason in reasons)
        refused += len(bench.dead_letters)
    assert refused > rounds(1000)


def test_a_frame_that_is_accepted_is_whole():
    random, good, accepted = Random(0), stored(FORMATS / "1", "samples")[5:20], 0
    for _ in range(rounds(20_000)):
        with suppress(InputError):
            found = decode(mutated(random, random.choice(good)))
            assert found.readings.shape == (len(found.time_ns), len(found.channels))
            assert sorted(set(found.time_ns.tolist())) == found.time_ns.tolist()
            accepted += 1
    assert accepted > rounds(1000)


def test_an_ak_reply_gives_a_finite_number_or_says_why_not():
    random, numbers = Random(0), 0
    good = [b" AKON 0 101.5 -2.0E3 #7", b" ASTZ 0 K1 SREM SMGA K2 SREM SNGA", b" AKON K1 12", b" ???? 0", b" AKON 0 BS"]
    for _ in range(rounds(20_000)):
        content = mutated(random, random.choice(good))
        reply = Reply.of(content)
        if not isinstance(value := reply.value(random.randint(1, 3)), Missing):
            assert abs(value) < float("inf")
            numbers += 1
        assert reply.not_measuring(random.randint(0, 2), ("SMGA",)) or b"SMGA" in content
    assert numbers > rounds(1000)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_csv_file_is_evaluated_or_refused(tmp_path):
    random, evaluated = Random(0), 0
    good = [
        b"t,NOx\n0,500\n1,501.5\n2,499\n3,500\n",
        b'# bench\r\n"t";"NOx"\r\ns;ppm\r\n0,0;500,5\r\n0,5;1.501,5\r\n1,0;499\r\n',
        b"t\tNOx\n2026-03-01 08:00:00\t500\n2026-03-01 08:00:01\t500\n2026-03-01 08:00:02\t500\n",
    ]
    test = write_case(tmp_path, "")
    for _ in range(rounds(1000)):
        (tmp_path / "log.csv").write_bytes(mutated(random, random.choice(good)))
        with suppress(InputError):
            evaluate(*load_test(test)).to_json()
            evaluated += 1
    assert evaluated > rounds(100)
