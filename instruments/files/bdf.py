"""Writes Battery Data Format, our exchange format."""

import gzip
import json
import re
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import numpy as np
import polars as pl

from procedures import recording as channels
from procedures.errors import InputError
from procedures.recording import Label, Recording

LABEL_HEADING = "Step Label"
HEADINGS = {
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
}


def heading_of(channel: str) -> str:
    if match := re.fullmatch(r"probe_(\d+)_c", channel):
        return f"Temperature T{match[1]} / degC"
    if match := re.fullmatch(r"cell_(\d+)_v", channel):
        return f"Cell Voltage {match[1]} / V"
    return HEADINGS[channel]


def write_bdf(recording: Recording, path: Path | str) -> None:
    path = Path(path)
    if path.suffix == ".parquet":
        pl.concat(_frames(recording)).write_parquet(path)
    elif path.suffix in (".csv", ".gz"):
        with gzip.open(path, "wb", compresslevel=1) if path.suffix == ".gz" else path.open("wb") as file:
            file.writelines(bdf_csv_blocks(recording))
    else:
        raise InputError(f"{path.name}: the name must end in .bdf.csv, .bdf.gz or .bdf.parquet.")


def bdf_csv_blocks(recording: Recording) -> Iterator[bytes]:
    for index, frame in enumerate(_frames(recording)):
        yield frame.write_csv(include_header=index == 0).encode()


def _frames(recording: Recording) -> Iterator[pl.DataFrame]:
    names = list(dict.fromkeys(name for block in recording.blocks() for name in block.columns))
    last = np.nan
    for block in recording.blocks():
        blank = np.full(len(block), np.nan)
        frame = pl.DataFrame({heading_of(name): block.columns.get(name, blank) for name in names}).fill_nan(None)
        if recording.labels:
            steps = block.columns[channels.STEP_COUNT]
            texts: list[str | None] = [None] * len(block)
            for row in np.flatnonzero(np.diff(steps, prepend=last) != 0):
                if label := recording.labels.get(int(steps[row])):
                    texts[row] = json.dumps(asdict(label))
            last = steps[-1]
            frame = frame.with_columns(pl.Series(LABEL_HEADING, texts, dtype=pl.String))
        yield frame


def parse_label(text: str) -> Label:
    return Label(**json.loads(text))
