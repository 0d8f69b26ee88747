"""A report's PDF and its evidence bundle."""

import json
import zipfile
from collections.abc import Iterator
from datetime import date
from typing import IO, cast

from labsys.core.use_cases import Conflict
from labsys.reports.evidence import layout
from labsys.reports.models import Report
from labsys.reports.pdf import render_pdf
from labsys.series.models import Chunk


def report_pdf(report: Report) -> bytes:
    """The sealed file as it was issued or, before that, a fresh one marked as a draft."""
    if report.is_open:
        return render_pdf(report.content, f"Draft {report.pk}")
    return bytes(report.files.get(name=layout.PDF).data)


def report_bundle(report: Report) -> Iterator[bytes]:
    """The pieces of a ZIP file, the same each time. Only one chunk of samples is in memory at once."""
    if report.is_open:
        raise Conflict("A report has an evidence bundle once it is issued.")
    return _zipped(report)


class _Pipe:
    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, data: bytes) -> int:
        self._pieces.append(bytes(data))
        return len(data)

    def flush(self) -> None:
        """Do nothing: the caller collects the pieces with `take`."""

    def take(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)


def _zipped(report: Report) -> Iterator[bytes]:
    manifest = json.loads(bytes(report.files.get(name=layout.MANIFEST).data))
    stamp = date.fromisoformat(manifest["issued_on"]).timetuple()[:6]
    pipe = _Pipe()
    with zipfile.ZipFile(cast(IO[bytes], pipe), "w") as archive:
        for name, data in _members(report, manifest["runs"]):
            member = zipfile.ZipInfo(name, stamp)
            member.external_attr = 0o644 << 16
            archive.writestr(member, data, zipfile.ZIP_DEFLATED, compresslevel=1)
            yield pipe.take()
    yield pipe.take()


def _members(report: Report, runs: list[dict[str, int]]) -> Iterator[tuple[str, bytes]]:
    for pk, name in sorted(report.files.values_list("pk", "name"), key=lambda row: row[1]):
        yield name, bytes(report.files.get(pk=pk).data)
    for run in runs:
        chunks = Chunk.objects.filter(series=run["series"]) if run["series"] else Chunk.objects.none()
        for pk, first_row in list(chunks.order_by("first_row").values_list("pk", "first_row")):
            yield layout.chunk_file(run["id"], first_row), bytes(chunks.values_list("data", flat=True).get(pk=pk))
