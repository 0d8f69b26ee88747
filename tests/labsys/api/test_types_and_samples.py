from datetime import timedelta

import pytest
from django.urls import reverse
from django.utils import timezone

from labsys.samples.models import BatteryType, Sample
from tests.support import factories
from tests.support.api import ORDER, fields_of

pytestmark = pytest.mark.django_db
LIMITS = {"max_voltage_v": 2.45, "max_temperature_c": 45, "max_discharge_current_a": 300}
RATINGS = {**factories.LEAD, **LIMITS}


def order(api, status=201, **changes):
    return api.post("work-orders/", {**ORDER, "external_id": "WO-X", **changes}, status)


def test_an_order_is_compared_only_on_the_ratings_that_it_states(api):
    factories.battery_type(external_id="PART-77")
    for number, ratings in enumerate([{"chemistry": "lead-acid", "nominal_capacity_ah": 200}, {"cells": 6}, {}]):
        order(api, external_id=f"WO-{number}", battery_type={"external_id": "PART-77", "ratings": ratings})
    for key, value in (("nominal_capacity_ah", 210), ("cells", 1)):
        stated = {"external_id": "PART-77", "ratings": {"chemistry": "lead-acid", key: value}}
        assert fields_of(order(api, 409, battery_type=stated)) == [f"battery_type.ratings.{key}"]
    new = {"maker": "M", "name": "N", "ratings": {"cells": 6}}
    assert fields_of(order(api, 400, battery_type=new)) == ["battery_type.ratings.chemistry"]


def test_a_patch_never_changes_the_cells_by_omission_and_says_what_it_removed(api):
    path = f"battery-types/{factories.battery_type(RATINGS).pk}/"
    ratings = {"chemistry": "lead-acid", "nominal_capacity_ah": 210}
    refusal = api.patch(path, {"ratings": ratings}, 400)
    assert fields_of(refusal) == ["ratings.cells"] and "merge-patch" in refusal["detail"]
    assert api.get(path)["ratings"] == RATINGS

    replaced = api.patch(path, {"ratings": {**ratings, "cells": 1}})
    assert replaced["ratings"] == {**ratings, "cells": 1} and "max_voltage_v" in replaced["warnings"][0]
    assert api.patch(path, {"ratings": ratings})["warnings"] == []


def test_a_merge_patch_changes_single_keys_and_null_removes_one(api):
    path = f"battery-types/{factories.battery_type(RATINGS, external_id='P').pk}/"
    changed = api.merge(path, {"ratings": {"nominal_capacity_ah": 210, "declared_cycles": None}, "external_id": None})
    kept = {key: value for key, value in RATINGS.items() if key != "declared_cycles"}
    assert (changed["ratings"], changed["external_id"]) == ({**kept, "nominal_capacity_ah": 210}, "")
    for patch, field in (({"cells": None}, "cells"), ({"chemistry": None}, "chemistry"), ({"cells": "6"}, "cells")):
        assert fields_of(api.merge(path, {"ratings": patch}, 400)) == [f"ratings.{field}"]
    assert fields_of(api.merge(path, {"name": None}, 400)) == ["name"]

    sample = factories.sample(measurements={"mass_kg": 1.5})
    merged = api.merge(f"samples/{sample.pk}/", {"measurements": {"width_mm": 30}, "manufactured_on": None})
    assert (merged["measurements"], merged["manufactured_on"]) == ({"mass_kg": 1.5, "width_mm": 30}, None)


def test_a_merge_patch_reaches_into_a_campaigns_settings(api):
    key = "iec60254-1-capacity"
    campaign = factories.campaign(settings={key: {"max_cycles": 5}})
    merged = api.merge(f"campaigns/{campaign.pk}/", {"settings": {key: {"initial_temperature_c": 25}}})
    assert merged["settings"] == {key: {"max_cycles": 5, "initial_temperature_c": 25}}


def test_a_new_lead_acid_type_without_cells_is_pointed_out(api):
    new = {"maker": "M", "name": "N", "ratings": {"chemistry": "lead-acid"}}
    assert "has 1 cell" in api.post("battery-types/", new)["warnings"][0]
    assert "has 1 cell" in order(api, battery_type={**new, "name": "O"})["warnings"][0]
    assert order(api, external_id="WO-2", samples=[{"serial": "B"}])["warnings"] == []


