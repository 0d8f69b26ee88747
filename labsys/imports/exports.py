"""A run's recording and results as files, in bounded memory."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from django.http import StreamingHttpResponse
from django.utils.http import content_disposition_header

from instruments.files import bdf_csv_blocks, table_csv_blocks, tables_xlsx_blocks, write_bdf
from labsys.runs.models import Run
from labsys.series.reading import recording_of
from procedures.evaluation import Column, Table
from procedures.recording import Recording

CONTENT_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "parquet": "application/vnd.apache.parquet",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


@dataclass(frozen=True)
class Export:
    name: str  # in the address, and the end of the file's name
    title: str
    kind: str


def exports_of(run: Run) -> list[Export]:
    found = []
    if run.series and (run.is_active or run.series.chunks.exists()):
        found += [Export("recording.bdf.csv", "Recording", "BDF CSV")]
        found += [Export("recording.bdf.parquet", "Recording", "BDF Parquet")]
    if run.evaluation:
        found += [Export("results.xlsx", "All results", "xlsx")]
        found += [Export(f"{table.key}.csv", table.title, "CSV") for table in _tables(run)]
    return found


def export_response(run: Run, name: str) -> StreamingHttpResponse | None:
    """Stream the export of this name, or return None if the run has no such export."""
    if name not in [export.name for export in exports_of(run)]:
        return None
    if name == "recording.bdf.csv":
        blocks = bdf_csv_blocks(_recording(run))
    elif name == "recording.bdf.parquet":
        blocks = _parquet_blocks(_recording(run))
    elif name == "results.xlsx":
        blocks = tables_xlsx_blocks(_tables(run))
    else:
        blocks = table_csv_blocks(next(table for table in _tables(run) if name == f"{table.key}.csv"))
    file_name = f"run-{run.pk}-{'simulated-' if run.simulated else ''}{name}"
    return StreamingHttpResponse(
        blocks,
        content_type=CONTENT_TYPES[name.rpartition(".")[2]],
        headers={"Content-Disposition": content_disposition_header(True, file_name)},
    )


def _recording(run: Run) -> Recording:
    recording = recording_of(run.series)
    return recording.marked_simulated() if run.simulated else recording


def _parquet_blocks(recording: Recording) -> Iterator[bytes]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "recording.bdf.parquet")
        write_bdf(recording, path)
        with path.open("rb") as file:
            while block := file.read(1 << 20):
                yield block


def _tables(run: Run) -> list[Table]:
    assert run.evaluation
    document = run.evaluation.document
    verdict = run.verdict or f"none yet ({document['verdict']} so far)"
    about = [
        ("run", "Run", run.pk),
        ("serial", "Sample", run.sample_facts.get("serial")),
        ("procedure", "Procedure", run.procedure_id),
        ("simulated", "Simulated", "yes" if run.simulated else "no"),
        ("verdict", "Verdict", verdict),
    ]
    results = [(key, name, None, value, "") for key, name, value in about]
    for shown in run.evaluation.shown_results:
        value = document["results"][shown.key]
        items = enumerate(value, 1) if isinstance(value, list) else [(None, value)]
        results += [(shown.key, shown.name, number, item, shown.unit) for number, item in items]  # type: ignore[misc]
    check_keys = ("clause", "kind", "text", "limit", "measured", "status")
    checks = [[check[key] for key in check_keys] for check in document["checks"]]
    own = [
        Table(f"table-{t['key']}", t["title"], [Column(**column) for column in t["columns"]], t["rows"])
        for t in document["tables"]
        if t["rows"]
    ]
    return [
        Table("results", "Results", _columns("key", "name", "number", "value", "unit"), results),
        Table("checks", "Checks", _columns(*check_keys), checks),
        *own,
    ]


def _columns(*keys: str) -> list[Column]:
    return [Column(key, key.capitalize()) for key in keys]
