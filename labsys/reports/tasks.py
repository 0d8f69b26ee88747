import threading
from datetime import timedelta

from django.utils import timezone

from labsys.celery import COMPUTE_QUEUE, app, every
from labsys.reports.downloads import answer_draft_request
from labsys.reports.models import DraftPdf, Report, ReportStatus
from labsys.reports.use_cases import issue_report

SWEEP_PERIOD_S = 10
LOST_AFTER = timedelta(seconds=20)

_at_work: set[int] = set()
_lock = threading.Lock()


@app.task
def issue(report_id: int) -> None:
    """Issue a report, unless this process is already doing so: the sweep asks again while a long one is rendered."""
    with _lock:
        if report_id in _at_work:
            return
        _at_work.add(report_id)
    try:
        issue_report(report_id)
    finally:
        _at_work.discard(report_id)


@app.task
def render_draft(request_id: int) -> None:
    answer_draft_request(request_id)


@app.task
def sweep_approvals() -> None:
    """Ask again for issues that got lost, and drop the drafts' PDFs that nobody waits for any more."""
    now = timezone.now()
    owed = Report.objects.filter(status=ReportStatus.IN_REVIEW, approved_at__lt=now - LOST_AFTER)
    for report_id in owed.values_list("pk", flat=True):
        issue.apply_async([report_id], queue=COMPUTE_QUEUE, expires=4 * SWEEP_PERIOD_S)
    if (forgotten := DraftPdf.objects.filter(asked_at__lt=now - timedelta(hours=1))).exists():
        forgotten.delete()


every(SWEEP_PERIOD_S, sweep_approvals.name)
