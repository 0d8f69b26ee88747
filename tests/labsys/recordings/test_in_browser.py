"""From an empty lab and an export to its curves and its verdict, against the real server and worker."""

import os
from pathlib import Path

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

pytestmark = pytest.mark.browser
expect.set_options(timeout=60_000)


def export(folder):
    """Digatron's layout: a 3 Ah cell gives 2.73 Ah at 1 C. LABSYS_TEST_EXPORT may name a real file of such a test."""
    if real := os.environ.get("LABSYS_TEST_EXPORT"):
        return Path(real)
    lines = [
        "Measurement ID,7",
        "Battery Name,Cell_SN62A4",
        "",
        "Time Stamp,Step,Status,Prog Time,Voltage,Current,Temperature,",
    ]
    lines.append(",,,,[V],[A],[C],")
    for second in range(0, 3900, 6):
        step, status, amps = (1, "PAU", 0) if second <= 60 else (2, "DCH", -3) if second <= 3336 else (3, "PAU", 0)
        volts = {1: 4.19, 2: 4.1 - 1.3 * (second - 60) / 3276, 3: 3.05}[step]
        clock = f"{second // 60 % 60:02}:{second % 60:02}"
        stamp = f"10/28/2024 {1 + second // 3600}:{clock} PM"
        lines.append(f"{stamp},{step},{status},0{second // 3600}:{clock}.000,{volts:.4f},{amps},25,")
    (path := folder / "capacity.csv").write_text("\n".join(lines) + "\n")
    return path


def test_two_clicks_to_the_curves_and_one_form_to_the_verdict(lab, page, log_in, tmp_path):
    lab.python("factories.user()")
    log_in(lab, "technician")
    page.get_by_role("link", name="Recordings").click()
    with page.expect_file_chooser() as choosing:
        page.get_by_label("Choose files").click()
    choosing.value.set_files(export(tmp_path))
    expect(page.locator(".series-plot .scatterlayer .trace").first).to_be_attached()
    expect(page.get_by_role("region", name="Suggestions")).to_contain_text("1 lithium-ion cell, about 2.7 Ah")
    expect(page.get_by_role("group", name="dQ/dV").locator(".trace").first).to_be_attached()
    assert not Axe().run(page).response["violations"]

    page.get_by_role("link", name="Evaluate as IEC 62660-1: Energy").click()
    expect(page.get_by_label("Serial number *")).to_have_value("SN62A4")
    page.get_by_label("Maker *").fill("Example Works")
    page.locator("[name=procedure]").select_option("iec62660-1-capacity")
    expect(page.locator("#verdict")).to_contain_text("At 25, 0 and 45 °C")
    expect(page.get_by_label("Maker *")).to_have_value("Example Works")
    for name, value in {"name": "Cell", "rated_capacity_ah": 3, "min_voltage_v": 2.8, "max_voltage_v": 4.2}.items():
        page.locator(f"[name={name}]").fill(str(value))
    page.get_by_label("Application").select_option("hev")
    page.get_by_label("that the maker declares").check()
    page.get_by_label("All of the above held").check()
    assert not Axe().run(page).response["violations"]
    page.get_by_role("button", name="Evaluate").click()
    expect(page.get_by_role("region", name="Verdict", exact=True)).to_contain_text("2.73")

    page.get_by_role("link", name="Analysis", exact=True).click()
    expect(page.locator("#analysis-steps tbody tr")).to_have_count(3)
    page.get_by_label("Cycles to overlay").fill("4")
    page.get_by_role("button", name="Show", exact=True).click()
    expect(page.get_by_role("alert")).to_contain_text("There is no cycle 4")
