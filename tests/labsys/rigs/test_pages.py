import pytest

from labsys.rigs.models import Instrument, Rig
from tests.labsys.rigs import support
from tests.support import factories

pytestmark = pytest.mark.django_db


@pytest.fixture(autouse=True)
def administrator(client):
    client.force_login(support.admin())


def as_shown(client, url):
    """What the browser sends if nothing is typed."""
    context = client.get(url).context
    fields = [*context["form"], *(context.get("settings") or ())]
    return {field.html_name: field.value() for field in fields if field.value() not in (None, False)}


def test_an_administrator_changes_an_instruments_address(client):
    url = f"/instruments/{support.supply().pk}/edit/"
    client.post(url, as_shown(client, url) | {"settings-address": "moved.invalid"})
    assert Instrument.objects.get().settings == {"address": "moved.invalid", **support.RANGES}


def test_an_engineer_changes_its_accuracy_but_not_its_address(client):
    url = f"/instruments/{support.supply().pk}/edit/"
    client.force_login(factories.user("engineer"))
    client.post(url, as_shown(client, url) | {"current_reading_pct": "0,2", "settings-address": "moved.invalid"})
    supply = Instrument.objects.get()
    assert (supply.current_reading_pct, supply.settings["address"]) == (0.2, "supply.invalid")


def test_a_real_rig_is_renamed_and_given_a_scanner(client):
    supply, scanner = support.supply(), support.scanner()
    url = f"/rigs/{support.rig(supply).pk}/edit/"
    client.post(url, as_shown(client, url) | {"name": "North", "instruments": [supply.pk, scanner.pk]})
    rig = Rig.objects.get()
    assert (rig.name, set(rig.instruments.all())) == ("North", {supply, scanner})


def test_a_simulated_rig_is_sped_up(client):
    url = f"/rigs/{factories.simulator().pk}/edit/"
    client.post(url, as_shown(client, url) | {"speedup": "1234"})
    assert Rig.objects.get().speedup == 1234


def test_a_calibration_is_corrected(client):
    supply = support.calibrate(support.supply())
    url = f"/instruments/{supply.pk}/calibrations/{supply.calibrations.get().pk}/edit/"
    client.post(url, as_shown(client, url) | {"certificate": "K-7"})
    assert supply.calibrations.get().certificate == "K-7"


@pytest.mark.parametrize(
    ("driver", "quantities"),
    [
        ("ea-psb", {"voltage", "current"}),
        ("keysight-34970a", {"voltage", "temperature"}),
        ("espec", {"temperature"}),
        ("", {"voltage", "current", "temperature"}),
    ],
)
def test_accuracy_is_asked_only_for_what_the_instrument_measures(client, driver, quantities):
    form = client.get("/instruments/new/", {"driver": driver}).context["form"]
    assert {field.name.partition("_")[0] for field in form.accuracy_fields} == quantities
