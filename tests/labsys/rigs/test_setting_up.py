import pytest
from django.core.exceptions import PermissionDenied
from django.core.files.uploadedfile import SimpleUploadedFile

from labsys.audit.models import AuditEntry
from labsys.core.use_cases import Conflict
from labsys.rigs.models import Instrument, Rig
from labsys.rigs.use_cases import save_hardware_rig, save_instrument, state_cutoff, unblock_rig
from procedures.errors import InputError
from tests.labsys.rigs.support import RANGES, admin, chamber, day, occupy, rig, scanner, supply
from tests.support import factories
from tests.support.reports import capacity_recording, submitted_report

pytestmark = pytest.mark.django_db


@pytest.mark.parametrize(
    ("first", "second", "bench", "allowed"),
    [
        ("a.invalid", "A.invalid", "other", False),
        ("127.0.0.1", "localhost", "local", False),
        ("127.0.0.1", "127.0.0.1", "other", True),
        ("GPIB0::5::INSTR", "GPIB0::5::INSTR", "local", False),
        ("GPIB0::5::INSTR", "GPIB0::5::INSTR", "other", True),
    ],
)
def test_two_rigs_cannot_name_one_supply(first, second, bench, allowed):
    rig(supply(first))
    if allowed:
        rig(supply(second), bench=bench)
    else:
        with pytest.raises(InputError, match="share only a chamber or a scanner"):
            rig(supply(second), bench=bench)
    assert Rig.objects.count() == 1 + allowed


def test_a_supply_cannot_be_moved_to_the_address_of_another_rigs():
    rig(supply("a.invalid"))
    rig(moved := supply("b.invalid"))
    with pytest.raises(InputError, match="part of Rig 1"):
        save_instrument(admin(), moved, settings={"address": "a.invalid", **RANGES})
    assert Instrument.objects.get(pk=moved.pk).settings["address"] == "b.invalid"


def test_a_chamber_and_a_scanner_are_shared_on_one_bench_with_channels_of_their_own():
    oven, probes, second = chamber(), scanner("101:102"), supply("b.invalid")
    rig(supply(), oven, probes)
    for shared, bench, message in [
        (oven, "other", "one bench computer"),
        (chamber(), "local", "agree on its temperature"),
        (probes, "local", "channel 101"),
        (scanner("102:103"), "local", "channel 102"),
    ]:
        with pytest.raises(InputError, match=message):
            rig(second, shared, bench=bench)
    assert rig(second, oven, scanner("103:105")).capabilities().probes == 3


def test_what_a_run_is_using_cannot_be_rewired_but_can_be_described():
    busy = rig(source := supply())
    run = occupy(busy)
    with pytest.raises(Conflict, match=f"while {run} is using"):
        save_hardware_rig(admin(), busy, [source, scanner()])
    with pytest.raises(Conflict):
        save_hardware_rig(admin(), busy, [source], bench="other")
    with pytest.raises(Conflict):
        save_instrument(admin(), source, settings={"address": "b.invalid", **RANGES})
    assert save_instrument(factories.user("engineer"), source, serial="7").serial == "7"


def test_addresses_wiring_and_the_statement_are_for_administrators():
    engineer, bench = factories.user("engineer"), rig(source := supply())
    for attempt in (
        lambda: save_instrument(engineer, source, settings={"address": "b.invalid", **RANGES}),
        lambda: save_hardware_rig(engineer, bench, [source], bench="other"),
        lambda: state_cutoff(engineer, bench, "A relay"),
        lambda: save_instrument(factories.user(), source, serial="7"),
        lambda: unblock_rig(factories.user(), bench, "Looked"),
    ):
        with pytest.raises(PermissionDenied):
            attempt()


def test_another_supply_is_audited_and_ends_the_cut_off_statement():
    bench = state_cutoff(admin(), rig(supply()), "A relay")
    assert save_hardware_rig(admin(), bench, [*bench.instruments.all(), scanner()]).cutoff_statement == "A relay"
    assert save_hardware_rig(admin(), bench, [supply("b.invalid")]).cutoff_statement == ""
    changes = AuditEntry.objects.filter(object_type="rigs.rig").last().changes
    assert changes == {"instruments": [["Instrument 1", "Instrument 2"], ["Instrument 3"]]}


