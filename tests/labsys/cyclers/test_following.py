import pytest
from django.db import OperationalError
from django.utils import timezone

from instruments.emulators import Fault
from instruments.emulators.cyclers.channel import ScheduleStep
from labsys.cyclers import follower, use_cases
from labsys.cyclers.follower import Follower
from labsys.cyclers.models import ChannelCommand, CyclerState
from labsys.recordings import verdicts
from labsys.recordings.models import Recording, StoredAnalysis
from labsys.recordings.use_cases import remove_recording
from labsys.reports.use_cases import draft_report
from labsys.series.reading import recording_of
from procedures.errors import InputError
from procedures.steps import HOUR_S, OPEN_CIRCUIT, Mode, Setpoint
from tests.instruments.cyclers.support import CELL, MAKES, channel_name
from tests.labsys.cyclers.support import exported, followed
from tests.labsys.imports.support import evaluated, worked
from tests.labsys.recordings.support import uploaded, work
from tests.support import factories

pytestmark = pytest.mark.django_db

CAPACITY = "iec62660-1-capacity"
HEV = {**CELL, "application": "hev"}
# The capacity test of a 6 Ah cell for a hybrid, as a technician would type it in.
SCHEDULE = [
    ScheduleStep(Setpoint(Mode.CURRENT, -6), 2 * HOUR_S, until_v=2.8),
    ScheduleStep(Setpoint(Mode.CURRENT, 6, None, 4.2), 4 * HOUR_S, until_a=0.3),
    ScheduleStep(OPEN_CIRCUIT, 2 * HOUR_S),
    ScheduleStep(Setpoint(Mode.CURRENT, -6), 2 * HOUR_S, until_v=2.8),
]


def planned_run(minimum_ah):
    limits = [{"procedure": CAPACITY, "result": "capacity_ah", "minimum": minimum_ah}]
    sample = factories.sample(factories.battery_type(HEV))
    return factories.campaign([CAPACITY], [sample], customer_limits=limits).runs.get()


def checked(recording, minimum_ah):
    verdicts.tie(factories.user(), recording, planned_run(minimum_ah))
    work(later=True)
    return Recording.objects.get(pk=recording.pk).preview


def follow_capacity_test(lab, make, is_cut):
    """Read each second near the end of a discharge, and less often before, to keep the test short."""
    lab.emulator.cycle, channel = SCHEDULE, lab.emulator.channel(0)
    use_cases.start_schedule(factories.user(), lab.cycler, channel_name(make, 1), "Capacity", "Cell 7")
    lab.step()
    while channel.state.is_under_way:
        lab.emulator.inject(Fault.UNREACHABLE) if is_cut(channel) else lab.emulator.clear()
        lab.poll(1 if channel.battery.voltage_v < 3.2 else 20)
    lab.emulator.clear()
    for _ in range(3):
        lab.step(5)
    return lab.recording()


@pytest.fixture(autouse=True)
def _reconnect_at_once(monkeypatch):
    monkeypatch.setattr("instruments.cyclers.macnet._RECONNECT_S", 0)


@pytest.mark.parametrize("make", MAKES)
def test_a_followed_test_gives_the_verdict_of_its_file_across_a_dropped_connection(make):
    with followed(make, {"period_s": 20}, ratings=HEV, soc_pct=10, channels=2) as lab:
        recording = follow_capacity_test(lab, make, lambda at: at.step == 4 and 900 < at.step_time_s < 1200)
        file = uploaded(exported(make, lab.emulator))
        true_ah = 6 * lab.emulator.channel(0).step_time_s / HOUR_S
    assert len(recording.series.warnings) == (make != "neware") and recording.created_by == factories.user()
    assert file.stored_file.format == make
    for minimum_ah, verdict in ((true_ah * 1.02, "fail"), (true_ah * 0.98, "pass")):
        ours, theirs = checked(recording, minimum_ah), checked(file, minimum_ah)
        assert (ours["verdict"], theirs["verdict"]) == (verdict, verdict), ours
        assert ours["results"]["capacity_ah"] == theirs["results"]["capacity_ah"] == pytest.approx(true_ah, abs=0.01)
    verdicts.import_recording(factories.user(), recording)
    evaluated(worked(recording.run), "engineer", deviation_reason="Emulated.")
    recording.run.refresh_from_db()
    assert recording.run.verdict == "pass" and draft_report(factories.user(), recording.run)
    assert ("There are no readings for" in str(recording.run.series.warnings)) == (make != "neware")


