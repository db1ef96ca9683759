"""Writes one log in each format, with the format's own library."""

from datetime import UTC, datetime

import numpy as np

STARTED = datetime(2026, 3, 1, 8, tzinfo=UTC)


def write_xlsx(path, **sheets):
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def write_parquet(path, columns):
    import pyarrow as pa
    import pyarrow.parquet as pq

    pq.write_table(pa.table(columns), path)
    return path


def write_mdf(path, *groups, units=None, invalid=None, started=STARTED):
    """Each group's time is its column `t`."""
    from asammdf import MDF, Signal

    with MDF(version="4.10") as mdf:
        mdf.header.start_time = started
        for group in groups:
            mdf.append(
                [
                    Signal(
                        np.asarray(values),
                        np.asarray(group["t"], float),
                        name=name,
                        unit=(units or {}).get(name, ""),
                        invalidation_bits=(invalid or {}).get(name),
                    )
                    for name, values in group.items()
                    if name != "t"
                ]
            )
        return mdf.save(path, overwrite=True)


def write_tdms(path, *groups, waveform=False):
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(path) as writer:
        for number, group in enumerate(groups):
            time, properties = group["t"], {}
            if waveform:
                step = round(float(time[1] - time[0]), 9)
                properties = {
                    "wf_increment": step,
                    "wf_start_offset": float(time[0]),
                    "wf_start_time": STARTED.replace(tzinfo=None),
                }
            names = [name for name in group if name != "t" or not waveform]
            writer.write_segment([ChannelObject(f"g{number}", n, np.asarray(group[n]), properties) for n in names])
    return path