def test_an_engineer_unblocks_a_rig_with_a_recorded_reason(client):
    bench = rig(supply())
    Rig.objects.update(blocked_reason="No answer")
    with pytest.raises(Conflict, match="blocked"):
        save_hardware_rig(admin(), bench, [], in_service=False)
    client.force_login(factories.user("engineer"))
    assert client.post(f"/rigs/{bench.pk}/unblock/", {"reason": " "}).context["form"].errors
    client.post(f"/rigs/{bench.pk}/unblock/", {"reason": "Measured 0 A"})
    assert Rig.objects.get().blocked_reason == ""
    assert AuditEntry.objects.get(action="unblocked").changes == {"reason": [None, "Measured 0 A"]}


def test_a_simulated_rig_takes_one_short_form(client):
    client.force_login(factories.user("engineer"))
    form = {"name": "Weak", "speedup": "0", "in_service": "on", "sim_chamber": "on", "sim_capacity_pct": "80,5"}
    assert list(client.post("/rigs/new-simulated/", form).context["form"].errors) == ["speedup"]
    page = client.post("/rigs/new-simulated/", {**form, "speedup": "60"}, follow=True)
    assert "80.5 %" in page.text
    assert Rig.objects.values_list("simulated", "speedup", "simulation").get() == (True, 60, {"sim_capacity_pct": 80.5})
    assert "Weak" in client.get("/rigs/?simulated=1").text and "Weak" not in client.get("/rigs/?simulated=0").text


def test_an_administrator_makes_a_rig_from_an_instruments_declared_settings(client):
    client.force_login(admin())
    form = {"name": "PSB", "settings-address": "a b", **{f"settings-{key}": value for key, value in RANGES.items()}}
    assert list(client.post("/instruments/new/?driver=ea-psb", form).context["settings"].errors) == ["address"]
    form["settings-address"] = "psb.invalid"
    page = client.post("/instruments/new/?driver=ea-psb", {**form, "current_range_pct": "0,1"})
    assert list(page.context["form"].errors) == ["current_range_a"]
    client.post("/instruments/new/?driver=ea-psb", form)
    assert "80 V, 200 A, 5000 W" in client.get("/rigs/new/").text
    fields = {"name": "A", "bench": "local", "in_service": "on"}
    assert "needs either one bidirectional supply" in client.post("/rigs/new/", fields).text
    page = client.post("/rigs/new/", {**fields, "instruments": Instrument.objects.get().pk}, follow=True)
    assert "up to 200 A and 5000 W" in page.text
    client.force_login(factories.user("engineer"))
    client.post(f"/instruments/{Instrument.objects.get().pk}/edit/", {**form, "settings-address": "b.invalid"})
    assert Instrument.objects.get().settings == {"address": "psb.invalid", **RANGES}
    assert client.get(f"/rigs/{Rig.objects.get().pk}/edit/").status_code == 403


def test_a_certificate_is_kept_with_its_file(client):
    client.force_login(factories.user("engineer"))
    meter, content = supply(), b"%PDF" + bytes(2**21)
    url, form = f"/instruments/{meter.pk}/calibrations/", {"certificate": "K-1", "calibrated_on": day(-1)}
    assert list(client.post(f"{url}new/", {**form, "due_on": day(-2)}).context["form"].errors) == ["due_on"]
    client.post(f"{url}new/", {**form, "due_on": day(9), "file": SimpleUploadedFile("k.pdf", content)})
    url += str(meter.calibration.pk)
    client.post(f"{url}/edit/", {**form, "due_on": day(99)})
    assert (meter.calibration.state, b"".join(client.get(f"{url}/file/").streaming_content)) == ("valid", content)
    assert AuditEntry.objects.get(action="calibration corrected").changes == {"due_on": [str(day(9)), str(day(99))]}


def test_an_instruments_page_lists_the_runs_and_reports_that_relied_on_it(client):
    used, unused, simulator = supply(), supply(), factories.simulator()
    simulator.instruments.add(used)
    run = factories.started_run(rig=simulator)
    report = submitted_report(factories.finish(run, capacity_recording()))
    client.force_login(factories.user("viewer"))
    for link in (f'href="{run.get_absolute_url()}"', f'href="{report.get_absolute_url()}"'):
        assert link in client.get(used.get_absolute_url()).text
        assert link not in client.get(unused.get_absolute_url()).text
