"""labsys from a notebook or a script. Tables are polars data frames. docs/notebook.md has examples."""

import os
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from instruments.files import ReadOptions, join_recordings, read_file
from instruments.files.analysis import Analysis, curve_tables, write_analysis
from labsys.cli.options import procedure_named
from labsys.collector import Connection, LabError
from procedures.errors import InputError
from procedures.recording import Recording, Samples
from procedures.suggestions import Suggestion
from procedures.summary.curves import chosen_cycles, curves_of
from procedures.summary.cycles import Cycle, Pulse
from procedures.summary.steps import Step

__all__ = ["BatteryData", "InputError", "Lab", "LabError", "read"]

Cycles = str | int | Sequence[int]  # as in "1, 10-12, last"
_TYPES = {int: pl.Int64, float: pl.Float64, float | None: pl.Float64, bool: pl.Boolean}
_PAGE_ROWS = 100_000


class BatteryData:
    """A recording, from `read` or from a `Lab`. It is analysed when a table is first asked for."""

    def __init__(self, name: str, recording: Recording, paths: Sequence[Path] = ()) -> None:
        self.name, self._recording, self._paths = name, recording, paths

    def __repr__(self) -> str:
        return f"<BatteryData {self.name}: {len(self._recording):,} rows>"

    @cached_property
    def _analysis(self) -> Analysis:
        return Analysis.of(self._recording)

    @cached_property
    def samples(self) -> pl.DataFrame:
        """Every row. Positive current charges, and a missing reading is null."""
        return pl.DataFrame(dict(self._recording.rows().columns), nan_to_null=True)

    @property
    def steps(self) -> pl.DataFrame:
        return _frame(self._analysis.summary.steps, Step)

    @property
    def cycles(self) -> pl.DataFrame:
        return _frame(self._analysis.summary.cycles, Cycle)

    @property
    def pulses(self) -> pl.DataFrame:
        return _frame(self._analysis.summary.pulses, Pulse)

    @property
    def suggestions(self) -> pl.DataFrame:
        """The procedures that it looks like, the likeliest first."""
        return _frame(self._analysis.suggestions, Suggestion)

    @property
    def notes(self) -> list[str]:
        """What reading and analysing have repaired or left out."""
        return self._analysis.remarks

    def curves(self, kind: str = "voltage", cycles: Cycles = "") -> pl.DataFrame:
        """Return "voltage" over capacity, "dq_dv" or "dv_dq", for the charge and the discharge of some cycles."""
        tables = {
            t.key: t for t in curve_tables(curves_of(self._recording, self._analysis.summary, self._chosen(cycles)))
        }
        if kind not in tables:
            raise InputError(f"kind must be one of {', '.join(tables)}, not {kind!r}.")
        types = (pl.Int64, pl.String, pl.Float64, pl.Float64)
        schema = {column.key: own for column, own in zip(tables[kind].columns, types, strict=True)}
        return pl.DataFrame(tables[kind].rows, schema, orient="row")

    def evaluate(self, procedure: str | Path, **parameters: Any) -> dict[str, Any]:
        """Return verdict, results, checks and tables, with the keys of `labsys evaluate --json`."""
        test = procedure_named(str(procedure))
        parsed = test.parameters.parse(parameters)
        used = {"parameters": parsed.model_dump(mode="json", exclude_none=True), "departures": parsed.departures()}
        found = test.evaluate(self._recording, parsed).as_json()
        return {"procedure": test.id, **found, **used, "warnings": list(self._recording.warnings)}

    def write(self, path: str | Path, cycles: Cycles = "") -> list[Path]:
        """Write the analysis as `labsys analyse --out` does, and return the files."""
        return write_analysis(
            Path(path), self.name, self._recording, self._analysis, self._chosen(cycles), keep=self._paths
        )

    def _chosen(self, cycles: Cycles) -> list[int]:
        text = str(cycles) if isinstance(cycles, str | int) else ",".join(map(str, cycles))
        return chosen_cycles(text, self._analysis.summary)


def read(*paths: str | Path, **options: Any) -> BatteryData:
    """Read a cycler's file, or the files of one test. `options` are the reading options, such as `time_unit="h"`."""
    files = [read_file(path, ReadOptions.parse(options)) for path in paths]
    return BatteryData(", ".join(file.name for file in files), join_recordings(files), list(map(Path, paths)))


class Lab:
    """A lab's API, for reading. Without `token`, that in the environment variable LABSYS_TOKEN is used."""

    def __init__(self, url: str, token: str | None = None) -> None:
        self._connection = Connection(url, token or os.environ.get("LABSYS_TOKEN", ""))

    def runs(self, **filters: Any) -> pl.DataFrame:
        """Return a row for each run. `filters` are those of the API's runs/. Each result is a column `results.KEY`."""
        return self._listed("runs/", filters)

    def recordings(self, **filters: Any) -> pl.DataFrame:
        """Return a row for each recording. `filters` are those of the API's recordings/."""
        return self._listed("recordings/", filters)

    def run(self, run_id: int) -> BatteryData:
        """Fetch a run's samples. Its plan's labels and its verdict stay in the lab."""
        return self._fetched(f"runs/{int(run_id)}/", f"Run {run_id}")

    def recording(self, recording_id: int) -> BatteryData:
        """Fetch a recording's samples."""
        path = f"recordings/{int(recording_id)}/"
        return self._fetched(path, self._connection.get(path)["name"])

    def _listed(self, path: str, filters: Mapping[str, Any]) -> pl.DataFrame:
        pages = self._connection.pages(path, **{"limit": 500, **filters})
        rows = [_flat(row) for page in pages for row in page["results"]]
        keys = dict.fromkeys(key for row in rows for key in row)
        return pl.DataFrame([_column(key, [row.get(key) for row in rows]) for key in keys])

    def _fetched(self, path: str, name: str) -> BatteryData:
        blocks, simulated = [], False
        for page in self._connection.pages(f"{path}series/", limit=_PAGE_ROWS):
            simulated = page["simulated"]
            if columns := page["columns"]:
                blocks.append(Samples({k: pl.Series(v, dtype=pl.Float64).to_numpy() for k, v in columns.items()}))
        recording = Recording.from_samples(Samples.join(blocks))
        return BatteryData(name, recording.marked_simulated() if simulated else recording)


def _frame(rows: Sequence[Any], row_type: type) -> pl.DataFrame:
    return pl.DataFrame(rows, {key: _TYPES.get(kind, pl.String) for key, kind in row_type.__annotations__.items()})


def _flat(row: Mapping[str, Any]) -> dict[str, Any]:
    """Spread the results over columns. Other nested values differ from run to run, and are left to the API."""
    flat = {key: value for key, value in row.items() if not isinstance(value, dict | list) and key != "results"}
    return flat | {f"results.{key}": value for key, value in (row.get("results") or {}).items()}


def _column(key: str, values: list[Any]) -> pl.Series:
    if key.endswith("_at"):
        return pl.Series(key, [value and datetime.fromisoformat(value) for value in values], pl.Datetime("us", "UTC"))
    if any(isinstance(value, list) for value in values):  # one procedure gives a list where another gives a number
        lists = [value if value is None or isinstance(value, list) else [value] for value in values]
        return pl.Series(key, lists, pl.List(pl.Float64), strict=False)
    return pl.Series(key, values, strict=False)
