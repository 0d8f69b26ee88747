"""What approval adds to a report: its number, its stamp, the sealed PDF and the signed evidence."""

from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from django.conf import settings

from labsys.accounts.models import User
from labsys.audit.models import AuditEntry
from labsys.core.models import Lab
from labsys.core.use_cases import Conflict, serialised
from labsys.reports.evidence import layout
from labsys.reports.evidence.seal import Seal
from labsys.reports.models import Report
from labsys.reports.pdf import render_pdf
from labsys.runs.models import Evaluation
from labsys.series.reading import recording_of
from labsys.series.writing import compact
from procedures.errors import InputError


def lab_seal() -> Seal:
    return Seal.kept_in(_seal_path(), Lab.get().name)


def seal_warning() -> str:
    """Return what is amiss with the seal's certificate, such as a name that the lab no longer has; or ""."""
    if not _seal_path().exists():
        return ""
    try:
        seal = lab_seal()
    except InputError as error:
        return str(error)
    if not seal.is_self_signed or seal.is_made_for(Lab.get().name):
        return ""
    return (
        f"The seal still names “{seal.signer}”. For a new one in the lab's present name, an administrator moves "
        "keys/seal.pem out of the lab's folder, and tells customers the new fingerprint."
    )


def _seal_path() -> Path:
    return Path(settings.LABSYS_HOME, "keys", "seal.pem")


def issued_content(report: Report, approver: User, now: datetime) -> dict[str, Any]:
    issue = {
        "reference": report.reference,
        "date": now.astimezone(ZoneInfo(report.content["lab"]["time_zone"])).date().isoformat(),
        "approver": str(approver),
        "status_url": report.status_url,
        "fingerprint": lab_seal().fingerprint,
    }
    return {**report.content, "issue": issue}


def issued_files(report: Report, content: dict[str, Any]) -> dict[str, bytes]:
    """Make the bundle's files, except the samples, which stay where they are and are named by their hashes."""
    seal = lab_seal()
    files = {
        layout.PDF: seal.sealed_pdf(
            render_pdf(content, report.reference), f"Test report {report.reference}", settings.LABSYS_TIMESTAMP_URL
        ),
        layout.CONTENT: layout.as_json(content),
        layout.README: layout.README_TEXT.encode(),
    }
    chunk_hashes: dict[str, str] = {}
    evaluations = list(report.evaluations.select_related("series").order_by("run"))
    for evaluation in evaluations:
        described, hashes = _recording(evaluation)
        chunk_hashes |= hashes
        for name, document in (
            (layout.TERMS, evaluation.terms),
            (layout.EVALUATION, evaluation.document),
            (layout.RECORDING, described),
        ):
            files[layout.run_file(evaluation.run_id, name)] = layout.as_json(document)
    manifest = {
        "format": layout.FORMAT,
        "report": report.reference,
        "lab": content["lab"]["name"],
        "issued_on": content["issue"]["date"],
        "verdict": report.verdict,
        "simulated": report.simulated,
        "runs": [{"id": evaluation.run_id, "series": evaluation.series_id} for evaluation in evaluations],
        # With this in customers' hands, the trail up to here cannot be rewritten unnoticed.
        "audit_trail": AuditEntry.objects.order_by("pk").values("id", "sha256").last(),
        "files": {**{name: layout.sha256(data) for name, data in files.items()}, **chunk_hashes},
    }
    signed = layout.as_json(manifest)
    return {**files, layout.MANIFEST: signed, layout.SIGNATURE: seal.sign(signed), layout.SIGNER: seal.certificate_pem}


def _recording(evaluation: Evaluation) -> tuple[dict[str, Any], dict[str, str]]:
    if evaluation.series_id:
        with serialised():  # the manifest may name only chunks that will never be merged
            compact(evaluation.series_id, final=True)
    recording = recording_of(evaluation.series)
    if len(recording) != evaluation.rows:
        raise Conflict(f"The recording of run {evaluation.run_id} is not the one that was evaluated.")
    stored = evaluation.series.chunks.order_by("first_row") if evaluation.series else None
    places = list(stored.values_list("first_row", "sha256")) if stored is not None else []
    hashes = {layout.chunk_file(evaluation.run_id, first_row): sha256 for first_row, sha256 in places}
    return layout.describe_recording(recording, list(hashes)), hashes
