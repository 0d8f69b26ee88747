"""Makes one recording out of the files that a test was exported in."""

from collections.abc import Sequence
from datetime import datetime
from functools import partial

import numpy as np

from instruments.files.counters import COUNTERS
from instruments.files.cycler_file import CyclerFile
from procedures.errors import InputError
from procedures.presentation import format_duration
from procedures.recording import CYCLE_COUNT, PAUSED, STEP_COUNT, TIME, Chunk, Label, Recording, Samples

_ROUNDING_S = 2  # most stamps are whole seconds
_NOTABLE_GAP_S = 60


def join_recordings(files: Sequence[CyclerFile]) -> Recording:
    """By the wall clock, with the gaps between the files. If one has no clock: in the order given, without gaps."""
    if not files:
        raise InputError("There is no file to read.")
    if len(files) == 1:
        return files[0].recording
    files, gaps_s, warnings = _ordered(files)
    pauses_s = [0.0, *map(_pause_s, files, files[1:], gaps_s[1:])]
    dropped = set() if all(COUNTERS[0] in _row(file, 0) for file in files) else set(COUNTERS)
    chunks: list[Chunk] = []
    labels: dict[int, Label] = {}
    reached: dict[str, float] = {}
    for file, gap_s, paused_s in zip(files, gaps_s, pauses_s, strict=True):
        first, last = ({STEP_COUNT: 1.0} | _row(file, row) for row in (0, len(file.recording) - 1))
        shifts = {name: reached.get(name, 0.0) for name in COUNTERS}
        # Each file opens a new step, so that nothing is integrated across a gap.
        shifts[STEP_COUNT] = reached[STEP_COUNT] + 1 - first[STEP_COUNT] if reached else 0.0
        shifts[TIME] = reached[TIME] + gap_s - first[TIME] if reached else 0.0
        if first.get(CYCLE_COUNT, np.inf) < reached.get(CYCLE_COUNT, -np.inf):
            shifts[CYCLE_COUNT] = reached[CYCLE_COUNT] + 1 - first[CYCLE_COUNT]
        floor_s = reached.get(TIME, -np.inf)
        for chunk in file.recording.chunks:
            start_s, end_s = (max(time_s + shifts[TIME], floor_s) for time_s in (chunk.start_s, chunk.end_s))
            load = partial(_shifted, chunk, shifts, floor_s, dropped, paused_s)
            chunks.append(Chunk(chunk.rows, start_s, end_s, load))
            paused_s = 0.0
        labels |= {step + int(shifts[STEP_COUNT]): label for step, label in file.recording.labels.items()}
        warnings += [f"{file.name}: {warning}" for warning in file.recording.warnings]
        reached = {name: value + shifts.get(name, 0) for name, value in last.items()} | {TIME: chunks[-1].end_s}
    return Recording(chunks, labels, warnings)


def _ordered(files: Sequence[CyclerFile]) -> tuple[Sequence[CyclerFile], list[float], list[str]]:
    spans: list[tuple[datetime, datetime, CyclerFile]] = []
    for file in files:
        if not (file.started_at and file.ended_at):
            warning = (
                f"{file.name} has no time stamps, so the files were joined in the order given, without gaps. "
                "A rest between two files is missing from the recording."
            )
            return files, [0.0] * len(files), [warning]
        spans.append((file.started_at, file.ended_at, file))
    if len({start.tzinfo is None for start, _, _ in spans}) > 1:
        raise InputError("Only some of the files say which time zone they are in. Set time_zone.", field="time_zone")
    spans.sort(key=lambda span: _seconds(span[0]))
    gaps_s, warnings = [0.0], []
    for (_, end, earlier), (start, _, later) in zip(spans, spans[1:], strict=False):
        gap_s = _seconds(start) - _seconds(end)
        if gap_s < -_ROUNDING_S or start == earlier.started_at:
            raise InputError(
                f"{later.name} starts at {start:%Y-%m-%d %H:%M:%S}, before {earlier.name} ends at "
                f"{end:%Y-%m-%d %H:%M:%S}. The files of one run must not overlap."
            )
        between = f"between {earlier.name} and {later.name}"
        if paused_s := _pause_s(earlier, later, gap_s):
            warnings.append(f"The test was paused for {format_duration(paused_s)} {between}.")
        if gap_s - paused_s > _NOTABLE_GAP_S:
            warnings.append(f"Nothing was recorded for {format_duration(gap_s - paused_s)} {between}.")
        gaps_s.append(max(gap_s, 0.0))
    return [file for _, _, file in spans], gaps_s, warnings


def _pause_s(earlier: CyclerFile, later: CyclerFile, gap_s: float) -> float:
    """If test time goes on in the later file, the part of the gap that it skips is a pause. All else is a hole."""
    tested_s = later.recording.start_s - (earlier.recording.start_s + earlier.duration_s)
    to_the_minute = not any(at and at.second for at in (earlier.ended_at, later.started_at))
    is_pause = tested_s >= 0 and gap_s - tested_s > 2 * _ROUNDING_S + 60 * to_the_minute + 0.001 * tested_s
    return gap_s - tested_s if is_pause and earlier.duration_s else 0.0


def _seconds(moment: datetime) -> float:
    # A stamp without a zone must not be read in this computer's.
    return moment.timestamp() if moment.tzinfo else (moment - datetime(1970, 1, 1)).total_seconds()


def _row(file: CyclerFile, row: int) -> dict[str, float]:
    return {name: float(values[0]) for name, values in file.recording.rows(row, row + 1).columns.items()}


def _shifted(chunk: Chunk, shifts: dict[str, float], floor_s: float, dropped: set[str], paused_s: float) -> Samples:
    columns = {STEP_COUNT: np.ones(chunk.rows), **chunk.load().columns}
    columns = {name: values + shifts.get(name, 0) for name, values in columns.items() if name not in dropped}
    if paused_s:
        columns.setdefault(PAUSED, np.zeros(chunk.rows))[0] = paused_s
    return Samples(columns | {TIME: np.maximum(columns[TIME], floor_s)})