@pytest.mark.parametrize(
    "rating",
    [
        *({"nominal_capacity_ah": value} for value in (1e308, 9.9e37, 1e9, 5e-324)),
        {"max_power_w": 3.4e38},
        {"declared_cycles": 2**31 - 1},
        {"max_discharge_current_a": [{"soc_pct": 50, "temperature_c": 25, "current_a": 9.9e37}]},
        {"charge_method": [{"mode": "current", "current_a": 20, "max_duration_h": 1e300}]},
    ],
    ids=str,
)
def test_an_absurd_rating_is_refused_and_one_that_was_stored_breaks_no_page(api, client, rating):
    [key], ratings = rating, {**factories.LEAD, **rating}
    refusal = api.post("battery-types/", {"maker": "M", "name": "N", "ratings": ratings}, 400)
    assert fields_of(refusal) == [f"ratings.{key}"] and "must be between" in refusal["detail"]

    run = factories.campaign().runs.get()
    factories.simulator()
    BatteryType.objects.update(ratings=ratings)
    Sample.objects.update(measurements={"mass_kg": 1e308})
    client.force_login(factories.user())
    kind, sample = run.sample.battery_type.get_absolute_url(), run.sample.get_absolute_url()
    pages = ["/types/", kind, f"{kind}edit/", sample, f"{sample}edit/", run.get_absolute_url()]
    pages += [run.campaign.get_absolute_url(), reverse("runs:prepare", query={"run": run.pk})]
    assert [page for page in pages if client.get(page).status_code != 200] == []
    readiness = api.get(f"runs/{run.pk}/readiness/")
    assert "must be between" in readiness["findings"][0]["text"] and not readiness["rigs"][0]["ready"]
    api.merge(f"battery-types/{run.sample.battery_type_id}/", {"ratings": {key: None}})


def test_no_date_of_receipt_is_invented_and_a_later_order_can_give_it(api):
    sample = order(api)["samples"][0]["id"]
    assert api.get(f"samples/{sample}/")["received_on"] is None
    order(api, external_id="WO-2", samples=[{"serial": "A-1", "received_on": "2024-02-01"}])
    assert api.get(f"samples/{sample}/")["received_on"] == "2024-02-01"
    for day in (str(timezone.localdate() + timedelta(days=1)), "0001-01-01"):
        assert fields_of(api.patch(f"samples/{sample}/", {"received_on": day}, 400)) == ["received_on"]


@pytest.mark.parametrize(
    "typed",
    [
        "A\u0308-1 B",
        "Ä-1 B\u200b",
        "\ufeffÄ-1\u00a0B",
        "Ä\u00ad-1  B",
        "Ä\u20131 B",
        "Ä-１ B",
        "Ä-1 \u0412",
        "\u04d2-1 B",
    ],
    ids=ascii,
)
def test_a_serial_that_only_looks_like_another_is_no_new_sample(api, typed):
    known = factories.sample(serial="Ä-1 B")
    assert fields_of(api.post("samples/", {"battery_type": known.battery_type_id, "serial": typed}, 400)) == ["serial"]
    of_type = {"id": known.battery_type_id}
    assert order(api, battery_type=of_type, samples=[{"serial": typed}])["samples"][0]["id"] == known.pk
    twice = order(api, 400, external_id="WO-2", battery_type=of_type, samples=[{"serial": "Ä-1 B"}, {"serial": typed}])
    assert fields_of(twice) == ["samples.1.serial"] and Sample.objects.count() == 1


def test_a_serial_is_stored_and_found_in_one_spelling_and_may_not_turn_the_text_round(api):
    new = {"battery_type": factories.battery_type().pk}
    assert api.post("samples/", {**new, "serial": "A\u0308-1\u200b"})["serial"] == "Ä-1"
    assert len(api.get("samples/", serial="A\u0308-1")["results"]) == 1
    assert "U+202E" in api.post("samples/", {**new, "serial": "A\u202e21"}, 400)["detail"]
    assert fields_of(api.post("samples/", {**new, "serial": "\u200b"}, 400)) == ["serial"]


def test_a_serial_that_differs_only_in_case_is_pointed_out(api, client):
    known = factories.sample(serial="AB-1")
    factories.simulator()
    placed = order(api, battery_type={"id": known.battery_type_id}, samples=[{"serial": "ab-1"}])
    words = "ab-1 differs only in case from AB-1"
    assert words in placed["warnings"][0]
    assert words in str(api.get(f"runs/{placed['runs'][0]['id']}/readiness/")["rigs"])
    client.force_login(factories.user())
    assert words in client.get(f"/samples/{placed['samples'][0]['id']}/").text
    assert len(api.post("samples/", {"battery_type": known.battery_type_id, "serial": "Ab-1"})["warnings"]) == 2


def test_look_alikes_that_an_earlier_version_stored_can_still_be_edited_and_ordered(api):
    first = factories.sample(serial="A-1")
    second = Sample.objects.create(battery_type=first.battery_type, serial="A-1\u200b")
    assert "looks like" in api.patch(f"samples/{second.pk}/", {"condition": "Dented"})["warnings"][0]
    assert (
        order(api, battery_type={"id": first.battery_type_id}, samples=[{"serial": "A-1"}])["samples"][0]["id"]
        == first.pk
    )
