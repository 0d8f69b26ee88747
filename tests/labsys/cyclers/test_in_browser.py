"""An administrator adds a cycler, and a technician starts, watches and stops a schedule, with a real worker."""

import pytest
from playwright.sync_api import expect

from tests.instruments.cyclers.support import emulated

pytestmark = pytest.mark.browser
expect.set_options(timeout=60_000)


def test_from_the_form_to_a_followed_recording(lab, page, log_in):
    lab.python('factories.user("administrator"); factories.user()')
    with emulated("maccor", channels=96, running=12, username="operator7", password="hunter2") as cycler:
        log_in(lab, "administrator")
        page.get_by_role("link", name="Cyclers").click()
        page.get_by_role("link", name="New cycler").click()
        page.get_by_label("Make").select_option("maccor")
        page.get_by_text("Maccor only").click()
        typed = {"name": "Hall 2", "address": "127.0.0.1", "port": str(cycler.port), "username": "operator7"}
        typed |= {"password": "hunter2", "channels": "93-96", "max_voltage_v": "5", "max_current_a": "10"}
        for key, text in typed.items():
            page.locator(f"#id_{key}").fill(text)
        page.get_by_role("button", name="Save").click()
        expect(page.get_by_role("link", name="12 running")).to_be_visible()

        log_in(lab, "technician")
        page.get_by_title("Channel 20: free").click()
        page.get_by_label("Schedule", exact=False).first.fill("Capacity")
        page.get_by_label("Test name").fill("SN4711 capacity")
        page.get_by_label("The battery is connected").check()
        page.get_by_role("button", name="Start on the cycler").click()
        page.get_by_role("link", name="SN4711 capacity").click()
        expect(page.get_by_text("Safety stays with the cycler.", exact=True)).to_be_visible()
        page.get_by_role("link", name="Open the channel").click()
        page.on("dialog", lambda dialog: dialog.accept())
        page.get_by_role("button", name="Stop").click()
        expect(page.get_by_role("heading", name="Start a stored schedule")).to_be_visible()
        assert not cycler.channel(19).state.is_under_way
    assert "hunter2" not in lab.log
