import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from labsys.cli import main
from tests.support.factories import PASSWORD

pytestmark = pytest.mark.browser

FINISHED_CAMPAIGN = """
    from tests.support.reports import measured_run
    kind = factories.battery_type()
    campaign = factories.campaign(samples=[factories.sample(kind), factories.sample(kind)], customer="Exmaple Motors")
    measured_run(campaign.runs.first())
    measured_run(campaign.runs.last(), charged=False)
    factories.user("engineer")
    result = campaign.pk
"""


def test_a_campaign_is_reported_returned_approved_and_revised(lab, page, log_in, tmp_path, pages_of):
    def click(name, role="button"):
        page.get_by_role(role, name=name, exact=True).click()
        page.wait_for_load_state()

    def download(name):
        with page.expect_download() as arriving:
            page.get_by_role("link", name=name).click()
        arriving.value.save_as(path := tmp_path / arriving.value.suggested_filename)
        return path

    def open_from_the_queue():
        log_in(lab, "engineer")
        page.goto(f"{lab.url}/reports/")
        page.locator("#queue").get_by_role("link").click()
        page.wait_for_url("**/reports/*/")

    def approve():
        open_from_the_queue()
        expect(page.get_by_role("checkbox").first).to_be_visible()
        for box in page.get_by_role("checkbox").all():
            box.check()
        page.get_by_label("Your password").fill(PASSWORD)
        click("Approve and issue")
        expect(page.locator("h1")).to_contain_text("issued", ignore_case=True, timeout=60_000)

    campaign_url = f"{lab.url}/campaigns/{lab.python(FINISHED_CAMPAIGN)}/"
    log_in(lab, "technician")
    page.goto(campaign_url)
    click("Report")
    click("Submit for review")

    open_from_the_queue()
    assert Axe().run(page).violations_count == 0, Axe().run(page).generate_report()
    click("Return with comments", "link")
    page.get_by_label("Comments").fill("Say how the samples were stored.")
    click("Return")

    log_in(lab, "technician")
    page.goto(campaign_url)
    click("Report")
    expect(page.locator("#review")).to_contain_text("Say how the samples were stored.")
    click("Customer and remarks", "link")
    page.get_by_label("Remarks").fill("Stored at 20 °C.")
    click("Save")
    assert "NOT APPROVED" in pages_of(download("Download PDF").read_bytes())[0]  # the compute worker renders it
    click("Submit for review")

    approve()
    first_url, first_pdf = page.url, download("Download PDF").read_bytes()
    status_url = lab.url + page.get_by_role("link", name="Status page").get_attribute("href")
    assert "Stored at 20 °C." in pages_of(first_pdf)[-1]

    click("Revise", "link")
    page.get_by_label("Reason").fill("The customer's name was misspelt.")
    click("Draft the revision")
    click("Customer and remarks", "link")
    page.get_by_label("Customer").fill("Example Motors")
    click("Save")
    click("Submit for review")
    approve()
    front = pages_of(download("Download PDF").read_bytes())[0]
    assert all(text in front for text in ("-0001-R2", "Example Motors", "name was misspelt", "PASS"))
    fingerprint = page.locator("#review .mono").inner_text()
    assert main(["verify", str(download("Evidence bundle")), "--fingerprint", fingerprint]) == 0

    page.goto(first_url)
    assert download("Download PDF").read_bytes() == first_pdf
    page.context.clear_cookies()
    page.goto(status_url)
    expect(page.get_by_role("main")).to_contain_text("Superseded")
