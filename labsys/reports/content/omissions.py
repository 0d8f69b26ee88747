"""What an assessor would miss in a report. Its authors are warned; the report is not held up."""

from collections.abc import Sequence

from labsys.reports.content.items import Item
from labsys.reports.models import Report
from labsys.reports.scope import Scope
from labsys.runs.models import RunSource


def warnings_for(report: Report, scope: Scope, items: Sequence[Item]) -> list[str]:
    def named(wanted: Sequence[Item]) -> str:
        serials = [item.now("serial") for item in wanted]
        return ", ".join(serials[:5]) + f" and {len(serials) - 5} more" * (len(serials) > 5)

    undated = [item for item in items if not item.sample.received_on]
    late = [item for item in items if item.received_too_late]
    unplaced = [run for run in scope.runs if run.source == RunSource.FILE and not (run.place or run.simulated)]
    found = (
        (not (report.customer or scope.customers), "No customer is stated."),
        (not scope.lab.address, "The lab has no address. An administrator enters it in the settings."),
        (unplaced and not report.place, "The place of testing is not stated for an imported test."),
        (undated, f"No date of receipt is recorded for {named(undated)}."),
        (late, f"The date of receipt of {named(late)} is after the test began, so it is not printed. Correct it."),
        (scope.shared_files, "A file is also the recording of another sample. Make sure that it belongs to this one."),
    )
    return [text for applies, text in found if applies]
