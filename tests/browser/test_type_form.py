"""The battery type's form shows only the fields that the chemistry and the standards need."""

import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.browser
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def technician(lab):
    return lab.python("result = factories.user('technician').username")


@pytest.fixture
def open_form(lab, page, log_in, technician):
    log_in(lab, technician)
    return lambda path: page.goto(lab.url + path)


def shown(page):
    return set(page.locator("#ratings .fields :is(input, select):visible").evaluate_all("all => all.map(e => e.name)"))


def test_it_asks_for_chemistry_and_standard_and_then_for_what_those_need(page, open_form):
    open_form("/types/new/")
    assert shown(page) == {"maker", "name", "chemistry"}
    page.get_by_label("Chemistry").select_option("lead-acid")
    assert shown(page) == {"maker", "name", "chemistry", "standards", "show_all"}
    expect(page.get_by_label("IEC 62660-1:")).to_be_hidden()
    page.get_by_label("IEC 60254-1:").check()
    assert {"construction", "nominal_capacity_ah", "one_hour_current_a", "max_temperature_c"} <= shown(page)
    assert not {"application", "rated_capacity_ah", "high_current_a", "max_power_w"} & shown(page)

    page.get_by_label("Chemistry").select_option("li-ion")
    page.get_by_label("IEC 62660-1:").check()
    page.get_by_label("IEC 61982-2:").check()
    assert {"application", "rated_capacity_ah", "high_current_a"} <= shown(page)
    assert not {"construction", "nominal_capacity_ah", "charge_factor"} & shown(page)
    expect(page.locator("[name=charge_method] option:enabled")).to_have_text(["The chemistry's usual", "CC-CV"])
    page.get_by_text("The maker's own charge stages").click()
    expect(page.get_by_role("columnheader", name="End below this current")).to_be_visible()
    expect(page.get_by_text("steady for 2 h")).to_be_hidden()
    page.get_by_label("Show every rating").check()
    assert {"construction", "nominal_capacity_ah", "charge_factor"} <= shown(page)


def test_a_wrong_value_stays_in_view_with_its_error_when_its_standard_is_unticked(page, open_form):
    open_form("/types/new/")
    page.get_by_label("Chemistry").select_option("lead-acid")
    page.get_by_label("IEC 60254-1:").check()
    page.get_by_label("IEC 61982-2:").check()
    page.get_by_label("High pulse current Idh").fill("many")
    page.get_by_label("IEC 61982-2:").uncheck()
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#id_high_current_a_error")).to_be_visible()
    expect(page.get_by_label("IEC 60254-1:")).to_be_checked()
    assert "low_current_a" not in shown(page)


@pytest.mark.parametrize(
    "charge_method", ["iui", [{"mode": "current", "current_a": 5, "max_duration_h": 9, "until_steady": True}]]
)
def test_stored_ratings_that_do_not_fit_the_chemistry_are_shown_and_kept(lab, page, open_form, charge_method):
    odd = {"cells": 2, "monobloc": True, "construction": "vrla", "charge_factor": 1.1, "charge_method": charge_method}
    ratings, types = {"chemistry": "li-ion", **odd}, "factories.BatteryType.objects"
    pk = lab.python(f"result = {types}.create(maker='Works', name='{len(charge_method)}', ratings={ratings}).pk")
    open_form(f"/types/{pk}/edit/")
    assert odd.keys() - {"charge_method"} <= shown(page)
    expect(page.get_by_text("steady for 2 h")).to_be_visible(visible=charge_method != "iui")
    page.get_by_label("Type designation").fill(f"Renamed {pk}")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("heading", name="Declared by the maker")).to_be_visible()
    assert lab.python(f"result = {types}.get(name='Renamed {pk}').ratings") == ratings
