import logging
from contextlib import closing

import pytest
from django.core.cache import cache

from instruments.hardware import build_rig
from labsys.audit.models import AuditEntry
from labsys.cyclers import use_cases
from labsys.cyclers.models import Cycler
from labsys.recordings.models import Recording
from labsys.rigs.models import Instrument, Rig
from labsys.rigs.use_cases import save_hardware_rig, save_instrument
from procedures.errors import InputError
from tests.instruments.cyclers.support import MAKES, channel_name
from tests.labsys.cyclers.support import exported, followed
from tests.labsys.imports.support import file
from tests.support import factories

pytestmark = pytest.mark.django_db

FORM = {"name": "Big", "make": "maccor", "address": "127.0.0.1", "bench": "local", "period_s": "1", "in_service": "on"}
RIGS = {"channels": "1-3, 5", "max_voltage_v": "5", "max_current_a": "10", "statement": "Watchdog 5 s, tried today."}
RANGES = {"max_voltage_v": 5, "max_current_a": 10, "max_power_w": 50}
LOGIN = {"username": "operator7", "password": "hunter2&x"}


@pytest.fixture
def admin(client):
    cache.clear()
    client.force_login(factories.user("administrator"))
    return client


def test_one_form_adds_a_cycler_and_its_rigs(admin):
    assert admin.post("/cyclers/new/", FORM | RIGS).status_code == 302
    assert Cycler.objects.get().port == 57570
    assert [rig.name for rig in Rig.objects.all()] == [f"Big channel {n}" for n in (1, 2, 3, 5)]
    rig = Rig.objects.last()
    assert (rig.capabilities().max_charge_power_w, rig.capabilities().watchdog) == (50, False)
    assert rig.cutoff_statement == RIGS["statement"]
    admin.post(f"/cyclers/{Cycler.objects.get().pk}/edit/", FORM | {"port": "6000", "bench": "hall"})
    assert {each.settings["port"] for each in Instrument.objects.all()} == {6000}
    assert {each.bench for each in Rig.objects.all()} == {"hall"}


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"channels": "3-1"}, "List channels like"),
        ({"max_current_a": ""}, "type plate"),
        ({"make": "arbin"}, "cannot be rigs"),
        ({"address": "http://x"}, "IP address or a host name"),
        ({"port": "70000"}, "65535"),
        ({"period_s": "0"}, "greater than or equal to 1"),
        ({"make": "arbin", "password": "x" * 33}, "up to 32 bytes"),
    ],
)
def test_a_faulty_form_saves_nothing(admin, wrong, message):
    assert message in admin.post("/cyclers/new/", FORM | RIGS | wrong).text
    assert not (Cycler.objects.exists() or Instrument.objects.exists())


def test_two_rigs_cannot_have_one_channel(admin):
    admin.post("/cyclers/new/", FORM | RIGS)
    user, twin = factories.user("administrator"), Instrument.objects.first()
    again = save_instrument(user, Instrument(), name="Again", driver=twin.driver, settings=twin.settings)
    with pytest.raises(InputError, match="has the address of Big channel 1"):
        save_hardware_rig(user, Rig(), [again], name="Again")


@pytest.mark.parametrize("make", MAKES)
def test_a_login_is_used_but_never_shown_logged_or_audited(admin, make, caplog):
    caplog.set_level(logging.DEBUG)
    with followed(make, {**LOGIN, "password": "hunter2&old"}, running=1, **LOGIN) as lab:
        url, form = lab.cycler.get_absolute_url(), FORM | {"make": make, "port": lab.emulator.port}
        said = admin.get(url).text
        assert "refused the log-in" in said
        said += admin.post(f"{url}edit/", form | LOGIN | {"name": ""}).text
        assert "Type it again" in admin.post(f"{url}edit/", form | {"address": "localhost"}).text
        admin.post(f"{url}edit/", form | LOGIN)
        admin.post(f"{url}edit/", form)  # empty keeps it
        lab.step(5)
        if make == "maccor":
            (rig,) = use_cases.make_rigs(factories.user("administrator"), lab.cycler, "2", RANGES, "")
            with closing(build_rig([rig.instruments.get().setup])) as driven:
                assert driven.connect() == ["Maccor,EMULATED,channel 2"]
        pages = ["/", url, f"{url}edit/", f"{url}channels/{channel_name(make, 1)}/", "/audit/", "/api/v1/instruments/"]
        said += "".join(admin.get(page).text for page in [*pages, lab.recording().get_absolute_url()])
    said += f"{caplog.text} {list(AuditEntry.objects.values())} {list(Instrument.objects.values())}"
    assert "hunter2" not in said and "operator7" not in said


@pytest.mark.parametrize("make", MAKES)
def test_a_technician_starts_and_stops_a_stored_schedule(client, make):
    client.force_login(factories.user())
    with followed(make, schedules="Capacity") as lab:
        url = f"{lab.cycler.get_absolute_url()}channels/{channel_name(make, 2)}/"
        start = {"schedule": "Capacity", "test_name": "Cell & 7", "confirmed": "on"}
        assert "Safety stays with the cycler" in client.get(url).text
        assert "required" in client.post(f"{url}command/", {**start, "confirmed": ""}).text
        client.post(f"{url}command/", start | {"schedule": "Capcity"})
        lab.step()
        assert "The cycler refused" in client.get(url).text
        assert "on its way" in client.post(f"{url}command/", start, follow=True).text
        lab.step()
        lab.step(100)
        assert "Cell &amp; 7" in client.get(url).text and lab.emulator.channel(1).battery.current_a > 0
        client.post(f"{url}command/", {"stop": "1" if make == "neware" else "Cell & 7"})
        lab.step()
        assert lab.emulator.channel(1).battery.current_a == 0 and lab.recording().followed_test.position["ending"]
        address = lab.recording().get_absolute_url()
        client.post(f"{address}supersede/", {"file": file(exported(make, lab.emulator, 1), "cell.csv")})
        assert "Superseded" in client.get(address).text
    actions = AuditEntry.objects.filter(object_type="cyclers.cycler").order_by("pk").values_list("action", flat=True)
    assert list(actions)[1:] == ["start asked", "start failed", "start asked", "start done", "stop asked", "stop done"]


def test_the_board_has_one_grid_for_hundreds_of_channels(admin, django_assert_max_num_queries):
    with followed("maccor", channels=200, running=150) as lab:
        use_cases.make_rigs(factories.user("administrator"), lab.cycler, "191-200", RANGES, "")
        lab.emulator.obey("trip 7")
        while Recording.objects.count() < 150:
            lab.step(1)
        lab.step(1)
        with django_assert_max_num_queries(30):
            page = admin.get("/").text
        assert page.count('id="channel-') == 200 and "card tile" not in page
        assert "149 running" in page and "The cycler stopped channel 7" in page
        assert admin.get(f"{lab.cycler.get_absolute_url()}?state=fault").text.count('id="channel-') == 1
