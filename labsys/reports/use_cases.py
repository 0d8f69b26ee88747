"""A report's way from draft to issue and beyond.

Building content is slow, so the functions that do it check the role themselves and take the lab's lock only to store
the outcome. Do not call them inside `serialised()`. After an approval the compute worker renders, seals and issues.
"""

import hashlib
import logging
from collections.abc import Collection
from typing import Any

from django.core.exceptions import PermissionDenied
from django.db import InterfaceError, OperationalError
from django.utils import timezone

from labsys.accounts.models import User
from labsys.accounts.passwords import is_own_password
from labsys.accounts.use_cases import require_person
from labsys.audit.models import record
from labsys.campaigns.models import Campaign
from labsys.celery import COMPUTE_QUEUE
from labsys.core.enqueue import enqueue_on_commit
from labsys.core.models import Lab
from labsys.core.roles import Role, require
from labsys.core.use_cases import Conflict, acting_as, save_valid, serialised, use_case
from labsys.events.models import EventType
from labsys.events.publishing import publish
from labsys.reports import numbering
from labsys.reports.content import build
from labsys.reports.issuing import issued_content, issued_files
from labsys.reports.models import OPEN, Comment, IssuedFile, NumberHold, PrintedSerial, Report, ReportStatus
from labsys.reports.pdf import require_fonts
from labsys.reports.scope import reports_on, scope_of, what_changed
from labsys.runs.models import Run
from labsys.runs.testers import testers_of
from procedures.errors import InputError

logger = logging.getLogger(__name__)

_MOST_ATTEMPTS = 5  # at issuing, so that a report which kills its worker does not do so for ever
_NOT_APPROVED = {"approved_by": None, "approved_at": None, "issue_attempts": 0}


def draft_report(user: User, subject: Run | Campaign) -> Report:
    """Return the subject's latest report. It is drafted if there is none, and brought up to date if it is a draft."""
    require(user, Role.TECHNICIAN)
    if report := reports_on(subject).first():
        return _rebuild(user, report) if report.status == ReportStatus.DRAFT and what_changed(report) else report
    run = subject if isinstance(subject, Run) else None
    report = Report(campaign=subject.campaign if isinstance(subject, Run) else subject, run=run, drafted_by=user)
    changes = _built(report)
    with acting_as(user), serialised():
        return reports_on(subject).first() or _store(report, changes)


def edit_report(user: User, report: Report, *, customer: str, remarks: str, place: str = "") -> Report:
    """Set the only texts that are the report's own. An empty `customer` or `place` keeps that of the runs."""
    require(user, Role.TECHNICIAN)
    return _rebuild(user, report, customer=customer.strip(), remarks=remarks.strip(), place=place.strip())


def submit_report(user: User, report: Report) -> Report:
    """Bring a draft up to date and put it in the engineers' queue."""
    require(user, Role.TECHNICIAN)
    return _rebuild(user, report, status=ReportStatus.IN_REVIEW, submitted_at=timezone.now())


@use_case(Role.ENGINEER)
def return_report(user: User, report: Report, comments: str) -> Report:
    _require_status(report, "returned", ReportStatus.IN_REVIEW)
    text = _required_text(comments, "comments", "Say what is to be changed.", 5000)
    Comment.objects.create(report=report, author=user, text=text)
    record(report, "returned", {"comments": [None, text]})
    return save_valid(report, status=ReportStatus.DRAFT, submitted_at=None, issue_error="", **_NOT_APPROVED)


def approve_report(
    user: User, report: Report, *, password: str, acknowledged: Collection[str] = (), content_sha256: str = ""
) -> Report:
    """Give it its number, and have the compute worker issue it.

    `acknowledged` holds the key of each of `report.unverified_checks`.
    `content_sha256`, if given, is that of the content which the engineer read.
    """
    require(user, Role.ENGINEER)
    require_person(user)
    _require_approvable(user, report, content_sha256)
    if missing := [check for check in report.unverified_checks if check["key"] not in acknowledged]:
        named = "; ".join(f"{check['clause']} {check['text']} ({check['key']})" for check in missing[:5])
        raise InputError(f"Acknowledge each unverified check. {len(missing)} left: {named}", field="acknowledged")
    if not is_own_password(user, password):
        with acting_as(user):
            record(report, "gave a wrong password to approve")
        raise InputError("That is not your password.", field="password")
    read = report.content_sha256
    with acting_as(user), serialised():
        _require_approvable(user, report, read)
        number = report.number or numbering.next_number()  # it is printed; after a failure the report keeps it
        save_valid(report, number=number, approved_by=user, approved_at=timezone.now(), issue_error="")
        enqueue_on_commit("labsys.reports.tasks.issue", report.pk, queue=COMPUTE_QUEUE)
    return report


