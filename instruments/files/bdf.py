"""Writes Battery Data Format, our exchange format, with the steps' labels and the warnings in one more column."""

import gzip
import json
import re
import tempfile
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from instruments.files.notes import Notes
from procedures import recording as channels
from procedures.channels import describe
from procedures.errors import InputError
from procedures.recording import Label, Recording, cell_channels, probe_channels

_LABEL_HEADING = "Step Label"
_HEADINGS = {
    channels.TIME: "Test Time / s",
    channels.VOLTAGE: "Voltage / V",
    channels.CURRENT: "Current / A",
    channels.UNIX_TIME: "Unix Time / s",
    channels.STEP_TIME: "Step Time / s",
    channels.STEP_COUNT: "Step Count / 1",
    channels.CYCLE_COUNT: "Cycle Count / 1",
    channels.CHARGE_COUNTER: "Charging Capacity / Ah",
    channels.DISCHARGE_COUNTER: "Discharging Capacity / Ah",
    channels.AMBIENT: "Ambient Temperature / degC",
    channels.BMS_STOP: "BMS Stop / 1",
    channels.PAUSED: "Paused / s",
    channels.CYCLER_STATE: "Cycler State / 1",
}
_UNITS = {"": "1", "°C": "degC", "Ω": "ohm"}  # as the format spells them
_WHOLE_NUMBERS = (channels.STEP_COUNT, channels.CYCLE_COUNT, channels.BMS_STOP, channels.CYCLER_STATE)


def write_bdf(recording: Recording, path: Path | str) -> None:
    """The name's ending chooses CSV, gzipped CSV or Parquet. The file appears only once it is whole."""
    path = Path(path)
    kind = path.suffix.lower()
    if kind not in (".csv", ".gz", ".parquet"):
        raise InputError(f"{path.name}: the name must end in .bdf.csv, .bdf.gz or .bdf.parquet.")
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".labsys-") as folder:
            draft = Path(folder) / path.name
            if kind == ".parquet":
                _write_parquet(recording, draft)
            else:
                with (
                    gzip.GzipFile(draft, "wb", compresslevel=3, mtime=0) if kind == ".gz" else draft.open("wb") as file
                ):
                    file.writelines(bdf_csv_blocks(recording))
            draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def bdf_csv_blocks(recording: Recording) -> Iterator[bytes]:
    for index, frame in enumerate(_frames(recording)):
        yield frame.write_csv(include_header=index == 0).encode()


def _write_parquet(recording: Recording, path: Path) -> None:
    pieces = []
    for index, frame in enumerate(_frames(recording)):
        pieces.append(path.with_name(f"{index}.piece"))
        frame.write_parquet(pieces[-1], compression="lz4")
    pl.scan_parquet(pieces, glob=False).sink_parquet(path)


def _headings(recording: Recording) -> dict[str, str]:
    # A channel may begin in any chunk, as when a probe is plugged in later.
    present = list({name: None for block in recording.blocks() for name in block.columns}) or list(_HEADINGS)[:3]
    numbered = [(probe_channels, "Temperature T{} / degC"), (cell_channels, "Cell Voltage {} / V")]
    known = {name: heading for name, heading in _HEADINGS.items() if name in present} | {
        name: heading.format(re.sub(r"\D", "", name)) for among, heading in numbered for name in among(present)
    }
    others = {name: describe(name) for name in present if name not in known}
    return known | {name: f"{title} / {_UNITS.get(unit, unit)}" for name, (title, unit) in others.items()}


def _frames(recording: Recording) -> Iterator[pl.DataFrame]:
    headings = _headings(recording)
    waiting = sorted(recording.labels, reverse=True)
    for index, block in enumerate(recording.blocks() if len(recording) else [recording.rows()]):
        blank = np.full(len(block), np.nan)
        frame = pl.DataFrame({text: block.columns.get(name, blank) for name, text in headings.items()}).fill_nan(None)
        cells: dict[int, dict[str, Any]] = {}
        if index == 0 and len(block):
            cells[0] = {"warnings": list(recording.warnings)} if recording.warnings else {}
        steps = block.columns.get(channels.STEP_COUNT, blank)
        # A label stands in its step's first row. If the step has no rows, it stands in the next.
        while waiting and len(block) and (waiting[-1] <= steps[-1] or index == len(recording.chunks) - 1):
            step = waiting.pop()
            row = min(int(np.searchsorted(steps, step)), len(block) - 1)
            cells.setdefault(row, {}).setdefault("steps", {})[int(step)] = _label_json(recording.labels[step])
        texts = pl.repeat(None, len(block), dtype=pl.String, eager=True).alias(_LABEL_HEADING)
        if cells:
            rows = sorted(cells)
            texts = texts.scatter(rows, [json.dumps(cells[row], default=np.generic.item) for row in rows])
        whole = [pl.col(headings[name]).cast(pl.Int64) for name in _WHOLE_NUMBERS if name in headings]
        yield frame.with_columns(*whole, texts)


def _label_json(label: Label) -> dict[str, Any]:
    fields = asdict(Label(label.role, dict(label.tags), label.interrupted, label.void))
    return {key: value for key, value in fields.items() if value or key == "role"}


class Annotations:
    """Reads that extra column back."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self.labels: dict[int, Label] = {}
        self.warnings: list[str] = []

    def collect(self, cells: pl.Series, first_place: int) -> None:
        for row in cells.str.starts_with("{").arg_true():
            try:
                self._take(json.loads(cells[row]))
            except (ValueError, TypeError, AttributeError, RecursionError):
                raise InputError(f"The step label at {self._notes.place(first_place + row)} is damaged.") from None

    def _take(self, cell: dict[str, Any]) -> None:
        if cell.keys() - {"warnings", "steps"}:
            raise ValueError
        self.warnings += map(str, cell.get("warnings", []))
        for step, fields in cell.get("steps", {}).items():
            label = self.labels[int(step)] = Label(**fields)
            if not (
                isinstance(label.role, str)
                and all(isinstance(tag, float | int | str) for tag in label.tags.values())
                and all(isinstance(flag, bool) for flag in (label.interrupted, label.void))
            ):
                raise ValueError
