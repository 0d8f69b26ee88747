"""Reports for tests, on short closed-form recordings."""

from labsys.reports.use_cases import approve_report, draft_report, issue_report, submit_report
from labsys.runs.models import Run
from tests.procedures.builders import Builder
from tests.support import factories


def capacity_recording(hours=5.2, amps=40.0, charged=True):
    """For `factories.LEAD`, whose CN is 200 Ah: 40 A for 5.2 h at 30 °C is 208 Ah, and a pass."""
    builder = Builder(cells=6, temperature_c=30)
    if charged:  # or else the charge and the rest are unverified
        builder.charge(20, hours=12).rest(hours=2)
    return builder.discharge(amps, hours=hours, volts=(2.05, 1.70), role="capacity").build()


def measured_run(run=None, **recording):
    """An evaluated run that counts as real."""
    run = factories.started_run(run)
    Run.objects.filter(pk=run.pk).update(simulated=False)
    run.refresh_from_db()
    return factories.finish(run, capacity_recording(**recording))


def submitted_report(subject=None):
    return submit_report(factories.user(), draft_report(factories.user(), subject or measured_run()))


def approve(report, engineer=None):
    """Approve it, and do the worker's part in this process."""
    keys = [check["key"] for check in report.unverified_checks]
    approve_report(engineer or factories.user("engineer"), report, password=factories.PASSWORD, acknowledged=keys)
    issue_report(report.pk)
    report.refresh_from_db()
    return report


def issued_report(subject=None):
    return approve(submitted_report(subject))
