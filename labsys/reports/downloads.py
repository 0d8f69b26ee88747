"""A report's PDF and its evidence bundle."""

import json
import time
import zipfile
from collections.abc import Iterator
from datetime import date
from typing import IO, cast

from labsys.celery import COMPUTE_QUEUE
from labsys.core.enqueue import enqueue_on_commit
from labsys.core.use_cases import Conflict
from labsys.reports.evidence import layout
from labsys.reports.models import DraftPdf, Report
from labsys.reports.pdf import render_pdf
from labsys.series.models import Chunk
from labsys.worker.models import Heartbeat
from procedures.errors import InputError

_LONGEST_WAIT_S = 30


def report_pdf(report: Report) -> bytes:
    """The sealed file as it was issued or, before that, a fresh one marked as a draft."""
    if report.is_open:
        return _draft_from_worker(report) or _draft_pdf(report)
    return bytes(report.files.get(name=layout.PDF).data)


def _draft_pdf(report: Report) -> bytes:
    return render_pdf(report.content, f"Draft {report.pk}")


def _draft_from_worker(report: Report) -> bytes | None:
    """Have the compute worker render a draft. None if there is no worker, or it is busy for too long."""
    if not Heartbeat.objects.alive().filter(role="compute").exists():
        return None
    pk = DraftPdf.objects.create(report=report).pk
    asked, deadline_s = DraftPdf.objects.filter(pk=pk), time.monotonic() + _LONGEST_WAIT_S
    try:
        enqueue_on_commit("labsys.reports.tasks.render_draft", pk, queue=COMPUTE_QUEUE)
        while time.monotonic() < deadline_s and (answer := asked.first()):
            if answer.error:
                raise InputError(answer.error)
            if answer.data is not None:
                return bytes(answer.data)
            time.sleep(0.1)
        return None
    finally:
        asked.delete()


def answer_draft_request(request_id: int) -> None:
    """The compute worker's part in the download of a draft."""
    asked = DraftPdf.objects.filter(pk=request_id, data=None)
    if request := asked.select_related("report").first():
        try:
            asked.update(data=_draft_pdf(request.report))
        except InputError as error:
            asked.update(error=str(error))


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
