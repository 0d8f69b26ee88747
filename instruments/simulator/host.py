"""A host without a database, for simulations."""

import tempfile
import threading
import weakref
import zlib
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from instruments.executor import Command, Event, History, Json, StepStart, label_from_json
from procedures.recording import CHUNK_ROWS, Chunk, Label, Recording, Samples, Tag
from procedures.steps import Ask


class MemoryHost:
    """Answers every prompt with its example values. Samples are compressed, and spill to a temporary file."""

    def __init__(self, progress: Callable[[float], None] | None = None) -> None:
        self._progress = progress
        self.journal: list[Json] = []
        self.events: list[Event] = []
        self.labels: dict[int, Label] = {}
        self.checkpoint: Json | None = None
        self._answers: dict[str, Tag] = {}
        self._spool = _Spool()
        self._chunks: list[Chunk] = []
        self._tail: list[Samples] = []
        self._tail_rows = 0

    def step_started(self, start: StepStart, checkpoint: Json) -> None:
        self.labels[start.step_count], self.checkpoint = start.label, checkpoint
        if isinstance(start.step, Ask):
            self._answers = {entry.key: entry.example for entry in start.step.entries}

    def store(self, samples: Samples, checkpoint: Json) -> None:
        self.checkpoint = checkpoint
        if len(samples):
            self._tail.append(samples)
            self._tail_rows += len(samples)
            if self._progress:
                self._progress(float(samples.time_s[-1]))
        if self._tail_rows >= CHUNK_ROWS:
            tail = Samples.join(self._tail)
            self._chunks.append(self._spool.add(tail[:CHUNK_ROWS]))
            self._tail_rows -= CHUNK_ROWS
            self._tail = [tail[CHUNK_ROWS:]] if self._tail_rows else []

    def step_ended(self, entry: Json, samples: Samples, checkpoint: Json) -> None:
        self.journal.append(entry)
        self.labels[entry["step_count"]] = label_from_json(entry["label"])
        self.store(samples, checkpoint)

    def event(self, event: Event) -> None:
        self.events.append(event)

    def command(self) -> Command | None:
        return None

    def answer(self, step_count: int) -> Mapping[str, Tag] | None:
        return self._answers

    def history(self, away_s: float = 0.0) -> History:
        return History(list(self.journal), self.checkpoint, away_s)

    def recording(self, warnings: tuple[str, ...] = ()) -> Recording:
        tail = [Chunk.holding(Samples.join(self._tail))] if self._tail else []
        return Recording([*self._chunks, *tail], dict(self.labels), warnings)


class _Spool:
    """Lives for as long as any of its chunks."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(max_size=32 << 20)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def add(self, samples: Samples) -> Chunk:
        packed = zlib.compress(np.stack(list(samples.columns.values())).tobytes(), 1)
        with self._lock:
            offset = self._file.seek(0, 2)
            self._file.write(packed)
        load = partial(self._load, offset, len(packed), tuple(samples.columns))
        return Chunk(len(samples), float(samples.time_s[0]), float(samples.time_s[-1]), load)

    def _load(self, offset: int, size: int, channels: tuple[str, ...]) -> Samples:
        with self._lock:
            self._file.seek(offset)
            packed = self._file.read(size)
        columns = np.frombuffer(zlib.decompress(packed)).reshape(len(channels), -1)
        return Samples(dict(zip(channels, columns, strict=True)))
