"""A report's way from draft to issue and beyond.

Building content and rendering are slow, so the functions that do either check the role themselves and take the lab's
lock only to store the outcome. Do not call them inside `serialised()`.
"""

import hashlib
from collections.abc import Collection
from typing import Any

from django.core.exceptions import PermissionDenied
from django.utils import timezone

from labsys.accounts.models import User
from labsys.accounts.passwords import is_own_password
from labsys.accounts.use_cases import require_person
from labsys.audit.models import record
from labsys.campaigns.models import Campaign
from labsys.core.models import Lab
from labsys.core.roles import Role, require
from labsys.core.use_cases import Conflict, acting_as, save_valid, serialised, use_case
from labsys.events.models import EventType
from labsys.events.publishing import publish
from labsys.reports.content import content_of
from labsys.reports.issuing import issued_content, issued_files, next_number
from labsys.reports.models import OPEN, Comment, IssuedFile, Report, ReportStatus
from labsys.reports.scope import reports_on, scope_of, what_changed
from labsys.runs.models import Run
from procedures.errors import InputError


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


def edit_report(user: User, report: Report, *, customer: str, remarks: str) -> Report:
    """Set the only texts that are the report's own. An empty `customer` keeps the one that the runs froze."""
    require(user, Role.TECHNICIAN)
    return _rebuild(user, report, customer=customer.strip(), remarks=remarks.strip())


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
    return save_valid(report, status=ReportStatus.DRAFT, submitted_at=None)


def approve_report(
    user: User, report: Report, *, password: str, acknowledged: Collection[str] = (), content_sha256: str = ""
) -> Report:
    """Issue it. `acknowledged` holds the key of each of `report.unverified_checks`.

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
    with acting_as(user):
        with serialised():  # the number is printed, so it is reserved first; after a failure the report keeps it
            _require_approvable(user, report, read)
            save_valid(report, number=report.number or next_number())
        now = timezone.now()
        content = issued_content(report, user, now)
        files = issued_files(report, content)
        with serialised():
            _require_approvable(user, report, read)
            _issue(user, report, files, content=content, issued_at=now)
    return report


def revise_report(user: User, report: Report, reason: str) -> Report:
    """Draft the next revision. The report stays valid until that one is issued."""
    require(user, Role.TECHNICIAN)
    _require_revisable(report)
    revision = Report(
        **{name: getattr(report, name) for name in ("campaign", "run", "number", "customer", "remarks")},
        revision=report.revision + 1,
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


def bars_to_approval(user: User, report: Report) -> str:
    """Why the four-eyes rule keeps this engineer from approving; empty if it does not."""
    if Lab.get().tester_may_approve or not report.evaluations.filter(run__started_by=user).exists():
        return ""
    return "You did this test, so another engineer must approve its report."


def _built(report: Report) -> dict[str, Any]:
    scope = scope_of(report.subject)
    content = content_of(report, scope)
    title = f"{content['subject']}: {content['serials']}"
    return {
        "content": content,
        "basis": scope.basis,
        "title": title,
        "verdict": scope.verdict,
        "simulated": scope.simulated,
    }


def _store(report: Report, changes: dict[str, Any]) -> Report:
    save_valid(report, **changes)
    report.evaluations.set(report.basis["evaluations"])
    return report


def _rebuild(user: User, report: Report, **changes: Any) -> Report:
    _require_status(report, "changed or submitted", ReportStatus.DRAFT)
    read_at = report.updated_at
    for name, value in changes.items():
        setattr(report, name, value)
    changes.update(_built(report))
    with acting_as(user), serialised():
        _require_status(report, "changed or submitted", ReportStatus.DRAFT)
        if report.updated_at != read_at:
            raise Conflict(f"Someone else has just changed {report}. Look at it, then try again.")
        return _store(report, changes)


def _issue(user: User, report: Report, files: dict[str, bytes], **changes: Any) -> None:
    IssuedFile.objects.bulk_create(IssuedFile(report=report, name=name, data=data) for name, data in files.items())
    pdf_sha256 = hashlib.sha256(files["report.pdf"]).hexdigest()
    save_valid(report, status=ReportStatus.ISSUED, approved_by=user, pdf_sha256=pdf_sha256, **changes)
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
    if bar := bars_to_approval(user, report):
        raise PermissionDenied(bar)
    if change := what_changed(report):
        raise Conflict(f"{change} Return the report, so that it is drafted again.")
    if content_sha256 and content_sha256 != report.content_sha256:
        raise Conflict("The report has changed since you opened it. Read it again.")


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
