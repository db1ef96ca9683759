"""A long test's samples on their way to Parquet."""

import os

import numpy as np

from dynostream.messages import Frame
from streams.records.sample_files import SampleWriter, read_samples, scratch_in

ROWS, CHANNELS, FRAMES = 500, 25, 600  # 100 kB a frame, and 60 MB in all


def test_readings_that_outgrow_memory_go_to_the_disk_a_little_at_a_time_and_come_back_whole(tmp_path, monkeypatch):
    synced, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda handle: (synced.append(os.fstat(handle).st_size), fsync(handle)))
    with scratch_in(tmp_path) as scratch:
        writer = SampleWriter(scratch)
        for number in reversed(range(FRAMES)):
            time_ns = np.arange(number * ROWS, (number + 1) * ROWS)
            columns = {f"c{n}": time_ns + n / 4 for n in range(CHANNELS)}
            writer.add(Frame.of("cell", "main", "boot", number, time_ns, columns))
        assert synced and 30e6 < synced[0] < 40e6 and np.diff([*synced, 60e6]).max() < 5e6
        writer.write(tmp_path / "main.parquet")
    samples = read_samples(tmp_path / "main.parquet", 1)
    assert np.array_equal(samples.time_ns, np.arange(ROWS * FRAMES))
    assert all(np.array_equal(samples.columns[f"c{n}"], samples.time_ns + n / 4) for n in range(CHANNELS))
    assert list(tmp_path.iterdir()) == [tmp_path / "main.parquet"]
