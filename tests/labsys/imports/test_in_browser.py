"""From an upload to its verdict, in Chromium, against the real server and worker."""

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.labsys.imports.support import cycles, table

pytestmark = pytest.mark.browser
expect.set_options(timeout=60_000)


def test_a_technician_picks_one_of_two_tests_by_its_steps(lab, page, log_in, tmp_path):
    run_id = lab.python("from tests.labsys.imports.support import planned_run; result = planned_run().pk")
    (tmp_path / "two.csv").write_bytes(table(cycles(5.2, 4.5, 5.1)))
    log_in(lab, "technician")
    page.goto(f"{lab.url}/runs/{run_id}/import/")
    page.get_by_label("Choose files").set_input_files(tmp_path / "two.csv")
    page.get_by_role("button", name="the start of step 4").click()
    expect(page.locator("#steps").get_by_text("(left out)")).to_have_count(3)
    page.get_by_role("button", name="the end of step 6").click()
    expect(page.locator("#steps").get_by_text("(left out)")).to_have_count(6)
    expect(page.locator("[name=from_s]")).to_have_value("69120")  # 12 h, 2 h and 5.2 h
    expect(page.get_by_role("region", name="Provisional verdict").locator("dd").first).to_contain_text("180")
    assert not Axe().run(page).response["violations"]


def test_a_technician_uploads_corrects_and_gets_the_verdict(lab, page, log_in, tmp_path):
    run_id = lab.python("from tests.labsys.imports.support import planned_run; result = planned_run().pk")
    path = tmp_path / "logger.csv"
    path.write_bytes(table(cycles(4.5, 5.2, period_s=2), header="Time / s,Voltage / V,Shunt 7", probe=False))
    assert path.stat().st_size > 2**20  # more than any other page takes
    log_in(lab, "technician")
    page.goto(f"{lab.url}/runs/{run_id}/")
    page.get_by_role("link", name="Upload a file").click()
    page.get_by_label("Choose files").set_input_files(path)

    expect(page.get_by_role("alert")).to_contain_text("Not read.")
    page.get_by_label("Current column", exact=True).select_option("Shunt 7")
    page.get_by_role("button", name="Read again").click()
    preview = page.get_by_role("region", name="Provisional verdict")
    expect(preview).to_contain_text("no pilot cell temperature")
    page.locator("[name=initial_temperature_c]").fill("30")
    page.get_by_role("button", name="Update the preview").click()
    expect(preview).to_contain_text("180, 208")
    page.get_by_label("Role of step 3").select_option("not-counted")
    page.get_by_role("button", name="Apply the roles").click()
    expect(preview).to_contain_text("marked step 3 as not counting")
    expect(page.locator(".js-plotly-plot")).to_be_visible()
    assert not Axe().run(page).response["violations"]

    page.get_by_label("All of the above held").check()
    page.get_by_role("button", name="Evaluate").click()
    verdict = page.get_by_role("region", name="Verdict", exact=True)
    expect(verdict).to_contain_text("pass")
    expect(verdict).to_contain_text("208")
    page.get_by_role("link", name="Files", exact=True).click()
    expect(page.locator("#run-files")).to_contain_text("All results")
    with page.expect_download() as arriving:
        page.get_by_role("link", name="logger.csv").click()
    assert arriving.value.path().read_bytes() == path.read_bytes()
