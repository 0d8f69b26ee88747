from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
from django.core.exceptions import PermissionDenied
from django.db import IntegrityError, connection, transaction
from django.utils import timezone

from labsys.audit.models import AuditEntry
from labsys.core.models import Lab
from labsys.core.use_cases import Conflict
from labsys.events.models import Event
from labsys.reports import use_cases
from labsys.reports.downloads import report_bundle, report_pdf
from labsys.reports.models import IssuedFile, Report
from labsys.reports.use_cases import (
    approve_report,
    draft_report,
    edit_report,
    return_report,
    revise_report,
    submit_report,
    withdraw_report,
)
from labsys.runs.control import request_evaluation
from labsys.runs.evaluation import evaluate_run
from labsys.runs.models import Observation, Run
from labsys.samples.use_cases import save_battery_type, save_sample
from procedures.errors import InputError
from tests.support import factories
from tests.support.factories import PASSWORD, user
from tests.support.reports import approve, issued_report, measured_run, submitted_report

pytestmark = [pytest.mark.django_db, pytest.mark.usefixtures("blank_plots")]


def evaluate_again(run):
    request_evaluation(run)
    evaluate_run(run.pk)


def test_a_run_has_one_report_however_often_it_is_asked_for():
    run = measured_run()
    assert draft_report(user(), run) == draft_report(user(), run) == Report.objects.get()


def test_nothing_is_drafted_before_there_is_a_verdict():
    run = factories.started_run()
    with pytest.raises(Conflict, match="once it has ended"):
        draft_report(user(), run)
    with pytest.raises(Conflict, match="has ended with a verdict"):
        draft_report(user(), run.campaign)
    assert not Report.objects.exists()


def test_each_step_needs_its_role():
    report = submitted_report()
    for refused in (
        lambda: draft_report(user("viewer"), report.run),
        lambda: return_report(user(), report, "No"),
        lambda: approve(report, user("technician", "second")),
        lambda: withdraw_report(user(), report, "No"),
        lambda: revise_report(user("viewer"), report, "No"),
    ):
        with pytest.raises(PermissionDenied):
            refused()


def test_a_returned_report_takes_in_what_was_added_before_it_is_submitted_again():
    report = submitted_report()
    with pytest.raises(InputError, match="what is to be changed"):
        return_report(user("engineer"), report, " ")
    return_report(user("engineer"), report, "Was the lid cracked?")
    Observation.objects.create(sample=report.run.sample, run=report.run, text="The lid is cracked.", author=user())
    submit_report(user(), report)
    assert [comment.text for comment in report.comments.all()] == ["Was the lid cracked?"]
    assert "The lid is cracked." in str(report.content)
    assert "Was the lid" not in str(report.content)


def test_approval_numbers_the_report_and_publishes_it():
    report = issued_report()
    assert (report.status, report.number) == ("issued", f"{timezone.now().year}-0001")
    assert report.content["statement"].startswith("The items tested conform")
    assert Event.objects.get(type="report.issued").data["pdf_sha256"] == report.pdf_sha256
    entry = AuditEntry.objects.filter(object_type="reports.report").last()
    assert (entry.actor, entry.changes["status"]) == ("engineer", ["in-review", "issued"])


def test_approval_needs_the_password_and_each_unverified_check():
    report = submitted_report(measured_run(charged=False))
    keys = [check["key"] for check in report.unverified_checks]
    assert len(keys) >= 2
    with pytest.raises(InputError, match="1 left"):
        approve_report(user("engineer"), report, password=PASSWORD, acknowledged=keys[1:])
    with pytest.raises(InputError, match="not your password"):
        approve_report(user("engineer"), report, password="guess", acknowledged=keys)
    assert Report.objects.values_list("status", "number").get() == ("in-review", "")
    approve(report)
    assert list(AuditEntry.objects.get(action="acknowledged unverified checks").changes) == keys


def test_the_tester_approves_only_where_the_lab_allows_it():
    run = measured_run()
    Run.objects.update(started_by=user("engineer"))
    report = submitted_report(run.campaign)
    with pytest.raises(PermissionDenied, match="another engineer"):
        approve(report)
    Lab.objects.update_or_create(pk=1, defaults={"tester_may_approve": True})
    assert approve(report).status == "issued"


@pytest.mark.parametrize(("recording", "verdict"), [({"amps": 42}, "invalid"), ({"hours": 4.6}, "incomplete")])
def test_an_invalid_or_incomplete_run_is_never_issued_as_conforming(recording, verdict, pages_of):
    report = issued_report(measured_run(**recording))
    first_page = pages_of(report_pdf(report))[0]
    assert report.verdict == verdict
    assert "No statement of conformity" in first_page
    assert "PASS" not in first_page


