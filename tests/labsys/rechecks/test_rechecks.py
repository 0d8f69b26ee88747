"""Runs are evaluated by today's code, and their stored evaluations are then made to look like an earlier version's."""

import json

import pytest
from django.core.exceptions import PermissionDenied

from labsys.audit.models import AuditEntry
from labsys.cli import main
from labsys.core.use_cases import Conflict
from labsys.imports import use_cases as imports
from labsys.imports.models import Import
from labsys.rechecks import backlog, comparison, tasks
from labsys.rechecks.models import Recheck
from labsys.rechecks.summary import affected_reports, report_change, totals
from labsys.reports.use_cases import revise_report, submit_report, withdraw_report
from labsys.runs.control import evaluate_again
from labsys.runs.evaluation import evaluate_run
from labsys.runs.models import Evaluation, Run
from labsys.series.writing import store
from procedures.errors import InputError
from procedures.evaluation import EVALUATION_VERSION
from tests.labsys.imports.support import cycles, evaluated, previewed, table, worked
from tests.support import factories
from tests.support.api import Api
from tests.support.reports import approve, capacity_recording, issued_report, measured_run

pytestmark = pytest.mark.django_db


@pytest.fixture(autouse=True)
def _quick(monkeypatch, settings):
    settings.API_REQUESTS_PER_MINUTE = 10**9
    blank = b'<svg xmlns="http://www.w3.org/2000/svg" width="1" height="1"/>'
    monkeypatch.setattr("labsys.reports.pdf.figure_svg", lambda plot: blank)


def judged_earlier(run, verdict=None, **results):
    document = {**run.evaluation.document, "version": 1, "verdict": verdict or run.verdict}
    document["results"] = {**document["results"], **results}
    Evaluation.objects.filter(pk=run.evaluation_id).update(version=1, document=document)
    Run.objects.filter(pk=run.pk).update(verdict=document["verdict"])
    Import.objects.filter(run=run).update(read_version=1)
    return Run.objects.get(pk=run.pk)


def wrongly_passed(run=None):
    """40 A for 4 h is 160 Ah, which is 80 % of CN and fails the first cycle."""
    return judged_earlier(measured_run(run, hours=4), "pass", capacity_ah=208.0)


def rechecked(run):
    list(backlog.work_through())
    return Recheck.objects.get(run=run)


def test_only_runs_that_would_differ_are_listed_and_nothing_changes():
    current, same, wrong = measured_run(), judged_earlier(measured_run()), wrongly_passed()
    figure = judged_earlier(measured_run(), capacity_ah=207.0)
    before = list(Run.objects.values()), list(Evaluation.objects.values()), AuditEntry.objects.count()
    assert totals().waiting == 3

    tasks.recheck()

    found = {recheck.run: recheck for recheck in Recheck.objects.all()}
    assert current not in found and found[same].outcome == "same"
    assert (found[wrong].outcome, found[wrong].old_verdict, found[wrong].new_verdict) == ("verdict", "pass", "fail")
    assert [(c["key"], c["old"], c["new"]) for c in found[figure].changes] == [("capacity_ah", "207", "208")]
    assert {recheck.run for recheck in Recheck.objects.differing()} == {wrong, figure}
    assert (totals().waiting, totals().runs) == (0, 2)
    assert before == (list(Run.objects.values()), list(Evaluation.objects.values()), AuditEntry.objects.count())


def test_the_sweep_wakes_a_worker_only_while_something_waits(monkeypatch):
    sent = []
    monkeypatch.setattr(tasks.recheck, "apply_async", lambda **options: sent.append(options["queue"]))
    wrongly_passed()
    tasks.sweep_rechecks()
    tasks.recheck()
    tasks.sweep_rechecks()
    assert sent == ["compute"]


def test_a_report_stays_listed_until_it_is_revised():
    run = wrongly_passed()
    report = issued_report(run)
    assert rechecked(run).outcome == "verdict"
    with pytest.raises(PermissionDenied):
        evaluate_again(factories.user(), run)
    evaluate_again(factories.user("engineer"), run)
    evaluate_run(run.pk)
    run.refresh_from_db()

    assert [e.document["verdict"] for e in run.evaluations.order_by("pk")] == ["pass", "fail"]
    assert run.verdict == "fail" and Recheck.objects.differing().get().is_superseded
    assert [(c["old_verdict"], c["new_verdict"]) for c in map(report_change, affected_reports())] == [("pass", "fail")]
    with pytest.raises(Conflict, match="nothing to evaluate again"):
        evaluate_again(factories.user("engineer"), run)

    revision = submit_report(factories.user(), revise_report(factories.user(), report, "Corrected rules"))
    with pytest.raises(PermissionDenied, match="evaluated its data"):
        approve(revision)
    approve(revision, factories.user("engineer", "second"))
    assert (revision.verdict, totals().notice) == ("fail", "")


