import hashlib
from datetime import UTC, date, datetime, timedelta

import pytest
from django.core.exceptions import PermissionDenied
from django.utils import timezone

from instruments.files import bdf_csv_blocks
from labsys.audit.models import AuditEntry
from labsys.campaigns.use_cases import cancel_run
from labsys.core.models import Lab
from labsys.core.use_cases import Conflict
from labsys.imports import jobs, reading
from labsys.imports.models import Import, SourceFile
from labsys.imports.use_cases import correct_steps, describe_test, remove_file, set_read_options, upload_files
from labsys.reports.use_cases import draft_report
from labsys.rigs.models import Instrument
from labsys.rigs.traceability import reports_relying_on, runs_relying_on
from labsys.series.models import Series
from procedures.errors import InputError
from tests.labsys.imports.support import BEGAN, cycles, evaluated, file, planned_run, previewed, table, worked
from tests.support import factories
from tests.support.factories import user

pytestmark = pytest.mark.django_db


def capacities_ah(document):
    return document["results"]["cycle_capacities_ah"]


def cycler(name="Cycler", **fields):
    accuracy = {"voltage_reading_pct": 0.1, "current_reading_pct": 0.1, "temperature_error_k": 0.5}
    instrument = Instrument.objects.create(name=name, **{**accuracy, **fields})
    for year in (2024, 2025):
        instrument.calibrations.create(certificate=year, calibrated_on=date(year, 1, 1), due_on=date(year, 12, 31))
    return instrument


def test_a_file_becomes_a_finished_run_on_its_own_dates_and_the_original_is_kept():
    content = table(cycles(5.2))
    job = previewed(content)
    assert (job.status, job.preview["verdict"], job.run.status) == ("ready", "pass", "planned")
    assert [step["kind"] for step in job.steps] == ["charge", "rest", "discharge"]
    run = evaluated(job)
    assert (run.verdict, run.source, run.simulated) == ("pass", "file", False)
    assert capacities_ah(run.evaluation.document) == pytest.approx([208])
    assert (run.started_at, run.ended_at) == (BEGAN + timedelta(minutes=1), BEGAN + timedelta(hours=19.2))
    source = run.source_files.get()
    assert (source.path.read_bytes(), source.sha256) == (content, hashlib.sha256(content).hexdigest())


def test_stamps_without_a_zone_are_in_the_labs():
    Lab.objects.create(pk=1, time_zone="Asia/Tokyo")
    assert previewed().span[0] == datetime(2024, 3, 3, 23, 1, tzinfo=UTC)


def test_several_files_make_one_run_in_the_order_of_their_stamps():
    run = planned_run()
    later = file(table(cycles(5.2), began=BEGAN + timedelta(days=1)), "b.csv")
    upload_files(user(), run, [later, file(table(cycles(4.5)), "a.csv")])
    assert capacities_ah(worked(run).preview) == pytest.approx([180, 208])


def test_the_same_file_twice_is_refused_in_one_run_with_nothing_left_behind(settings, tmp_path):
    settings.MEDIA_ROOT = tmp_path
    run = planned_run()
    with pytest.raises(Conflict, match="copy.csv is the same file as test.csv"):
        upload_files(user(), run, [file(), file(name="copy.csv")])
    assert not (SourceFile.objects.exists() or Import.objects.exists() or list(tmp_path.glob("imports/*")))


def test_the_same_file_on_another_sample_is_noted_on_the_run():
    first = evaluated(previewed())
    second = evaluated(previewed())
    assert f"test.csv is also in {first}, on {first.sample}." in [event.text for event in second.events.all()]


@pytest.mark.parametrize("name", ["..", "a/../b\r\n.csv", "ü" * 300 + ".csv"])
def test_any_file_name_is_stored_inside_its_own_folder(settings, name):
    upload = file()
    upload._name = name
    source = upload_files(user(), planned_run(), [upload]).files.get()
    assert source.path.resolve().parent.parent == (settings.MEDIA_ROOT / "imports").resolve()
    assert worked(source.run).status == "ready"


