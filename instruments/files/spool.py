"""Holds normalised rows: in memory while they are few, then in a temporary file that goes with the recording."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from instruments.files import limits
from procedures.recording import CHUNK_ROWS, TIME, Chunk, Floats, Samples

Finish = Callable[[dict[str, Floats], int], Samples]  # gets the columns of a chunk and the number of its first row


class _Piece(NamedTuple):
    first_row: int
    rows: int
    ends_s: Floats
    offsets: dict[str, int]


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(limits.MEMORY_BYTES, prefix="labsys-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._size = 0
        self._pieces: list[_Piece] = []
        self.rows = 0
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
            self._pieces.append(_Piece(self.rows + first, len(times), times[[0, -1]], places))
        self.rows += len(time_s)

    @property
    def ends_s(self) -> tuple[float, float]:
        return float(self._pieces[0].ends_s[0]), float(self._pieces[-1].ends_s[1])

    def chunks(self, finish: Finish, retime: Callable[[Floats, Floats], Floats]) -> list[Chunk]:
        """`finish` applies, as a chunk is loaded, what was decided only at the end of the file.

        `retime` says what that makes of the times of given rows.
        """
        chunks = []
        for piece in self._pieces:
            start_s, end_s = retime(piece.ends_s, piece.first_row + np.array([0.0, piece.rows - 1])).tolist()
            chunks.append(Chunk(piece.rows, start_s, end_s, partial(self._load, piece, finish)))
        return chunks

    def _load(self, piece: _Piece, finish: Finish) -> Samples:
        columns = {name: np.empty(piece.rows) for name in piece.offsets}
        with self._lock:
            for name, values in columns.items():
                self._file.seek(piece.offsets[name])
                self._file.readinto(values.data.cast("B"))
        return finish(columns, piece.first_row)
