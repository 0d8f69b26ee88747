"""The demo lab in Chromium: every page, and the flows of a technician and an engineer."""

import re

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

pytestmark = pytest.mark.browser
expect.set_options(timeout=60_000)
PLOT = "document.querySelector('.series-plot .js-plotly-plot')"
SHOWN_S = f"{PLOT}.layout.xaxis.range[1] - {PLOT}.layout.xaxis.range[0]"
TABS = ("overview", "results", "checks", "curves", "analysis", "log", "files")
PAGES = [
    "/",
    "/?wall",
    "/runs/",
    "/runs/1/",
    *(f"/runs/16/?tab={tab}" for tab in TABS),
    "/runs/24/?tab=results",
    "/recordings/",
    "/runs/6/",
    "/runs/7/",
    "/runs/10/",
    "/start/",
    "/start/?sample=1",
    "/start/plan/?run=6",
    "/campaigns/",
    "/campaigns/1/",
    "/campaigns/1/edit/",
    "/campaigns/new/",
    "/compare/?run=1&run=3",
    "/search/?q=TUB",
    "/samples/",
    "/samples/1/",
    "/samples/new/",
    "/samples/labels/?sample=1",
    "/types/",
    "/types/1/",
    "/types/1/edit/",
    "/reports/",
    "/reports/1/",
    "/reports/2/",
    "/procedures/",
    "/procedures/7/",
    "/procedures/7/edit/",
    "/rigs/",
    "/rigs/1/",
    "/instruments/",
    "/cyclers/new/",
    "/runs/6/import/",
    "/audit/",
    "/lab/",
    "/users/",
    "/tokens/",
    "/manual/",
    "/manual/safety/",
    "/webhooks/",
    "/status/",
    "/account/",
]


@pytest.fixture(scope="module")
def demo(new_lab):
    lab = new_lab().start("--demo")
    yield lab
    assert lab.stop() == 0 and "Traceback" not in lab.log, lab.log


@pytest.fixture
def visit(demo, page, log_in):
    log_in(demo, "administrator", re.search(r"administrator +(\w+)", demo.log)[1])
    return lambda path: page.goto(demo.url + path)


def test_the_demo_opens_on_each_verdict_a_prompt_and_a_report_to_review(page, visit):
    expect(page.locator(".needs")).to_contain_text("Waiting: Rig 1")
    expect(page.locator(".needs")).to_contain_text("1 report waits")
    expect(page.locator(".tile").first).to_contain_text("Rig 1")
    expect(page.locator(".tile", has_text="Rig 2")).to_contain_text(
        re.compile(r"running.*endurance.*\d+\.\d{3} V", re.S)
    )
    visit("/runs/")
    assert {"pass", "fail", "invalid", "measured"} <= set(page.locator("tbody .badge").all_text_contents())
    assert len(set(re.findall(r"IEC \d+-\d", page.locator("tbody").inner_text()))) == 4
    page.get_by_label("Verdict").select_option("invalid")
    expect(page.locator("tbody tr")).to_have_count(1)


def test_a_violated_check_leads_to_its_spot_on_the_curve(page, visit):
    visit("/campaigns/")
    page.get_by_role("link", name="NiMH module capacity").click()
    link = page.locator("a.violation").first
    at_s = float(link.get_attribute("href").partition("#at=")[2])
    link.click()
    page.wait_for_function(f"() => {PLOT}?.layout.shapes.some((shape) => shape.x0 === {at_s} && shape.x1 === {at_s})")
    assert page.evaluate(SHOWN_S) <= 3600


def test_zooming_in_ends_at_single_samples(page, visit):
    visit("/runs/1/?tab=curves")
    expect(page.locator("[data-hint]")).to_contain_text("Thinned")
    page.get_by_role("link", name="Discharge 1").click()
    for _ in range(5):
        shown_s = page.evaluate(SHOWN_S)
        page.get_by_role("button", name="Zoom in").click()
        page.wait_for_function(f"() => {SHOWN_S} < {shown_s}")
    page.wait_for_function(f"() => {PLOT}.data[0].mode === 'lines+markers'")
    expect(page.locator("[data-hint]")).to_contain_text("Every sample")
    page.get_by_role("button", name="Whole run").click()
    expect(page.locator("[data-hint]")).to_contain_text("Thinned")