def issue_report(report_id: int) -> None:
    """Render, seal and issue an approved report. If that fails, it goes back to the engineers with the reason.

    This is the compute worker's part. It is safe to call twice, at any moment.
    """
    waiting = Report.objects.filter(pk=report_id, status=ReportStatus.IN_REVIEW, approved_at__isnull=False)
    with serialised():
        report = waiting.first()
        if report is None or report.approved_by is None:
            return
        waiting.update(issue_attempts=report.issue_attempts + 1)
    approver, same_approval = report.approved_by, waiting.filter(approved_at=report.approved_at)
    try:
        if report.issue_attempts >= _MOST_ATTEMPTS:
            raise InputError(f"The compute worker ended {_MOST_ATTEMPTS} times while it made the PDF. See its log.")
        now = timezone.now()
        content = issued_content(report, approver, now)
        files = issued_files(report, content)
        with acting_as(approver), serialised():
            if still := same_approval.first():
                _require_up_to_date(still)
                _issue(still, files, content=content, issued_at=now)
        return
    except InputError as error:
        reason = str(error)
    except (OperationalError, InterfaceError):  # the database is away; the sweep will ask again
        raise
    except Exception as error:
        logger.exception("Issuing %s broke", report)
        reason = f"Making the PDF broke ({type(error).__name__}: {error})."
    with serialised():
        if still := same_approval.first():
            save_valid(still, issue_error=reason, **_NOT_APPROVED)


def revise_report(user: User, report: Report, reason: str) -> Report:
    """Draft the next revision. The report stays valid until that one is issued."""
    require(user, Role.TECHNICIAN)
    _require_revisable(report)
    revision = Report(
        **{name: getattr(report, name) for name in ("campaign", "run", "number", "customer", "remarks", "place")},
        replaces=report,
        revision_reason=_required_text(reason, "reason", "Say why the report must be corrected.", 2000),
        drafted_by=user,
    )
    changes = _built(revision)
    with acting_as(user), serialised():
        _require_revisable(report)
        return _store(revision, changes)


@use_case(Role.TECHNICIAN)
def discard_revision(user: User, revision: Report) -> Report:
    """Drop a revision that is still a draft. Returns the report that it would have replaced."""
    _require_status(revision, "discarded", ReportStatus.DRAFT)
    if revision.replaces is None:
        raise Conflict(f"{revision} is not a revision.")
    record(revision, "discarded")
    revision.delete()
    return revision.replaces


@use_case(Role.ENGINEER)
def withdraw_report(user: User, report: Report, reason: str) -> Report:
    _require_status(report, "withdrawn", ReportStatus.ISSUED)
    text = _required_text(reason, "reason", "Say why the report is withdrawn.", 2000)
    return save_valid(report, status=ReportStatus.WITHDRAWN, withdrawal_reason=text)


@use_case(Role.ADMINISTRATOR)
def state_last_numbers(user: User, references: Collection[str]) -> None:
    """Say which report numbers the original lab gave out after the backup, so that approvals can go on."""
    if not NumberHold.objects.exists():
        raise Conflict("The last report number has been stated already.")
    numbering.release_hold(references)


def bars_to_approval(user: User, report: Report) -> str:
    """Why the four-eyes rule keeps this engineer from approving; empty if it does not."""
    evaluations = report.evaluations.select_related("run__started_by").defer("document", "terms")
    if Lab.get().tester_may_approve or not any(testers_of(each).include(user) for each in evaluations):
        return ""
    return (
        "You did this test, or supplied, corrected or evaluated its data, so another engineer must approve its report."
    )


