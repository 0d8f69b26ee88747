import pytest

from labsys.reports.models import Report
from labsys.reports.use_cases import draft_report, edit_report, revise_report, submit_report, withdraw_report
from tests.support import factories
from tests.support.factories import PASSWORD, user
from tests.support.reports import approve, issued_report, measured_run, submitted_report

pytestmark = [pytest.mark.django_db, pytest.mark.usefixtures("blank_plots")]


def test_one_click_leads_from_a_run_to_its_report_and_one_more_to_the_pdf(client):
    run = measured_run()
    client.force_login(user())
    assert f'action="/runs/{run.pk}/report/"' in client.get(run.get_absolute_url()).text
    page = client.post(f"/runs/{run.pk}/report/", follow=True)
    report = Report.objects.get()
    assert "Actual capacity Ca: 208 Ah" in page.text
    assert b"<svg" in client.get(f"/reports/{report.pk}/figures/1.svg").content
    assert client.get(f"/reports/{report.pk}/figures/0.svg").status_code == 404
    pdf = client.get(f"/reports/{report.pk}/pdf/")
    assert pdf.content.startswith(b"%PDF")
    assert pdf["Content-Disposition"] == f'attachment; filename="draft-report-{report.pk}.pdf"'
    assert "once it is issued" in client.get(f"/reports/{report.pk}/bundle/", follow=True).text


def test_a_viewer_reads_reports_and_changes_none(client):
    report = submitted_report()
    client.force_login(user("viewer"))
    assert f'href="/reports/{report.pk}/">Report' in client.get(report.run.get_absolute_url()).text
    assert "Waiting for review" in client.get("/reports/").text
    assert "Approve and issue" not in client.get(report.get_absolute_url()).text
    for action in ("edit", "submit", "return", "approve", "revise", "discard", "withdraw"):
        assert client.post(f"/reports/{report.pk}/{action}/").status_code == 403


def test_a_campaign_without_results_says_why_it_has_no_report(client):
    campaign = factories.campaign()
    client.force_login(user())
    assert "has ended with a verdict yet" in client.post(f"/campaigns/{campaign.pk}/report/", follow=True).text


def test_a_wrong_password_keeps_the_ticks(client):
    report = submitted_report(measured_run(charged=False))
    keys = [check["key"] for check in report.unverified_checks]
    client.force_login(user("engineer"))
    form = {"acknowledged": keys, "content_sha256": report.content_sha256}
    page = client.post(f"/reports/{report.pk}/approve/", {**form, "password": "guess"})
    assert "That is not your password" in page.text
    assert page.text.count(" checked>") == len(keys)
    page = client.post(f"/reports/{report.pk}/approve/", {**form, "password": PASSWORD}, follow=True)
    assert "is issued" in page.text


def test_only_a_revision_can_be_discarded(client):
    first = draft_report(user(), measured_run())
    client.force_login(user())
    assert "is not a revision" in client.post(f"/reports/{first.pk}/discard/", follow=True).text
    revision = revise_report(user(), approve(submit_report(user(), first)), "By mistake")
    assert client.post(f"/reports/{revision.pk}/discard/").url == first.get_absolute_url()
    assert list(Report.objects.values_list("status", flat=True)) == ["issued"]


def test_what_users_type_stays_text(client):
    report = edit_report(user(), draft_report(user(), measured_run()), customer="<i>A</i>", remarks="<i>B</i>")
    client.force_login(user())
    page = client.get(report.get_absolute_url()).text
    assert "<i>" not in page and "&lt;i&gt;A" in page and "&lt;i&gt;B" in page


def test_the_public_page_tells_the_status_and_nothing_else(client):
    first = issued_report()
    second = revise_report(user(), first, "Secret reason")
    page = client.get(f"/check/{first.token}/").text
    assert "Valid." in page
    assert not any(text in page for text in (first.run.sample.serial, "pass", "208", "engineer", "Secret"))
    assert client.get(f"/check/{second.token}/").status_code == client.get("/check/guess/").status_code == 404
    withdraw_report(user("engineer"), approve(submit_report(user(), second)), "Secret reason")
    assert "Superseded." in client.get(f"/check/{first.token}/").text
    page = client.get(f"/check/{second.token}/").text
    assert "Withdrawn." in page and "Secret" not in page
    assert client.get(f"/reports/{first.pk}/pdf/").url.startswith("/login/")


def test_a_report_is_withdrawn_only_with_a_reason(client):
    report = issued_report()
    client.force_login(user("engineer"))
    client.post(f"/reports/{report.pk}/withdraw/", {"reason": ""})
    assert Report.objects.get().status == "issued"
    client.post(f"/reports/{report.pk}/withdraw/", {"reason": "The shunt was out of tolerance."})
    assert Report.objects.get().status == "withdrawn"
