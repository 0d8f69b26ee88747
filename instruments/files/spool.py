"""Holds normalised rows: in memory while they are few, then in a temporary file that goes with the recording."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from instruments.files import limits
from procedures.recording import CHUNK_ROWS, TIME, Chunk, Floats, Samples


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(limits.MEMORY_BYTES, prefix="labsys-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._size = 0
        self._pieces: list[tuple[int, float, float, dict[str, int]]] = []
        self.filled: set[str] = set()  # the channels that have any reading

    def add(self, columns: Mapping[str, Floats]) -> None:
        offsets = {}
        for name, values in columns.items():
            if name not in self.filled and not np.isnan(values).all():
                self.filled.add(name)
            offsets[name] = self._size
            self._size += self._file.write(np.ascontiguousarray(values, dtype=np.float64).data)
        time_s = columns[TIME]
        for first in range(0, len(time_s), CHUNK_ROWS):
            times = time_s[first : first + CHUNK_ROWS]
            places = {name: offset + 8 * first for name, offset in offsets.items()}
            self._pieces.append((len(times), float(times[0]), float(times[-1]), places))

    def chunks(self, finish: Callable[[dict[str, Floats]], Samples]) -> list[Chunk]:
        """`finish` applies, as a chunk is loaded, what was decided only at the end of the file."""
        return [
            Chunk(rows, start_s, end_s, partial(self._load, rows, places, finish))
            for rows, start_s, end_s, places in self._pieces
        ]

    def _load(self, rows: int, places: dict[str, int], finish: Callable[[dict[str, Floats]], Samples]) -> Samples:
        columns = {name: np.empty(rows) for name in places}
        with self._lock:
            for name, values in columns.items():
                self._file.seek(places[name])
                self._file.readinto(values.data.cast("B"))
        return finish(columns)