def test_an_end_that_was_not_seen_gives_no_verdict_until_the_file_supersedes_it():
    with followed("arbin", {"period_s": 20}, ratings=HEV, soc_pct=10, channels=1) as lab:
        recording = follow_capacity_test(lab, "arbin", lambda at: at.step == 4 and at.step_time_s > 3000)
        file = uploaded(exported("arbin", lab.emulator))
    assert "did not see this test end" in recording.series.warnings[0]
    assert checked(recording, 5.5)["verdict"] == "incomplete"
    run = recording.run
    use_cases.supersede(factories.user(), recording.followed_test, file)
    work(later=True)
    assert (run.recordings.get(), run.recordings.get().preview["verdict"]) == (file, "pass")
    assert Recording.objects.get(pk=recording.pk).rows == recording.rows


@pytest.mark.parametrize("make", MAKES)
def test_the_next_worker_carries_the_recording_on_and_shuts_the_last_one_out(make):
    with followed(make, running=1, channels=1, log_period_s=1) as lab:
        for _ in range(5):
            lab.step(2)
        frozen, lab.follower = lab.follower, Follower("local", "second", lab.clock)
        lab.step(2)
        assert not lab.follower.readers
        CyclerState.objects.update(seen_at=timezone.now() - 2 * CyclerState.SILENT_AFTER)
        lab.step(2)
        frozen.readers[lab.cycler.pk].poll()
        frozen.step(lambda reader: None)
        lab.step(2)
    assert not frozen.readers and Recording.objects.count() == 1
    expected_s = list(range(17)) if make == "neware" else [0, 2, 4, 6, 8, 10, 14, 16]
    assert recording_of(lab.recording().series).rows().time_s.tolist() == expected_s


def test_rows_wait_for_a_database_that_is_away(monkeypatch):
    def refuse(*_):
        raise OperationalError

    with followed("arbin", running=1, channels=1) as lab:
        with monkeypatch.context() as patch:
            patch.setattr(follower, "store_piece", refuse)
            for _ in range(3):
                lab.poll(2)
                with pytest.raises(OperationalError):
                    lab.follower.step(lambda reader: None)
        lab.step(2)
    assert recording_of(lab.recording().series).rows().time_s.tolist() == [0, 2, 4, 6, 8]


def test_only_a_tied_recording_is_analysed_unasked_and_a_removed_one_stays_away():
    with followed("arbin", running=3, channels=3) as lab:
        lab.step(5)
        tied, removed, _ = Recording.objects.order_by("pk")
        assert not StoredAnalysis.objects.exists()
        checked(tied, 5)
        remove_recording(factories.user("engineer"), removed)
        StoredAnalysis.objects.update(rest_until=None)
        lab.step(5)
        lab.step(11)
    assert [(each.series, bool(each.due_at)) for each in StoredAnalysis.objects.all()] == [(tied.series, True)]
    assert Recording.objects.count() == 2


@pytest.mark.parametrize("make", MAKES)
def test_a_stop_never_reaches_the_test_that_began_meanwhile(make):
    with followed(make, running=1) as lab:
        shown = CyclerState.objects.get().channels[0]
        use_cases.stop_schedule(factories.user(), lab.cycler, shown["channel"], shown["test"])
        lab.emulator.obey("start 1")
        lab.step(5)
        assert "no longer has that test" in ChannelCommand.objects.get().failure
        assert lab.emulator.channel(0).state.is_under_way


def test_a_command_that_no_worker_took_in_time_is_never_sent():
    with followed("arbin") as lab:
        use_cases.start_schedule(factories.user(), lab.cycler, "1", "Capacity", "T1")
        with pytest.raises(InputError, match="on its way"):
            use_cases.start_schedule(factories.user(), lab.cycler, "1", "Capacity", "T1")
        ChannelCommand.objects.update(asked_at=timezone.now() - 2 * ChannelCommand.PICK_UP)
        lab.step()
        assert "not sent" in ChannelCommand.objects.get().failure and lab.emulator.channel(0).test_id == 0
        lab.emulator.inject(Fault.UNREACHABLE)
        lab.step()
        with pytest.raises(InputError, match="use its own software"):
            use_cases.start_schedule(factories.user(), lab.cycler, "1", "Capacity", "T1")