def test_a_campaigns_report_gets_the_verdict_over_all_its_samples_until_it_is_withdrawn():
    kind = factories.battery_type()
    campaign = factories.campaign(samples=[factories.sample(kind), factories.sample(kind)])
    good, bad = campaign.runs.order_by("pk")
    judged_earlier(measured_run(good)), wrongly_passed(bad)
    report = issued_report(campaign)
    rechecked(bad)
    change = report_change(affected_reports().get())
    assert (change["old_verdict"], change["new_verdict"], change["runs"]) == ("pass", "fail", [bad.pk])
    withdraw_report(factories.user("engineer"), report, "Wrong verdict")
    assert (totals().runs, totals().reports) == (1, 0)


def test_evaluating_again_never_starts_the_next_run():
    first, second = factories.campaign(["iec60254-1-capacity", "iec60254-1-high-rate"]).runs.order_by("pk")
    first.campaign.auto_continue = False
    first.campaign.save()
    first = judged_earlier(factories.finish(factories.started_run(first)), "invalid")
    first.campaign.auto_continue = True
    first.campaign.save()
    evaluate_again(factories.user("engineer"), first)
    evaluate_run(first.pk)
    assert (Run.objects.get(pk=first.pk).verdict, Run.objects.get(pk=second.pk).status) == ("pass", "planned")


def test_a_later_run_that_took_a_changed_result_is_named():
    procedures = ["iec60254-1-capacity", "iec60254-1-charge-retention"]
    first, second = factories.campaign(procedures, auto_continue=False).runs.order_by("pk")
    first = factories.finish(factories.started_run(first), capacity_recording())
    first = judged_earlier(first, actual_capacity_ah=215.0)
    factories.started_run(second)
    assert [remark.partition(" “")[0] for remark in rechecked(first).remarks] == [f"{second} took"]


def test_a_run_that_earlier_rules_refused_may_have_a_verdict_today():
    run = measured_run()
    Run.objects.update(verdict="", evaluation=None, evaluation_error="Refused.")
    recheck = rechecked(run)
    assert (recheck.old_verdict, recheck.new_verdict, totals().runs) == ("", "pass", 1)
    with pytest.raises(Conflict, match="only just ended"):
        evaluate_again(factories.user("engineer"), run)


@pytest.mark.parametrize(("error", "outcome"), [(InputError("No."), "refused"), (KeyError("No."), "unchecked")])
def test_an_evaluation_that_fails_is_listed_and_holds_up_no_other(monkeypatch, error, outcome):
    def fail(recording, terms):
        raise error

    judged_earlier(measured_run()), judged_earlier(measured_run())
    monkeypatch.setattr(comparison, "judge", fail)
    assert [(r.outcome, "No." in r.remarks[0]) for r in backlog.work_through()] == [(outcome, True)] * 2


def test_a_run_that_kills_the_worker_is_given_up_until_the_command_tries_again(monkeypatch):
    def die(recording, terms):
        raise SystemExit

    run = judged_earlier(measured_run())
    with monkeypatch.context() as patch:
        patch.setattr(comparison, "judge", die)
        for _ in range(backlog.MAX_ATTEMPTS):
            with pytest.raises(SystemExit):
                tasks.recheck()
        assert rechecked(run).outcome == "unchecked"
    assert main(["recheck"]) == 0
    assert Recheck.objects.get().outcome == "same"


def misread_import():
    """The file holds 160 Ah, but the stored samples and the evaluation say 208 Ah."""
    run = evaluated(previewed(table(cycles(4))))
    series = store(capacity_recording())
    Run.objects.filter(pk=run.pk).update(series=series)
    Import.objects.filter(run=run).update(series=series)
    return judged_earlier(run, "pass", capacity_ah=208.0)


