import pytest
from django.core.exceptions import PermissionDenied

from labsys.imports.use_cases import (
    correct_steps,
    describe_test,
    remove_file,
    set_read_options,
    upload_files,
)
from labsys.recordings.use_cases import remove_recording, upload_recording
from labsys.reports.downloads import report_pdf
from labsys.reports.scope import what_changed
from labsys.reports.use_cases import bars_to_approval
from labsys.runs.evaluation import evaluate_run
from labsys.runs.models import Run
from labsys.samples.use_cases import save_battery_type
from tests.labsys.imports.support import cycles, evaluated, file, planned_run, previewed, table, worked
from tests.labsys.reports.support import particulars, rows_under
from tests.support import factories
from tests.support.api import Api
from tests.support.factories import user
from tests.support.reports import approve, capacity_recording, submitted_report

pytestmark = [pytest.mark.django_db, pytest.mark.usefixtures("blank_plots")]


def test_whoever_swaps_the_file_of_a_failed_import_is_its_tester_and_the_report_tells_all(pages_of):
    other = evaluated(previewed())
    job, engineer = previewed(table(cycles(4))), user("engineer")
    run = evaluated(job)
    assert run.verdict == "fail"
    remove_file(engineer, job.files.get())
    upload_files(engineer, run, [file(name="better.csv")])
    report = submitted_report(evaluated(worked(run), "engineer", correction_reason="Wrong file."))

    with pytest.raises(PermissionDenied, match="another engineer"):
        approve(report)
    pages = pages_of(report_pdf(approve(report, user("engineer", "second"))))
    front = ["PASS", "Tested by technician, engineer", "Earlier verdict: fail", "also the recording of another sample"]
    record = ["by engineer. Reason: Wrong file.", "FAIL (Actual capacity Ca: 160 Ah)", "File removed: test.csv"]
    record += ["File uploaded: better.csv", f"better.csv is also the recording of run {other.pk}, on another sample"]
    assert [text for text in front if text not in pages[0]] == []
    assert [text for text in record if text not in " ".join(pages)] == []
    assert other.sample.serial not in " ".join(pages)


@pytest.mark.parametrize(
    "act",
    [
        lambda engineer, run: set_read_options(engineer, run, {"current_unit": "A"}),
        lambda engineer, run: correct_steps(engineer, run, {3: "capacity"}),
        lambda engineer, run: describe_test(engineer, run, settings={"initial_temperature_c": 30}),
        lambda engineer, run: describe_test(engineer, run, stated_simulated=True),
    ],
    ids=["options", "steps", "settings", "details"],
)
def test_an_engineer_who_shapes_the_data_is_a_tester_even_if_another_has_it_evaluated(act):
    run = previewed().run
    act(user("engineer"), run)
    assert bars_to_approval(user("engineer"), submitted_report(evaluated(worked(run))))


def test_an_engineer_who_supplies_the_file_is_a_tester_and_one_who_only_looks_is_not():
    run = planned_run()
    upload_files(user("engineer"), run, [file()])
    describe_test(user("engineer", "second"), worked(run).run, settings={}, instruments=[], stated_simulated=False)
    report = submitted_report(evaluated(worked(run)))
    assert bars_to_approval(user("engineer"), report) and not bars_to_approval(user("engineer", "second"), report)
    assert dict(rows_under(report, "Record of the test"))["Corrections"] == "None"


def test_a_report_in_review_is_out_of_date_once_another_sample_has_its_file():
    report = submitted_report(evaluated(previewed()))
    evaluated(previewed())
    assert "files" in what_changed(report)


def test_a_program_names_the_operator_who_then_cannot_approve():
    api, engineer = Api(name="MES"), user("engineer")
    campaign = factories.campaign(["iec60254-1-capacity", "iec60254-1-high-rate"])
    first, following = campaign.runs.order_by("pk")
    start = {"rig": factories.simulator().pk, "confirmed": True, "operator": " Engineer "}
    started = api.post(f"runs/{first.pk}/start/", start)
    assert (started["operator"], started["started_by"]) == ("Engineer", "API token MES")
    report = submitted_report(factories.finish(Run.objects.get(pk=first.pk), capacity_recording()))
    assert report.content["testers"] == "Engineer" and bars_to_approval(engineer, report)
    assert Run.objects.get(pk=following.pk).operator == "Engineer"


def test_a_program_names_the_operator_and_the_place_of_an_import_and_of_its_correction():
    api, run = Api(name="MES"), planned_run()
    job = api.upload("imports/", {"run": run.pk, "files": [file()]})["id"]
    worked(run)
    for said in (
        {"operator": "Day shift", "place": "Hall 2"},
        {"operator": "Night shift", "correction_reason": "Again."},
    ):
        api.post(f"imports/{job}/evaluate/", {"confirmed": True, **said})
        evaluate_run(run.pk)
    report = submitted_report(run)
    assert (report.content["testers"], particulars(report)["Place of testing"]) == ("Day shift, Night shift", "Hall 2")
    assert "by Night shift. Reason: Again." in dict(rows_under(report, "Record of the test"))["Correction"]


def test_a_rating_that_was_changed_before_a_correction_is_printed():
    run = evaluated(previewed(table(cycles(4))))
    save_battery_type(user(), run.sample.battery_type, ratings={**factories.LEAD, "nominal_capacity_ah": 199})
    job = worked(Run.objects.get(pk=run.pk))
    report = submitted_report(evaluated(job, correction_reason="Rating.", settings={"max_cycles": 12}))
    assert dict(rows_under(report, "Record of the test"))["Correction"].splitlines()[2:] == [
        "Nominal capacity CN changed from 200 Ah to 199 Ah.",
        "Cycles allowed to reach CN changed from 10 to 12.",
    ]


def test_whoever_brought_the_file_in_as_a_recording_is_a_tester_even_if_that_is_removed():
    recording = upload_recording(user("engineer"), file())
    report = submitted_report(evaluated(previewed()))
    remove_recording(user("engineer"), recording)
    assert bars_to_approval(user("engineer"), report) and not bars_to_approval(user("engineer", "second"), report)
