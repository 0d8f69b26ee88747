"""From an empty lab to a report, in Chromium, against the real server and workers."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.browser
expect.set_options(timeout=60_000)
POINTS = "() => document.querySelector('.js-plotly-plot')?.data?.[0].x.length ?? 0"


def test_a_technician_goes_from_a_new_battery_type_to_its_report(lab, page, log_in):
    lab.python("factories.user('technician'); factories.simulator(name='Bench A', speedup=12000)")
    log_in(lab, "technician")

    page.get_by_role("link", name="Enter a battery type").click()
    page.get_by_label("Maker", exact=False).first.fill("Example Works")
    page.get_by_label("Type designation").fill("12 V <i>200</i>")
    page.get_by_label("Chemistry").select_option("lead-acid")
    page.get_by_label("IEC 60254-1:").check()
    page.get_by_label("IEC 61982-1:").check()
    page.get_by_label("Cells in series").fill("6")
    page.get_by_label("Construction").select_option("vented")
    page.get_by_label("Nominal capacity CN").fill("-200")
    page.get_by_label("Rated capacity Cn", exact=True).fill("180")
    page.get_by_label("One-hour current I1").fill("115,5")
    page.get_by_label("Maximum discharge current Idmax").fill("400")
    page.get_by_label("Maximum charge current Icmax").fill("80")
    page.get_by_label("Lowest voltage per cell").fill("1,5")
    page.get_by_label("Highest temperature").fill("55")
    page.get_by_label("Charge method").select_option("iui")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("alert")).to_contain_text("Must be greater than 0")
    expect(page.get_by_label("One-hour current I1")).to_have_value("115,5")
    page.get_by_label("Nominal capacity CN").fill("200")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Example Works 12 V <i>200</i>")

    page.get_by_role("link", name="Register samples").click()
    page.get_by_label("Serial numbers").fill("SN-1")
    page.get_by_role("button", name="Register").click()
    page.get_by_role("link", name="Open a campaign").click()
    page.get_by_label("Charge retention").uncheck()
    page.get_by_label("High-rate discharge").uncheck()
    page.get_by_role("button", name="Open the campaign").click()
    page.get_by_role("link", name="Start Capacity on SN-1").click()
    expect(page.locator("#preview")).to_contain_text("Bench A is free")
    expect(page.locator(".outline")).to_contain_text("40 A")  # 200 Ah over 5 h
    page.get_by_label("I have checked all of the above").check()
    page.get_by_role("button", name="Start the test").click()

    page.evaluate("window.neverReloaded = true")
    expect(page.locator(".prompt")).to_contain_text("The output is off")
    assert page.evaluate("window.neverReloaded")
    page.locator(".prompt input[inputmode]").first.fill("1280")
    page.get_by_role("button", name="Confirm and continue").click()

    expect(page.get_by_role("button", name="Stop")).to_be_visible()
    page.evaluate("window.neverReloaded = true")
    page.wait_for_selector(".js-plotly-plot")
    before = page.evaluate(POINTS)
    expect(page.locator("#step")).to_contain_text(re.compile("Charge|Rest|Discharge"))
    expect(page.get_by_role("region", name="Verdict")).to_contain_text("met every requirement", timeout=180_000)
    assert page.evaluate("window.neverReloaded") and page.evaluate(POINTS) > before + 100
    assert page.locator(".ytitle, .y2title, .y3title").all_text_contents() == [
        "Voltage / V",
        "Current / A",
        "Temperature / °C",
    ]
    expect(page.locator(".reasons li", has_text="Ca reaches CN")).to_contain_text("met")
    page.set_viewport_size({"width": 800, "height": 1100})  # a tablet is turned
    page.wait_for_function("() => document.querySelector('.series-plot .main-svg').clientWidth < 800")
    assert page.get_by_role("region", name="Curves").bounding_box()["height"] > 450

    page.locator("#buttons").get_by_text("Report", exact=True).click()
    expect(page.locator("main")).to_contain_text(re.compile("simulated", re.IGNORECASE))
    with page.expect_download() as download:
        page.get_by_role("link", name=re.compile("PDF")).first.click()
    assert Path(download.value.path()).read_bytes().startswith(b"%PDF-")


def test_a_scanned_sample_is_started_paused_and_stopped(lab, page, log_in):
    lab.python(
        """
        ratings = {key: value for key, value in factories.LITHIUM.items() if key != "application"}
        factories.sample(factories.battery_type(ratings), serial="CELL-7")
        factories.simulator(name="Bench B", speedup=50)
        """
    )
    log_in(lab, "technician")
    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("link", name="Start a test").first.click()
    expect(page.get_by_label("Scan or type its serial number")).to_be_focused()
    page.keyboard.type("cell-7\n")
    page.get_by_role("link", name=re.compile(r"^Capacity §\s7\.3")).click()
    expect(page.locator("#preview")).to_contain_text("Application")  # the one rating that the type lacks
    page.get_by_label("Application").select_option("bev")
    page.get_by_label(re.compile("^Rig")).select_option(label="Bench B, simulated at 50×")
    expect(page.locator(".outline")).to_contain_text("20 A")  # 60 Ah over 3 h
    expect(page.locator("#preview")).to_contain_text("Bench B is free")
    page.get_by_label("I have checked all of the above").check()
    page.get_by_role("button", name="Start the test").click()

    expect(page.locator("#badges")).to_contain_text("running")
    page.get_by_role("button", name="Pause").click()
    page.get_by_role("button", name="Resume").click()
    expect(page.locator("#badges")).to_contain_text("running")
    page.get_by_role("button", name="Stop").click()
    expect(page.locator("#badges")).to_have_text(re.compile(r"stopped\s+incomplete\s+simulated"))
