import pytest
from pytest import approx

from dynostream import InputError
from producers.drivers import Missing
from tests.lab.cells import NOX, next_values, polled
from tests.lab.instruments import Line, ModbusDevice, until


@pytest.mark.parametrize(
    ("words", "keys", "device", "value"),
    [
        ([0xFF38], {"type": "int16", "scale": 0.1}, {}, -20),
        ([0xFF38], {"type": "uint16", "offset": -336, "table": "input"}, {}, 65000),
        ([0x0001, 0x86A0], {"type": "uint32"}, {"word_order": "big"}, 100_000),
        ([0x7960, 0xFFFE], {"type": "int32", "word_order": "little"}, {"word_order": "big"}, -100_000),
        ([0x42F6, 0xE979], {"type": "float32"}, {"word_order": "big"}, 123.456),
        ([0x79E9, 0xF642], {"type": "float32"}, {"word_order": "little", "byte_order": "little"}, 123.456),
        ([0x4009, 0x21FB, 0x5444, 0x2D18], {"type": "float64"}, {"word_order": "big"}, 3.14159265),
        ([0b1000], {"type": "bit", "bit": 3}, {}, 1),
        ([0], {"type": "bit", "table": "coil"}, {}, 1),
        ([0x7FC0, 0], {"type": "float32"}, {"word_order": "big"}, None),
        ([0x7FFF], {"type": "int16", "scale": 0.1, "no_value": [32767]}, {}, None),
    ],
)
def test_types_word_order_and_scaling(tmp_path, words, keys, device, value):
    line = Line(ModbusDevice(lambda: dict(enumerate(words, 10)), lambda: {10: 1}))
    with line, polled(tmp_path, {"driver": "modbus"} | device | line.address, nox=NOX | {"register": 10} | keys) as p:
        found = next_values(p)["nox"]
    assert isinstance(found, Missing) if value is None else found == approx(value)


def test_splits_time_outs_and_drops_never_give_a_wrong_value(tmp_path):
    channels = {n: NOX | {"register": r, "type": "uint16"} for n, r in (("nox", 0), ("co", 1), ("co2", 5), ("o2", 9))}
    good = {"nox": 11, "co": 22, "co2": 33, "o2": Missing("holding 9 to 9 refused: illegal address")}
    instrument = ModbusDevice(lambda: {0: 11, 1: 22, 5: 33})
    line = Line(instrument)
    with polled(tmp_path, {"driver": "modbus", "timeout_s": 0.4} | line.address, **channels) as poller:
        with line:
            line.split = True
            for fault in ("split", "silence", "late", "drop"):
                line.faults.append(fault)
                until(lambda: not line.faults)
                assert next_values(poller) == good
        until(lambda: "no connection" in (poller.failure or ""))
        with Line(instrument, line.port):
            assert next_values(poller) == good
    assert all(reading.values == good for reading in poller.seen)


def test_word_order_has_no_default(tmp_path):
    device, nox = {"driver": "modbus", "host": "127.0.0.1"}, NOX | {"register": 0, "type": "float32"}
    with pytest.raises(InputError, match=r"channels\.nox: word_order is missing"), polled(tmp_path, device, nox=nox):
        pass
