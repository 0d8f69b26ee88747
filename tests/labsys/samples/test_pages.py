import pytest
from django.core.exceptions import PermissionDenied

from labsys.samples.models import BatteryType, Sample
from labsys.samples.use_cases import register_samples
from tests.support import factories

pytestmark = pytest.mark.django_db
TYPE = {"maker": "Example Works", "name": "4 PzS", "chemistry": "lead-acid", "nominal_capacity_ah": "460,5"}


@pytest.fixture(autouse=True)
def technician(client):
    client.force_login(factories.user())


def test_a_type_is_saved_with_its_ratings(client):
    client.post("/types/new/", {**TYPE, "cells": "12", "charge_method": "iui"})
    expected = {"chemistry": "lead-acid", "cells": 12, "nominal_capacity_ah": 460.5, "charge_method": "iui"}
    assert BatteryType.objects.get().ratings == expected


def test_a_negative_rating_is_named_and_what_was_typed_stays(client):
    page = client.post("/types/new/", {**TYPE, "one_hour_current_a": "-3"})
    assert page.context["form"].errors == {"one_hour_current_a": ["Must be greater than 0, not -3.0"]}
    assert b'value="460,5"' in page.content
    assert not BatteryType.objects.exists()


def test_a_second_type_of_the_same_name_is_refused(client):
    client.post("/types/new/", TYPE)
    assert b"already has a battery type of that name" in client.post("/types/new/", TYPE).content
    assert BatteryType.objects.count() == 1


def test_charge_stages_and_current_tables_are_typed_as_rows(client):
    stage = {"mode": "voltage", "current_a": "40", "voltage_v": "2,4", "max_duration_h": "8"}
    limit = {"soc_pct": "50", "temperature_c": "0", "current_a": "90"}
    rows = {f"charge_method-1-{key}": text for key, text in stage.items()}
    rows |= {f"max_charge_current_a-0-{key}": text for key, text in limit.items()}
    client.post("/types/new/", {**TYPE, **rows})
    battery_type = BatteryType.objects.get()
    assert battery_type.ratings["max_charge_current_a"] == [{"soc_pct": 50, "temperature_c": 0, "current_a": 90}]
    assert [(s["mode"], s["voltage_v"]) for s in battery_type.ratings["charge_method"]] == [("voltage", 2.4)]
    assert "SOC 50 %, temperature 0 °C, current 90 A" in client.get(battery_type.get_absolute_url()).text
    assert 'value="2.4"' in client.get(f"/types/{battery_type.pk}/edit/").text


def test_a_half_filled_stage_is_refused(client):
    page = client.post("/types/new/", {**TYPE, "charge_method-0-current_a": "40"})
    assert "The table below has a fault." in page.text
    assert not BatteryType.objects.exists()


def register(client, battery_type, serials):
    data = {"battery_type": battery_type.pk, "serials": serials, "received_on": "2026-03-02"}
    return client.post("/samples/new/", data, follow=True)


def test_pasted_serials_are_registered_and_lead_to_their_labels(client):
    page = register(client, factories.battery_type(), "A 1\r\n\r\n <b>2 \tC3")
    assert sorted(Sample.objects.values_list("serial", flat=True)) == ["<b>2", "A 1", "C3"]
    assert page.text.count('alt="QR code') == 3 and "<b>2" not in page.text


@pytest.mark.parametrize(
    ("serials", "cause"),
    [
        ("N1\nOLD", "Already registered for this battery type: OLD"),
        ("N1\nN1", "more than once"),
        ("N1\n" + "x" * 101, "at most 100"),
    ],
)
def test_one_bad_serial_registers_none(client, serials, cause):
    battery_type = factories.sample(serial="OLD").battery_type
    assert cause in register(client, battery_type, serials).text
    assert Sample.objects.count() == 1


def test_mass_and_size_can_be_added_later(client):
    sample = factories.sample()
    typed = {"serial": "X", "battery_type": sample.battery_type_id, "received_on": ""}
    client.post(f"/samples/{sample.pk}/edit/", {**typed, "mass_kg": "0,88", "shape": "pouch"})
    sample.refresh_from_db()
    assert (sample.serial, sample.measurements) == ("X", {"mass_kg": 0.88, "shape": "pouch"})


def test_lists_search_sort_and_page(client):
    register_samples(factories.user(), factories.battery_type(), [f"K{n:02}" for n in range(52)] + ["Z"])
    second_page = client.get("/samples/", {"q": "k", "sort": "-serial", "page": 2}).context["listing"].page
    assert [sample.serial for sample in second_page] == ["K01", "K00"]
    assert client.get("/samples/", {"sort": "password", "page": "x", "type": "x"}).status_code == 200


def test_a_viewer_cannot_register():
    with pytest.raises(PermissionDenied):
        register_samples(factories.user("viewer"), factories.battery_type(), ["A"])


def test_a_wrong_battery_type_can_be_corrected_until_the_sample_is_in_a_campaign(client):
    fresh, tested = factories.sample(), factories.campaign().samples.get()
    right = factories.battery_type()
    for sample in (fresh, tested):
        typed = {"serial": sample.serial, "battery_type": right.pk}
        page = client.post(f"/samples/{sample.pk}/edit/", typed)
    assert "once the sample is in a campaign" in page.text
    assert list(right.samples.all()) == [fresh]
