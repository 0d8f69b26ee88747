"""What reading a file gives: its recording, and a summary for people."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from instruments.files.columns import FileColumn
from instruments.files.options import ReadOptions
from procedures.recording import Recording


@dataclass(frozen=True, kw_only=True)
class CyclerFile:
    """A file that has been read. Its recording does not need the file any more."""

    name: str
    format: str
    recording: Recording
    columns: Sequence[FileColumn]
    # The moments of the first and the last row. They have a zone only if the file or the user gave one.
    started_at: datetime | None
    ended_at: datetime | None
    duration_s: float  # by the file's own test time, which may stand still in a pause
    paused_s: float
    rows: int  # the file's rows of data, with those that a repair left out
    voltage_min_v: float
    voltage_max_v: float
    discharge_ah: float
    charge_ah: float
    about: str  # what stands above the headings, such as the battery's name
    header_lines: int | None  # those before the data; None if later lines cannot be read without the earlier ones
    settled: ReadOptions  # the options, with what the whole file decided and a part of it might not

    def summary(self) -> dict[str, Any]:
        return {
            "format": self.format,
            "rows": self.rows,
            "duration_s": round(self.duration_s, 6),
            "paused_s": round(self.paused_s, 6),
            "voltage_min_v": self.voltage_min_v,
            "voltage_max_v": self.voltage_max_v,
            # The last digits of a sum depend on where the batches were cut.
            "discharge_ah": float(f"{self.discharge_ah:.10g}"),
            "charge_ah": float(f"{self.charge_ah:.10g}"),
            "warnings": list(self.recording.warnings),
        }
