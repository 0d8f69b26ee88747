"""Reads cyclers' exports, and writes Battery Data Format."""

import gzip
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import polars as pl

from instruments.files.bdf import HEADINGS, LABEL_HEADING, bdf_csv_blocks, parse_label, write_bdf
from procedures.errors import InputError
from procedures.parameters import About, Declared
from procedures.recording import Recording, Samples, cell_channel, probe_channel

__all__ = ["CyclerFile", "ReadOptions", "bdf_csv_blocks", "read_file", "write_bdf"]


class ReadOptions(Declared):
    discharge_sign: Annotated[Literal["positive", "negative"] | None, About("Sign of a discharge current")] = None


@dataclass(frozen=True)
class CyclerFile:
    format: str
    recording: Recording

    def summary(self) -> dict[str, Any]:
        rows = self.recording.rows()
        return {
            "format": self.format,
            "rows": len(rows),
            "duration_s": self.recording.end_s - self.recording.start_s,
            "voltage_min_v": float(rows.voltage_v.min()),
            "voltage_max_v": float(rows.voltage_v.max()),
            "discharge_ah": float(np.trapezoid(np.maximum(-rows.current_a, 0), rows.time_s)) / 3600,
            "charge_ah": float(np.trapezoid(np.maximum(rows.current_a, 0), rows.time_s)) / 3600,
            "warnings": list(self.recording.warnings),
        }


def read_file(
    path: Path | str, options: ReadOptions | None = None, progress: Callable[[float], None] | None = None
) -> CyclerFile:
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    data = gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data
    if b"Prog Time" in data[:9000]:
        return CyclerFile("digatron", _digatron(data))
    frame = pl.read_parquet(data) if data[:4] == b"PAR1" else pl.read_csv(data, infer_schema=False)
    known = {heading: channel for channel, heading in HEADINGS.items()} | {"Surface Temperature / degC": "probe_1_c"}
    for heading in frame.columns:
        if match := re.match(r"Temperature T(\d+)", heading):
            known[heading] = probe_channel(int(match[1]) + ("Surface Temperature / degC" in frame.columns))
        if match := re.match(r"Cell Voltage (\d+)", heading):
            known[heading] = cell_channel(int(match[1]))
    columns = {known[name]: frame[name].cast(pl.Float64).to_numpy() for name in frame.columns if name in known}
    labels = {}
    if LABEL_HEADING in frame.columns:
        for step, text in frame.select("Step Count / 1", LABEL_HEADING).drop_nulls().iter_rows():
            labels[int(float(step))] = parse_label(text)
    return CyclerFile("bdf", Recording.from_samples(Samples(columns), labels))


def _digatron(data: bytes) -> Recording:
    frame = pl.read_csv(data[data.index(b"Time Stamp") :], infer_schema=False)[1:]

    def seconds(name: str) -> Any:
        return np.array([text.split(":") for text in frame[name]], dtype=float) @ [3600, 60, 1]

    def number(name: str) -> Any:
        return frame[name].cast(pl.Float64).to_numpy()

    moved = np.diff(number("Capacity"), prepend=number("Capacity")[0])
    columns = {
        "time_s": seconds("Prog Time"),
        "step_time_s": seconds("Step Time"),
        "voltage_v": number("Voltage"),
        "current_a": number("Current"),
        "probe_1_c": number("Temperature"),
        "step_count": np.cumsum(np.diff(number("Step"), prepend=-1) != 0).astype(float),
        "charge_ah": np.cumsum(np.maximum(moved, 0)),
        "discharge_ah": np.cumsum(np.maximum(-moved, 0)),
    }
    return Recording.from_samples(Samples(columns))