def test_an_imported_run_is_judged_from_its_original_and_corrected_only_after_reading_that_again():
    run = misread_import()
    recheck = rechecked(run)
    assert (recheck.new_verdict, recheck.changes[0]["new"]) == ("fail", "160")
    with pytest.raises(Conflict, match="read again"):
        evaluate_again(factories.user("engineer"), run)
    with pytest.raises(Conflict, match="earlier version"):
        evaluated(run.file_import, correction_reason="Corrected rules")

    imports.read_again(factories.user(), run)
    run = evaluated(worked(run), correction_reason="Corrected rules")
    assert (run.verdict, totals().notice) == ("fail", "")


def test_an_import_is_not_compared_on_other_files_or_options_than_it_was_evaluated_with():
    changed, lost = misread_import(), misread_import()
    imports.set_read_options(factories.user(), changed, {"current_unit": "mA"})
    lost.source_files.get().path.unlink()
    assert (rechecked(changed).outcome, rechecked(lost).outcome) == ("unchecked", "unchecked")
    assert "Finish that correction" in rechecked(changed).remarks[0] and "test.csv" in rechecked(lost).remarks[0]


@pytest.mark.parametrize(
    ("rows", "seconds", "kept"), [(0, 0, True), (400, 0, True), (0, -30_000, True), (400, -30_000, False)]
)
def test_a_corrected_step_is_found_again_though_its_rows_or_times_have_moved(rows, seconds, kept):
    job = previewed(table(cycles(4, 5.2)))
    weak = next(step["number"] for step in job.steps if step["kind"] == "discharge")
    imports.correct_steps(factories.user(), job.run, {weak: "not-counted"})
    run = judged_earlier(evaluated(worked(job.run)))
    (mark,) = run.file_import.corrections
    moved = {"first_row": mark["first_row"] + rows, "stop_row": mark["stop_row"] + rows, "number": 9}
    Import.objects.update(corrections=[{**mark, **moved, "start_s": mark["start_s"] + seconds}])

    assert (rechecked(run).outcome == "same") is kept
    imports.read_again(factories.user(), run)
    job = worked(run)
    assert job.corrections == [mark] * kept
    assert any("that mark is not used" in warning for warning in job.series.warnings) is not kept


def test_the_command_shows_old_and_new_side_by_side(capsys):
    run = wrongly_passed()
    report = issued_report(run)
    assert main(["recheck"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["Verdict", "pass", "fail"] in lines and [report.reference, "pass", "fail", str(run.pk)] in lines
    assert any(line[-2:] == ["208", "160"] for line in lines)
    assert main(["recheck", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert [answer["waiting"], answer["runs"][0]["run"], answer["reports"][0]["report"]] == [0, run.pk, report.pk]


def test_the_pages_point_to_the_list_and_evaluate_nothing_themselves(client):
    run = wrongly_passed()
    report = issued_report(run)
    client.force_login(factories.user("engineer"))
    pages = ["/status/", "/rechecks/", "/rechecks/reports/", run.get_absolute_url(), report.get_absolute_url()]
    assert all("/rechecks/" in client.get(page).text and "Before" not in client.get(page).text for page in pages)
    assert not Recheck.objects.exists()

    rechecked(run)
    assert "1 run and 1 issued report would differ" in client.get("/status/").text
    assert all("<td>208</td><td>160</td>" in client.get(page).text for page in pages[1:])
    client.post(f"/runs/{run.pk}/evaluate-again/")
    evaluate_run(run.pk)
    assert "/rechecks/" not in client.get(run.get_absolute_url()).text


def test_a_program_reads_the_lists_and_asks_for_the_evaluations():
    run, imported, api = wrongly_passed(), misread_import(), Api("engineer")
    report = issued_report(run)
    rechecked(run)
    assert api.get("rechecks/totals/") == {"version": EVALUATION_VERSION, "waiting": 0, "runs": 2, "reports": 1}
    (row,) = api.get("rechecks/", run=run.pk)["results"]
    assert (row["outcome"], row["old_verdict"], row["new_verdict"]) == ("verdict", "pass", "fail")
    assert [(r["report"], r["new_verdict"]) for r in api.get("rechecks/reports/")["results"]] == [(report.pk, "fail")]
    assert api.post(f"runs/{run.pk}/evaluate-again/", status=202)["verdict"] is None
    assert api.post(f"imports/{imported.file_import.pk}/read-again/", status=202)["status"] == "queued"