def test_a_campaign_with_a_sample_still_to_test_is_incomplete():
    kind = factories.battery_type()
    campaign = factories.campaign(samples=[factories.sample(kind), factories.sample(kind)])
    measured_run(campaign.runs.first())
    report = draft_report(user(), campaign)
    assert report.verdict == "incomplete"
    assert [row[-1] for row in report.content["glance"][1]["rows"]] == ["pass", "open"]
    measured_run(campaign.runs.last())
    assert draft_report(user(), campaign).verdict == "pass"


def test_a_large_campaign_is_summed_up_by_test_on_the_first_page(pages_of):
    kind = factories.battery_type()
    campaign = factories.campaign(samples=[factories.sample(kind) for _ in range(16)])
    measured_run(campaign.runs.first())
    measured_run(campaign.runs.last(), hours=4)
    first_page, second_page, *_ = pages_of(report_pdf(draft_report(user(), campaign)))
    assert "Capacity 1 fail, 14 open, 1 pass FAIL" in first_page
    assert "Ca: 160 Ah FAIL" in second_page


def test_a_report_is_not_approved_once_its_run_has_been_evaluated_again():
    report = submitted_report()
    request_evaluation(report.run)
    with pytest.raises(Conflict, match="being evaluated"):
        approve(report)
    evaluate_run(report.run_id)
    with pytest.raises(Conflict, match="evaluated again"):
        approve(report)


def test_an_evaluation_that_lands_while_the_pdf_is_made_stops_the_approval(monkeypatch):
    report, make_files = submitted_report(), use_cases.issued_files

    def overtaken(*arguments):
        files = make_files(*arguments)
        evaluate_again(report.run)
        return files

    monkeypatch.setattr(use_cases, "issued_files", overtaken)
    assert "evaluated again" in approve(report).issue_error and report.approved_by is None
    assert not IssuedFile.objects.exists()
    assert not Event.objects.filter(type="report.issued").exists()


def test_an_engineer_approves_only_the_version_that_they_read():
    report = submitted_report()
    read = report.content_sha256
    return_report(user("administrator"), report, "Name the customer")
    submit_report(user(), edit_report(user(), report, customer="Example Motors", remarks=""))
    with pytest.raises(Conflict, match="changed since you opened"):
        approve_report(user("engineer"), report, password=PASSWORD, content_sha256=read)


def test_later_edits_change_nothing_issued():
    report = issued_report()
    before = (report.content, report_pdf(report), b"".join(report_bundle(report)))
    sample = report.run.sample
    save_battery_type(user("engineer"), sample.battery_type, ratings={**factories.LEAD, "nominal_capacity_ah": 250})
    save_sample(user("engineer"), sample, serial="Another")
    Lab.objects.update_or_create(pk=1, defaults={"name": "Another lab"})
    evaluate_again(report.run)
    report = draft_report(user(), report.run)
    assert (report.content, report_pdf(report), b"".join(report_bundle(report))) == before
    with pytest.raises(Conflict, match="is issued"):
        edit_report(user(), report, customer="", remarks="Late")
    with pytest.raises(IntegrityError, match="append-only"), transaction.atomic():
        IssuedFile.objects.update(data=b"")
    revision = revise_report(user(), report, "New name")
    assert (revision.verdict, "250" in str(revision.content["sections"][0])) == ("pass", False)


def test_a_revision_supersedes_its_report_only_once_it_is_issued(pages_of):
    first = issued_report()
    second = revise_report(user(), first, "Wrong address")
    with pytest.raises(Conflict, match="being prepared"):
        revise_report(user(), first, "Again")
    assert first.status == "issued"
    approve(submit_report(user(), second))
    first.refresh_from_db()
    assert (first.status, second.reference) == ("superseded", f"{first.number}-R2")
    assert f"replaces report {first.number} of {timezone.localdate()}. Reason: Wrong" in pages_of(report_pdf(second))[0]


def test_a_withdrawn_report_stays_withdrawn_when_it_is_revised():
    first = withdraw_report(user("engineer"), issued_report(), "The shunt was faulty")
    approve(submit_report(user(), revise_report(user(), first, "Shunt checked")))
    assert list(Report.objects.order_by("revision").values_list("status", flat=True)) == ["withdrawn", "issued"]


@pytest.mark.django_db(transaction=True)
def test_concurrent_approvals_give_each_report_one_number():
    ids, engineer = [submitted_report().pk for _ in range(3)], user("engineer")
    start = Barrier(4)

    def attempt(pk):
        try:
            report = Report.objects.get(pk=pk)
            start.wait()
            return approve(report, engineer).number[-4:]
        except Conflict:
            return "refused"
        finally:
            connection.close()

    with ThreadPoolExecutor(4) as threads:
        assert sorted(threads.map(attempt, [*ids, ids[0]])) == ["0001", "0002", "0003", "refused"]
    assert Event.objects.filter(type="report.issued").count() == 3
