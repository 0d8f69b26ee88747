"""The baseline: a PostgreSQL table with a row for each sample, and the index that a plot needs."""

import io
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from django.db import connection

from benchmarks.series.long_run import CHANNELS
from procedures.recording import TIME, Recording

_VALUES = [TIME, *CHANNELS]
# COPY's binary format: the number of fields, then each with its length.
_ROW = np.dtype([("fields", ">i2"), *((f"{n}{s}", t) for n in _VALUES for s, t in ((" bytes", ">i4"), ("", ">f8")))])
_HEAD, _TAIL = b"PGCOPY\n\xff\r\n\0" + bytes(8), b"\xff\xff"


@contextmanager
def row_table(recording: Recording) -> Iterator[None]:
    """Without a log, which makes it quicker to fill and no different to read."""
    columns = ", ".join(f"{name} float8" for name in _VALUES)
    sql(f"CREATE UNLOGGED TABLE sample_row (series_id bigint DEFAULT 1, {columns})")
    with connection.cursor() as cursor:
        for block in recording.blocks():
            rows = np.empty(len(block), _ROW)
            rows["fields"] = len(_VALUES)
            for name in _VALUES:
                rows[f"{name} bytes"], rows[name] = 8, block.columns[name]
            command = f"COPY sample_row ({', '.join(_VALUES)}) FROM STDIN (FORMAT binary)"
            cursor.copy_expert(command, io.BytesIO(_HEAD + rows.tobytes() + _TAIL), size=2**20)
    sql("CREATE INDEX ON sample_row (series_id, time_s)")
    sql("VACUUM ANALYZE sample_row")
    yield
    sql("DROP TABLE sample_row")


def aggregate_s(start_s: float, end_s: float) -> float:
    """The time to get each channel's lowest and highest value in 1000 slots."""
    extremes = ", ".join(f"min({name}), max({name})" for name in CHANNELS)
    began_s = time.perf_counter()
    sql(
        f"SELECT width_bucket(time_s, {start_s}, {end_s}, 1000), {extremes} FROM sample_row "
        f"WHERE series_id = 1 AND time_s BETWEEN {start_s} AND {end_s} GROUP BY 1 ORDER BY 1"
    )
    return time.perf_counter() - began_s


def size_bytes(*tables: str) -> int:
    """On disk, with indexes."""
    return sum(sql(f"SELECT pg_total_relation_size('{table}')")[0][0] for table in tables)


def sql(statement: str) -> list[Any]:
    with connection.cursor() as cursor:
        cursor.execute(statement)
        return list(cursor.fetchall()) if cursor.description else []
