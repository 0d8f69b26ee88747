"""Reads a file that is still being written: all that is there, or only the lines that are new."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from instruments.files.counters import COUNTERS
from instruments.files.cycler_file import CyclerFile
from instruments.files.options import ReadOptions
from instruments.files.reader import read_file
from procedures.errors import InputError
from procedures.recording import CYCLE_COUNT, PAUSED, STEP_COUNT, TIME, Samples

OVERLAP_BYTES = 16_384  # read a second time, to join the new rows on
COMPARED_ROWS = 10
_BLOCK_BYTES = 1 << 20


@dataclass(frozen=True)
class Bookmark:
    """Where reading has got to. Its fields are plain JSON."""

    header_bytes: int
    read_bytes: int
    options: dict[str, Any]


@dataclass(frozen=True)
class Addition:
    """What the new lines add to a recording and to its totals."""

    samples: Samples
    rows: int
    charge_ah: float
    discharge_ah: float
    bookmark: Bookmark


def finished_bytes(path: Path, size_bytes: int) -> int:
    """Return how many of the first `size_bytes` can be read without taking a half-written line for a row.

    A last line without a line break counts if it has as many cells as the line before, and as long a last one.
    """
    with path.open("rb") as file:
        start = file.read(min(size_bytes, 4096))
        file.seek(first := max(size_bytes - OVERLAP_BYTES, 0))
        end = file.read(size_bytes - first)
    if start.startswith(b"\xff\xfe"):  # UTF-16, as Windows writes it
        return first + found + 2 if (found := end.rfind(b"\n\x00")) >= 0 else size_bytes
    if not _is_text(start) or end.count(b"\n") < 2:
        return size_bytes
    before, last = (re.split(rb"[,;\t| ]+", line.strip(b"\r ")) for line in end.split(b"\n")[-2:])
    looks_whole = len(last) == len(before) and len(last[-1].lstrip(b"-")) >= len(before[-1].lstrip(b"-"))
    return size_bytes if looks_whole else first + end.rfind(b"\n") + 1


@contextmanager
def snapshot(path: Path, *spans: tuple[int, int]) -> Iterator[Path]:
    """Copy these spans of bytes into a temporary file of the same name, which no writer will touch."""
    with tempfile.TemporaryDirectory(prefix="labsys-") as folder:
        with path.open("rb") as source, (copy := Path(folder, path.name)).open("wb") as target:
            for first, stop in spans:
                source.seek(first)
                for at in range(first, stop, _BLOCK_BYTES):
                    target.write(source.read(min(_BLOCK_BYTES, stop - at)))
        yield copy


def bookmark_of(path: Path, file: CyclerFile) -> Bookmark | None:
    """Return where to read on after `file`, which was read from all of `path`. None if that cannot be done."""
    if file.header_lines is None or file.recording.labels:
        return None
    with path.open("rb") as stream:
        if not _is_text(stream.read(4096)):
            return None
        stream.seek(0)
        header_bytes = sum(len(stream.readline(_BLOCK_BYTES)) for _ in range(file.header_lines))
    return Bookmark(header_bytes, path.stat().st_size, file.settled.model_dump(mode="json", exclude_none=True))


def read_on(path: Path, bookmark: Bookmark, stop_bytes: int, last: Samples) -> Addition | None:
    """Read the lines from the bookmark up to `stop_bytes`, to follow the recording's `last` rows.

    The header and some earlier lines are read with them. None if those do not give the same rows again, in which
    case only reading the whole file can tell what is right.
    """
    with path.open("rb") as file:
        first = _line_start(file, max(bookmark.read_bytes - OVERLAP_BYTES, bookmark.header_bytes))
    try:
        old, new = (_read(path, bookmark, first, stop) for stop in (bookmark.read_bytes, stop_bytes))
    except InputError:
        return None
    known = len(old.recording)
    count = min(COMPARED_ROWS, known // 2, len(last))
    again, last = new.recording.rows(known - count, known), last[-count:]
    if count < 2 or len(again) < count or not _are_same(again, last):
        return None
    columns = dict(new.recording.rows(known).columns)
    for name in {TIME, STEP_COUNT, CYCLE_COUNT, *COUNTERS} & last.columns.keys():
        if name in columns:
            shifted = columns[name] + (last.columns[name][-1] - again.columns[name][-1])
            columns[name] = np.maximum(shifted, last.time_s[-1]) if name == TIME else shifted
        elif name in COUNTERS:  # at rest they seem unrelated to the current, and are not read
            columns[name] = np.full(len(columns[TIME]), last.columns[name][-1])
    return Addition(
        Samples(columns),
        new.rows - old.rows,
        max(new.charge_ah - old.charge_ah, 0),
        max(new.discharge_ah - old.discharge_ah, 0),
        replace(bookmark, read_bytes=stop_bytes),
    )


def _read(path: Path, bookmark: Bookmark, first: int, stop: int) -> CyclerFile:
    with snapshot(path, (0, bookmark.header_bytes), (first, stop)) as part:
        return read_file(part, ReadOptions.parse(bookmark.options))


def _line_start(file: IO[bytes], place: int) -> int:
    file.seek(max(place - 1, 0))
    return place and place - 1 + len(file.readline(_BLOCK_BYTES))


def _are_same(again: Samples, last: Samples) -> bool:
    return bool(
        again.columns.keys() - {PAUSED} <= last.columns.keys()
        and np.array_equal([again.voltage_v, again.current_a], [last.voltage_v, last.current_a])
        and np.allclose(np.diff(again.time_s), np.diff(last.time_s), rtol=0, atol=1e-4)
    )


def _is_text(start: bytes) -> bool:
    """Whether it is text with one byte for a line break. Some cyclers put a NUL or two into their header."""
    packed = start.startswith((b"PK\x03\x04", b"\x1f\x8b", b"PAR1"))
    return not packed and len(re.findall(rb"[\x00-\x08]", start)) <= 4
