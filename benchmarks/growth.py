"""What it costs the lab when a collected file grows: the same addition to a long file and to a short one."""

import time
import zlib
from statistics import median

from benchmarks.figures import Figure, Options
from benchmarks.files import arbin_table, ratio
from benchmarks.lab import Lab
from labsys.recordings import collecting
from labsys.recordings.models import Recording
from labsys.recordings.reading import read_if_due
from labsys.recordings.use_cases import remove_recording
from tests.support import factories

_ADDED_ROWS, _ADDITIONS = 600, 15


def measure(lab: Lab, options: Options) -> list[Figure]:
    short_rows, long_rows = 20_000, 200_000 if options.quick else 5_000_000
    short_s, long_s = (_addition_s(rows) for rows in (short_rows, long_rows))
    name = (
        f"Receiving, reading and storing {_ADDED_ROWS} more rows: after {long_rows:,} rows against after {short_rows:,}"
    )
    return [ratio(name, long_s, short_s, "s", 2)]


def _addition_s(rows: int) -> float:
    table, user = arbin_table(rows + _ADDED_ROWS * _ADDITIONS), factories.user()
    size, crc32, times_s = 0, 0, []
    for first in (0, *range(rows, len(table), _ADDED_ROWS)):
        data = table.slice(first, _ADDED_ROWS if first else rows).write_csv(include_header=not first).encode()
        piece = collecting.Piece(collector="PC", path=f"{rows}.csv", data=data, known_bytes=size, known_crc32=crc32)
        began_s = time.perf_counter()
        read_if_due(collecting.receive(user, piece).pk)
        times_s.append(time.perf_counter() - began_s)
        size, crc32 = size + len(data), zlib.crc32(data, crc32)
    recording = Recording.objects.get(name=f"{rows}.csv")
    if recording.rows != len(table):
        raise RuntimeError(f"Only {recording.rows} of {len(table)} rows were stored.")
    remove_recording(user, recording)  # or it would be on the board that a later benchmark measures
    return median(times_s[1:])