def test_a_file_without_a_current_says_so_and_leaves_the_run_planned(django_capture_on_commit_callbacks):
    job = previewed(b"Time / s,Voltage / V\n0,12.6\n60,12.5\n120,12.4\n")
    assert (job.status, job.error_field, job.run.status) == ("failed", "current_column", "planned")
    assert "test.csv" in job.error
    assert not Series.objects.exists()
    with pytest.raises(Conflict, match="current"):
        evaluated(job)
    source = job.files.get()
    with django_capture_on_commit_callbacks(execute=True):
        assert remove_file(user(), source).status == "empty"
    assert not source.path.exists()


def test_only_a_technician_uploads_and_only_to_a_run_that_has_not_been_on_a_rig():
    with pytest.raises(PermissionDenied):
        upload_files(user("viewer"), planned_run(), [file()])
    with pytest.raises(Conflict, match="queued, not planned"):
        upload_files(user(), factories.started_run(), [file()])


def test_a_damaged_original_is_not_read():
    job = upload_files(user(), planned_run(), [file()])
    job.files.get().path.write_bytes(table(cycles(6)))
    assert "no longer matches its SHA-256" in worked(job.run).error


def test_a_corrected_unit_replaces_the_draft():
    job = previewed(table(cycles(5.2), header="Time / s,Voltage / V,Current", amps=1000))
    assert job.facts["current_a"] == pytest.approx(40_000)
    set_read_options(user(), job.run, {"current_unit": "mA"})
    assert capacities_ah(worked(job.run).preview) == pytest.approx([208])
    assert Series.objects.count() == 1


@pytest.mark.parametrize("roles", [{3: "not-counted"}, {6: "capacity"}])
def test_a_corrected_step_changes_what_counts_and_reaches_the_report(roles):
    job = previewed(table(cycles(4.5, 5.2)))
    assert capacities_ah(job.preview) == pytest.approx([180, 208])
    correct_steps(user(), job.run, roles)
    run = evaluated(worked(job.run))
    assert capacities_ah(run.evaluation.document) == pytest.approx([208])
    assert f"technician marked step {next(iter(roles))} as" in str(draft_report(user(), run).content)


def test_a_step_of_a_labelled_file_can_be_left_out_and_taken_back():
    builder = cycles()
    for hours in (4.5, 5.2):
        builder.charge(20, hours=12).rest(hours=2).discharge(40, hours=hours, volts=(2.05, 1.70), role="capacity")
    run = previewed(b"".join(bdf_csv_blocks(builder.build(labelled=True)))).run
    correct_steps(user(), run, {3: "not-counted"})
    assert capacities_ah(worked(run).preview) == pytest.approx([208])
    correct_steps(user(), run, {3: ""})
    job = worked(run)
    assert (capacities_ah(job.preview), job.series.warnings) == (pytest.approx([180, 208]), [])


@pytest.mark.parametrize("roles", [{0: "capacity"}, {4: "capacity"}, {3: "pulse"}])
def test_an_unknown_step_or_role_is_refused(roles):
    with pytest.raises(InputError, match=r"(?i)step \d"):
        correct_steps(user(), previewed().run, roles)


def test_a_file_without_stamps_or_probe_needs_a_date_and_a_temperature():
    job = previewed(table(cycles(5.2), began=None, probe=False))
    assert job.preview["field"] == "initial_temperature_c"
    with pytest.raises(InputError, match="when the test began"):
        evaluated(job)
    with pytest.raises(InputError, match="initial_temperature_c"):
        evaluated(job, stated_start=BEGAN)
    stated = {"stated_start": BEGAN, "settings": {"initial_temperature_c": 20}}
    with pytest.raises(InputError, match="does not fit"):
        evaluated(job, **stated, stated_end=BEGAN + timedelta(hours=1))
    with pytest.raises(Conflict, match="in the future"):
        evaluated(job, **stated | {"stated_start": timezone.now() + timedelta(days=9)})
    run = evaluated(job, **stated)
    assert (run.started_at, capacities_ah(run.evaluation.document)) == (BEGAN, pytest.approx([208 / 0.94]))


def test_a_new_setting_is_previewed_without_reading_again():
    job = previewed(table(cycles(5.2), probe=False))
    describe_test(user(), job.run, settings={"initial_temperature_c": 30})
    again = worked(job.run)
    assert (again.series, again.preview["verdict"]) == (job.series, "pass")