def _built(report: Report) -> dict[str, Any]:
    """Return a report's fields as they are to be now, and under "serials" the serial numbers that it prints."""
    report.revision = numbering.next_revision(report.replaces) if report.replaces else 1
    scope = scope_of(report.subject)
    built = build(report, scope)
    return {
        "revision": report.revision,
        "content": built.content,
        "warnings": built.warnings,
        "serials": built.serials,
        "basis": scope.basis,
        "title": f"{built.content['subject']}: {built.content['serials']}",
        "verdict": scope.verdict,
        "simulated": scope.simulated,
    }


def _store(report: Report, changes: dict[str, Any]) -> Report:
    save_valid(report, **{name: value for name, value in changes.items() if name != "serials"})
    report.evaluations.set(report.basis["evaluations"])
    report.serials.all().delete()
    PrintedSerial.objects.bulk_create(
        PrintedSerial(report=report, sample_id=pk, serial=s) for pk, s in changes["serials"]
    )
    return report


def _rebuild(user: User, report: Report, **changes: Any) -> Report:
    _require_status(report, "changed or submitted", ReportStatus.DRAFT)
    read_at = report.updated_at
    for name, value in changes.items():
        setattr(report, name, value)
    changes.update(_built(report))
    if report.status == ReportStatus.IN_REVIEW:  # later a number would be taken, and wait for the font
        require_fonts(changes["content"])
    with acting_as(user), serialised():
        _require_status(report, "changed or submitted", ReportStatus.DRAFT)
        if report.updated_at != read_at:
            raise Conflict(f"Someone else has just changed {report}. Look at it, then try again.")
        return _store(report, changes)


def _issue(report: Report, files: dict[str, bytes], **changes: Any) -> None:
    IssuedFile.objects.bulk_create(IssuedFile(report=report, name=name, data=data) for name, data in files.items())
    pdf_sha256 = hashlib.sha256(files["report.pdf"]).hexdigest()
    save_valid(report, status=ReportStatus.ISSUED, pdf_sha256=pdf_sha256, **changes)
    if checks := report.unverified_checks:
        record(report, "acknowledged unverified checks", {c["key"]: [None, c["text"]] for c in checks})
    if report.replaces and report.replaces.status == ReportStatus.ISSUED:
        save_valid(report.replaces, status=ReportStatus.SUPERSEDED)
    publish(
        EventType.REPORT_ISSUED,
        {
            "report": report.pk,
            "number": report.number,
            "revision": report.revision,
            "replaces": report.replaces_id,
            "run": report.run_id,
            "campaign": report.campaign_id,
            "campaign_external_id": report.campaign.external_id,
            "verdict": report.verdict,
            "simulated": report.simulated,
            "pdf_sha256": pdf_sha256,
        },
    )


def _require_status(report: Report, verb: str, *allowed: ReportStatus) -> None:
    report.refresh_from_db()
    if report.status not in allowed:
        state = "a draft" if report.status == ReportStatus.DRAFT else report.get_status_display().lower()
        raise Conflict(f"{report} is {state}, so it cannot be {verb}.")


def _require_approvable(user: User, report: Report, content_sha256: str) -> None:
    _require_status(report, "approved", ReportStatus.IN_REVIEW)
    if report.is_being_sealed:
        raise Conflict(f"{report} is approved already, and is being sealed.")
    numbering.require_no_hold()
    if bar := bars_to_approval(user, report):
        raise PermissionDenied(bar)
    _require_up_to_date(report)
    if content_sha256 and content_sha256 != report.content_sha256:
        raise Conflict("The report has changed since you opened it. Read it again.")


def _require_up_to_date(report: Report) -> None:
    if change := what_changed(report):
        raise Conflict(f"{change} Return the report, so that it is drafted again.")


def _require_revisable(report: Report) -> None:
    _require_status(report, "revised", ReportStatus.ISSUED, ReportStatus.WITHDRAWN)
    if later := Report.objects.filter(replaces=report).first():
        state = "is being prepared" if later.status in OPEN else "has been issued"
        raise Conflict(f"Revision {later.revision} of {report} {state} already.")


def _required_text(text: str, field: str, question: str, longest: int) -> str:
    if not text.strip():
        raise InputError(question, field=field)
    if len(text) > longest:
        raise InputError(f"Use at most {longest} characters, not {len(text)}.", field=field)
    return text.strip()