def test_a_dragged_zoom_stays_while_only_new_points_arrive(page, visit):
    page.get_by_role("link", name="Rig 4").click()
    page.wait_for_function(f"() => {PLOT}?.data?.[0].x.length > 5")
    box = page.locator(".nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 400, box["y"] + 50, steps=4)
    with page.expect_response(re.compile(r"curves/\?start=")):
        page.mouse.up()
    chosen, last_s = page.evaluate(f"[{PLOT}.layout.xaxis.range, {PLOT}.data[0].x.at(-1)]")
    with page.expect_response(re.compile(r"curves/\?after=")) as poll:
        page.wait_for_function(f"() => {PLOT}.data[0].x.at(-1) > {last_s}")
    assert page.evaluate(f"{PLOT}.layout.xaxis.range") == chosen
    assert all(time_s > chosen[1] for time_s in poll.value.json()["curves"]["voltage_v"]["t"])


def test_no_line_crosses_an_interruption(page, visit):
    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("link", name="Rig 3").click()
    page.wait_for_function(f"() => {PLOT}?.data?.[0].y.length > 2")
    assert None not in page.evaluate(f"{PLOT}.data[0].y")
    page.get_by_role("button", name="Pause").click()
    page.get_by_role("button", name="Resume").click()
    page.wait_for_function(f"() => {PLOT}?.data?.[0].y.includes(null)")


def test_an_endurance_test_shows_its_progress_and_a_forecast(page, visit):
    page.get_by_role("link", name="Rig 2").click()
    expect(page.locator("#summary")).to_contain_text("Forecast, not a result", timeout=120_000)
    expect(page.locator("#summary")).to_contain_text(re.compile(r"Cycles done\s*\d+ of 600.*Next check at", re.S))
    expect(page.locator("#summary .chart")).to_contain_text("End of life (80 %)")


def test_the_first_screen_has_verdict_reason_next_step_and_curve(page, visit):
    page.set_viewport_size({"width": 1440, "height": 900})
    visit("/runs/16/")
    verdict = page.get_by_role("region", name="Verdict")
    expect(verdict).to_contain_text(re.compile("invalid.*Discharge current.*What to do.*Next.*Test again", re.S))
    expect(verdict).to_be_in_viewport(ratio=1)
    expect(page.locator(".nsewdrag").first).to_be_in_viewport(ratio=1)
    page.get_by_role("link", name="Checks 1 violated").click()
    expect(page.get_by_text("Fully charged beforehand")).to_be_hidden()
    page.get_by_role("link", name="Show on the curve").click()
    page.wait_for_function(f"() => {PLOT}?.layout && {SHOWN_S} <= 3600")
    assert page.url.endswith("/runs/16/?tab=curves")


@pytest.mark.parametrize("run", [1, 10, 24])
def test_no_tab_of_a_run_opens_longer_than_2400_px(page, visit, run):
    page.set_viewport_size({"width": 1440, "height": 900})
    for tab in TABS:
        visit(f"/runs/{run}/?tab={tab}")
        expect(page.locator("#tabs [aria-current]")).to_contain_text(tab, ignore_case=True)
        expect(page.get_by_text("Analysing the recording")).to_have_count(0)
        expect(page.locator(":is(.chart, .series-plot):not(:has(.js-plotly-plot))")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollHeight") <= 2400, tab


def test_a_campaigns_runs_are_compared_with_mean_and_scatter(page, visit):
    visit("/campaigns/")
    page.get_by_role("link", name="Cell energy").click()
    page.get_by_role("link", name="Compare runs").click()
    expect(page.locator(".chart").first).to_contain_text("Mean of 3")
    expect(page.get_by_role("columnheader", name="Standard deviation")).to_be_visible()


def test_the_keyboard_finds_a_sample(page, visit):
    page.keyboard.type("/lib-0402\n")
    expect(page.get_by_role("heading", level=1)).to_have_text("LIB-0402")


def test_every_page_passes_axe_in_light_and_dark_and_fits_a_tablet(page, visit):
    faults = []
    for path in PAGES:
        assert visit(path).ok, path
        for scheme, width_px, rules in (("light", 1360, {}), ("dark", 820, {"runOnly": ["color-contrast"]})):
            page.emulate_media(color_scheme=scheme)
            page.set_viewport_size({"width": width_px, "height": 900})
            page.wait_for_selector(f"html[data-theme={scheme}]")
            found = Axe().run(page, options={"resultTypes": ["violations"], **rules}).response["violations"]
            faults += [(path, scheme, rule["id"], rule["nodes"][0]["html"][:120]) for rule in found]
        page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth", timeout=10_000)
    assert faults == []