def test_the_run_freezes_the_certificate_that_was_valid_during_the_test():
    run = evaluated(previewed(), instruments=[cycler()])
    assert (run.instrument_facts[0]["calibration"]["certificate"], run.deviations) == ("2024", [])


def test_a_coarse_or_unnamed_instrument_needs_an_engineers_deviation():
    job, coarse = previewed(), cycler(current_range_a=1000, current_range_pct=0.1)
    with pytest.raises(Conflict, match="No instrument is named"):
        evaluated(job)
    with pytest.raises(Conflict, match="off by 2.6 % at 40 A"):  # 0.1 % of 40 A and of 1000 A
        evaluated(job, instruments=[coarse])
    with pytest.raises(PermissionDenied):
        evaluated(job, instruments=[coarse], deviation_reason="Agreed")
    assert evaluated(job, "engineer", instruments=[coarse], deviation_reason="Agreed").deviations[0]["by"] == "engineer"


def test_an_ended_run_is_corrected_and_what_it_supersedes_is_kept():
    wrong, right = cycler("Wrong"), cycler("Right")
    run = evaluated(previewed(table(cycles(4.5))), instruments=[wrong])
    old, report, source = run.evaluation, draft_report(user(), run), run.source_files.get()
    remove_file(user(), source)
    jobs.sweep()
    job = previewed(table(cycles(5.2)), run)
    assert job.run.evaluation == old
    with pytest.raises(InputError, match="Say why"):
        evaluated(job)
    run = evaluated(job, "engineer", instruments=[right], correction_reason="The wrong channel's file")
    assert (run.verdict, run.started_by) == ("pass", user())
    old.refresh_from_db()
    assert capacities_ah(old.document) == pytest.approx([180])
    assert old.series != run.series
    assert old.series.chunks.exists() and source.path.exists()
    entry = AuditEntry.objects.get(action="evaluation superseded")
    assert entry.changes == {"evaluation": [old.pk, None], "reason": [None, "The wrong channel's file"]}
    assert (list(runs_relying_on(wrong)), list(reports_relying_on(wrong))) == ([run], [report])
    assert (list(runs_relying_on(right)), list(reports_relying_on(right))) == ([run], [])


def test_a_file_that_a_plan_wrote_is_taken_for_simulated_until_a_person_denies_it():
    builder = cycles().charge(20, hours=12).rest(hours=2).discharge(40, hours=5.2, volts=(2.05, 1.7), role="capacity")
    content = b"".join(bdf_csv_blocks(builder.build(labelled=True)))
    assert evaluated(previewed(content), stated_start=BEGAN).simulated
    assert not evaluated(previewed(content), stated_simulated=False, stated_start=BEGAN).simulated


def test_a_change_during_the_reading_voids_that_reading(monkeypatch):
    run, store = upload_files(user(), planned_run(), [file()]).run, reading.store

    def store_after_a_change(*arguments):
        set_read_options(user(), run, {"current_unit": "mA"})
        return store(*arguments)

    monkeypatch.setattr(reading, "store", store_after_a_change)
    job = worked(run)
    assert (job.status, job.options, Series.objects.count()) == ("queued", {"current_unit": "mA"}, 0)


def test_the_sweep_asks_again_for_a_lost_worker_and_gives_up_after_three(monkeypatch):
    job, rung = upload_files(user(), planned_run(), [file()]), []
    monkeypatch.setattr(jobs, "enqueue_on_commit", lambda task, job_id, queue: rung.append(job_id))
    for _ in range(3):
        assert jobs.claim(job.pk)
        jobs.sweep()
        assert not jobs.claim(job.pk)  # its worker may be alive
        Import.objects.update(updated_at=timezone.now() - timedelta(minutes=2))
        jobs.sweep()
    job.refresh_from_db()
    assert (rung, job.status) == ([job.pk] * 2, "failed")


def test_the_sweep_drops_the_draft_of_a_cancelled_run_only():
    kept, dropped = previewed(), previewed()
    cancel_run(user(), dropped.run)
    jobs.sweep()
    assert list(Series.objects.all()) == [kept.series]
