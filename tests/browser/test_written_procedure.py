"""Writing, releasing and running a procedure in Chromium, against the real server and workers."""

import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.browser
expect.set_options(timeout=60_000)


def test_an_engineer_writes_releases_and_runs_a_procedure(lab, page, log_in):
    lab.python("""
        factories.user("engineer")
        factories.simulator(name="Bench A", speedup=5000)
        factories.sample(factories.battery_type(factories.LITHIUM, name="Cell 60"), serial="SN-1")
    """)
    log_in(lab, "engineer")
    page.get_by_role("link", name="Procedures").click()
    page.get_by_role("link", name="Write a procedure").click()
    editor = page.get_by_label("Text of the procedure")
    expect(page.locator("#preview")).to_contain_text("10 min")

    editor.fill("Title: Two pulses\nRepeat 2 times:")
    editor.press("Enter")
    editor.press_sequentially("Rest for 10 minutes\nDischarge at 2 for 6 minutes as pulse")
    expect(page.locator("#fault")).to_contain_text("Line 4: expected a unit")
    expect(page.locator(".text-with-numbers mark")).to_have_text("4")
    editor.fill(editor.input_value().replace("at 2 for", "at C/2 for") + "\nResult taken_ah = sum(pulse.discharge_ah)")
    page.get_by_label("Try it on").select_option(label="Example Works Cell 60")
    expect(page.locator("#preview")).to_contain_text("30.0 A")
    expect(page.locator("#preview")).to_contain_text("32 min")
    expect(page.locator("#preview .js-plotly-plot")).to_have_count(2)
    page.get_by_role("button", name="Save as a new revision").click()

    page.get_by_role("link", name="Edit").click()
    editor.fill(editor.input_value() + "Require taken_ah >= 5.9")
    page.get_by_role("button", name="Save as a new revision").click()
    expect(page.locator("ins")).to_have_text("Require taken_ah >= 5.9")
    page.get_by_role("button", name="Release revision 2").click()

    page.goto(f"{lab.url}/start/?serial=SN-1")
    page.get_by_role("link", name="Two pulses").click()
    expect(page.locator("#preview")).to_contain_text("Bench A is free")
    page.get_by_label("I have checked all of the above").check()
    page.get_by_role("button", name="Start the test").click()
    expect(page.locator("main")).to_contain_text("The battery met every requirement.")
    expect(page.get_by_role("link", name="revision 2")).to_be_visible()
