import pytest
from django.utils import timezone

from labsys.core.use_cases import Conflict
from labsys.reports.models import NumberHold, Report
from labsys.reports.numbering import hold_numbers
from labsys.reports.scope import what_changed
from labsys.reports.use_cases import issue_report, return_report, state_last_numbers, submit_report
from procedures.errors import InputError
from tests.labsys.reports.support import revised
from tests.labsys.reports.test_sealing import approved
from tests.support.factories import user
from tests.support.reports import approve, issued_report, submitted_report

pytestmark = [pytest.mark.django_db, pytest.mark.usefixtures("blank_plots")]
YEAR = timezone.localdate().year


def test_after_a_restore_nothing_is_approved_until_an_administrator_states_the_last_number(client):
    report = submitted_report()
    hold_numbers(timezone.now())
    with pytest.raises(Conflict, match="restored"):
        approve(report)
    client.force_login(user("administrator"))
    page = client.get(report.get_absolute_url()).text
    assert "/reports/numbers/" in page and "Approve and issue" not in page
    client.post("/reports/numbers/", {"references": f"{YEAR - 1}-0200, {YEAR}-0015"})
    assert approve(report).number == f"{YEAR}-0016"


@pytest.mark.parametrize("stated", [[], ["soon"], ["2999-0001"], [f"{YEAR}-0001"], ["9" * 30], ["١٢"]], ids=str)
def test_a_number_that_cannot_be_the_last_is_refused(stated):
    Report.objects.filter(pk=submitted_report().pk).update(status="issued", number=f"{YEAR}-0002")
    hold_numbers(timezone.now())
    with pytest.raises(InputError):
        state_last_numbers(user("administrator"), stated)
    assert NumberHold.objects.exists()


def test_an_approval_that_the_backup_caught_under_way_loses_its_number():
    report = approved()
    hold_numbers(timezone.now())
    issue_report(report.pk)
    assert Report.objects.get().status == "in-review"
    state_last_numbers(user("administrator"), ["none"])
    assert approve(report).number == f"{YEAR}-0002"


def test_a_revision_that_was_lost_is_not_numbered_again_and_supersedes_its_report(client):
    first = issued_report()
    revision = revised(first)
    hold_numbers(timezone.now())
    state_last_numbers(user("administrator"), [f"{first.number}-R2"])
    assert "Superseded" in client.get(f"/check/{first.token}/").text
    assert "was given out" in what_changed(revision)
    approve(submit_report(user(), return_report(user("engineer"), revision, "Number it again.")))
    assert revision.reference == f"{first.number}-R3" and f"and {first.number}-R2" in revision.content["replaces"]


def test_the_code_of_a_report_that_was_lost_tells_the_customer_what_to_do(client):
    response = client.get("/check/not-on-record/")
    assert response.status_code == 404 and "Ask the laboratory" in response.text and "rig board" not in response.text
