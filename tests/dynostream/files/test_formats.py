import shutil
from datetime import datetime, time, timedelta

import numpy as np
import pyarrow as pa
import pytest

from dynostream import InputError, evaluate, load_test
from producers.replay import Replay
from tests.lab.cases import ROOT, SECOND, STEADY, column, tables, toml, write_case
from tests.lab.formats import STARTED, write_mdf, write_parquet, write_tdms, write_xlsx

EXAMPLE = ROOT / "examples/diesel-raw"
LOG = {"t": [0.0, 0.5, 1.0], "NOx": [1.234, 2.5, 3.0]}
WRITERS = {
    "xlsx": lambda path, log: write_xlsx(path, Notes=[["Cell 7"]], Log=[log, *zip(*log.values(), strict=True)]),
    "parquet": write_parquet,
    "mf4": write_mdf,
    "tdms": write_tdms,
    "waveform.tdms": lambda path, log: write_tdms(path, log, waveform=True),
}


def columns_of(path):
    table = np.genfromtxt(path, delimiter=",", names=True)
    return {name: table[name].tolist() for name in table.dtype.names}


def read(data, test=STEADY):
    return load_test(write_case(data.parent, "", test), data)[1].sources["main"]


@pytest.mark.parametrize("suffix", WRITERS)
def test_the_same_log_in_each_format_gives_one_result(tmp_path, suffix):
    for name in ("dyno", "bench"):
        WRITERS[suffix](tmp_path / f"{name}.{suffix}", columns_of(EXAMPLE / f"{name}.csv"))
    (tmp_path / "test.toml").write_text((EXAMPLE / "test.toml").read_text().replace(".csv", f".{suffix}"))
    assert evaluate(*load_test(tmp_path / "test.toml")) == evaluate(*load_test(EXAMPLE / "test.toml"))


@pytest.mark.parametrize(("suffix", "write"), [("mf4", write_mdf), ("tdms", write_tdms)])
def test_two_rates_in_one_file_are_two_sources(tmp_path, suffix, write):
    data = write(tmp_path / f"log.{suffix}", *(columns_of(EXAMPLE / f"{n}.csv") for n in ("dyno", "bench")))
    before, _, after = (EXAMPLE / "test.toml").read_text().partition("[sources.bench]")
    (tmp_path / "test.toml").write_text(before + after[after.index("[channels]") :].replace('source = "bench", ', ""))
    loaded = load_test(tmp_path / "test.toml", data)
    assert evaluate(*loaded) == evaluate(*load_test(EXAMPLE / "test.toml"))
    assert Replay.of(*loaded).start(0).periods_ns == {"main": SECOND // 5, "main-2": SECOND * 2 // 5}


def test_mdf_files_are_lined_up_by_their_start_dates(tmp_path):
    write_mdf(tmp_path / "a.mf4", {"t": [0, 1], "n": [1.0, 2.0]})
    write_mdf(tmp_path / "b.mf4", LOG, started=STARTED + timedelta(seconds=7))
    channels = {"time": None, "speed": column("rpm", name="n"), "nox": column("ppm", "wet", "NOx", source="b")}
    test = tables(test={"data": "a.mf4"}, sources={"b": {"data": "b.mf4"}}, channels=channels)
    (tmp_path / "test.toml").write_text(toml(test))
    sources = load_test(tmp_path / "test.toml")[1].sources
    assert (sources["main"].time_ns[0], sources["b"].time_ns[0]) == (0, 7 * SECOND)


def test_an_mdf_sample_that_is_marked_invalid_is_missing(tmp_path):
    data = write_mdf(tmp_path / "log.mf4", LOG, invalid={"NOx": np.array([False, True, False])})
    np.testing.assert_array_equal(read(data).columns["nox"], [1.234, np.nan, 3])


def test_a_unit_or_a_name_that_does_not_fit_an_mdf_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="the file gives nox in '%', the test file in 'ppm'"):
        read(write_mdf(tmp_path / "log.mf4", LOG, units={"NOx": "%"}))
    twice = write_mdf(tmp_path / "twice.mf4", LOG, LOG | {"NOx": [7.0, 8.0, 9.0]})
    with pytest.raises(InputError, match=r"columns 1 \(#1/NOx\), 2 \(#2/NOx\) are all named"):
        read(twice)
    assert read(twice, tables(channels={"nox": column("ppm", "wet", "#2/NOx")})).columns["nox"][0] == 7


@pytest.mark.parametrize(
    "times",
    [
        pa.array([STARTED + timedelta(seconds=s) for s in LOG["t"]], pa.timestamp("ms", "Asia/Tokyo")),
        pa.array([STARTED + timedelta(seconds=s) for s in LOG["t"]], pa.timestamp("us")),
        pa.array([timedelta(seconds=s) for s in LOG["t"]]),
        pa.array([time(8, 0, 0), time(8, 0, 0, 500_000), time(8, 0, 1)]),
        pa.array(LOG["t"], pa.float32()),
    ],
)
def test_parquet_times_nulls_and_single_precision_codes(tmp_path, times):
    data = write_parquet(tmp_path / "log", {"t": times, "NOx": pa.array([None, -999.9, 3], pa.float32())})
    samples = read(data, tables(channels={"nox": column("ppm", "wet", "NOx", invalid=[-999.9])}))
    assert samples.time_ns.tolist() == [0, SECOND // 2, SECOND]
    np.testing.assert_array_equal(samples.columns["nox"], [np.nan, np.nan, 3])


def test_a_workbook_may_mix_dates_numbers_and_numbers_typed_as_text(tmp_path):
    late = datetime.fromisoformat("2026-03-01T23:59:59.500")
    rows = [[late + timedelta(seconds=s), value] for s, value in zip(LOG["t"], [1.234, "2,5", 3], strict=True)]
    samples = read(write_xlsx(tmp_path / "log.xlsx", Log=[["Cell 7"], [], ["t", "NOx"], ["", "ppm"], *rows]))
    assert (samples.time_ns.tolist(), samples.columns["nox"].tolist()) == ([0, SECOND // 2, SECOND], LOG["NOx"])


def test_two_sheets_with_the_same_columns_are_refused_until_one_is_named(tmp_path):
    data = write_xlsx(tmp_path / "log.xlsx", cold=[LOG, (0, 1), (1, 1)], hot=[LOG, (0, 2), (1, 2)])
    with pytest.raises(InputError, match="the sheets 'cold', 'hot' all have"):
        read(data)
    assert read(data, tables(test={"sheet": "hot"})).columns["nox"][0] == 2


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_file_that_is_cut_short_is_refused(tmp_path, suffix):
    whole = WRITERS[suffix](tmp_path / f"whole.{suffix}", LOG)
    data = shutil.copy(whole, tmp_path / f"cut.{suffix}")
    data.write_bytes(whole.read_bytes()[:60])
    with pytest.raises(InputError, match=r"cut\."):
        read(data)
