"""Parquet, in batches of rows."""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from instruments.files import limits

_FIRST_ROWS = 2500  # enough for a look at the header
_BATCH_CELLS = 2_000_000
_STDERR = 2
_stderr_lock = threading.Lock()


def parquet_batches(path: Path) -> Iterator[tuple[pl.DataFrame, float]]:
    """Each batch comes with the fraction of the file that has been read with it."""
    with _quiet_panics():
        table = pl.scan_parquet(path, glob=False)
        schema = table.collect_schema()
        rows = table.select(pl.len()).collect().item()
    limits.refuse_beyond(len(schema), limits.COLUMNS, "The table", "columns")
    limits.refuse_beyond(rows, limits.ROWS, "The table", "rows")
    table = table.select(_printable(index, name, kind) for index, (name, kind) in enumerate(schema.items()))
    first, count, unpacked = 0, _FIRST_ROWS, 0
    while first < max(rows, 1):
        with _quiet_panics():
            batch = table.slice(first, count).collect()
        first, count = first + count, _BATCH_CELLS // max(len(schema), 1)
        unpacked += int(batch.estimated_size())
        limits.refuse_beyond(unpacked, limits.UNPACKED_BYTES, "The unpacked file", "bytes")
        yield batch, min(first / max(rows, 1), 1)


def _printable(index: int, name: str, kind: pl.DataType) -> pl.Expr:
    column = pl.nth(index)
    if kind == pl.Duration:
        return (column.dt.total_microseconds() / 1e6).alias(f"{name} (s)")
    if kind.is_nested() or kind == pl.Binary:
        return pl.lit(None, pl.String).alias(name)
    return column.cast(pl.Int8) if kind == pl.Boolean else column


@contextmanager
def _quiet_panics() -> Iterator[None]:
    """Rust prints a panic before Python can catch it. So stderr is held back, and passed on if there was none."""
    with _stderr_lock, tempfile.TemporaryFile() as held, os.fdopen(os.dup(_STDERR), "wb") as stderr:
        os.dup2(held.fileno(), _STDERR)
        try:
            yield
        finally:
            os.dup2(stderr.fileno(), _STDERR)
            held.seek(0)
            if b"panicked at" not in (text := held.read()):
                stderr.write(text)
