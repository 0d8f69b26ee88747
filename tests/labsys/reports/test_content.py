from datetime import date

import pytest

from labsys.board.search import search
from labsys.campaigns.statistics import Scatter
from labsys.core.models import Lab
from labsys.imports.readiness import readiness_of
from labsys.reports.models import Report
from labsys.reports.pdf import figures_in
from labsys.reports.scope import what_changed
from labsys.reports.use_cases import draft_report, edit_report
from labsys.samples.use_cases import save_battery_type, save_sample
from procedures.procedure import Result
from tests.labsys.imports.support import BEGAN, evaluated, previewed, worked
from tests.labsys.reports.support import blocks_under, particulars, revised, rows_under
from tests.procedures.builders import Builder
from tests.procedures.test_uncertainty import CYCLER
from tests.support import factories
from tests.support.api import Api
from tests.support.factories import user
from tests.support.reports import approve, capacity_recording, issued_report, measured_run, submitted_report

pytestmark = [pytest.mark.django_db, pytest.mark.usefixtures("blank_plots")]


def run_on(sample, **campaign):
    return factories.campaign(samples=[sample], **campaign).runs.get()


def test_a_revision_corrects_the_item_prints_the_old_values_and_search_finds_both(client):
    sample = factories.sample(serial="TYPO-O01", manufactured_on=None, received_on=date(2024, 1, 2))
    first = issued_report(measured_run(run_on(sample)))
    save_sample(user(), sample, serial="TYPO-001", received_on=date(2024, 2, 1), condition="Case dented")
    save_battery_type(user(), sample.battery_type, maker="Other Works")
    assert "corrected" in what_changed(first)

    second = approve(revised(first))
    assert [particulars(second)[name] for name in ("Serial number", "Received on", "Test item")] == [
        "TYPO-001 (was TYPO-O01)",
        "2024-02-01 (was 2024-01-02)",
        "Other Works Type 1 (was Example Works Type 1)",
    ]
    assert [row[1:] for row in rows_under(second, f"Changes from report {first.number}")] == [
        ["Serial number", "TYPO-O01", "TYPO-001"],
        ["Maker", "Example Works", "Other Works"],
        ["Date of receipt", "2024-01-02", "2024-02-01"],
        ["Condition on receipt", "not recorded", "Case dented"],
    ]
    assert what_changed(second) == "" and "TYPO-O01" not in str(second.content["sections"][1:])

    save_sample(user(), sample, serial="THIRD-1")
    third = approve(revised(second))
    assert particulars(third)["Serial number"] == "THIRD-1 (was TYPO-001, TYPO-O01)"
    api = Api()
    client.force_login(user())
    for serial, reports in (
        ("TYPO-O01", [first, second, third]),
        ("TYPO-001", [second, third]),
        ("THIRD-1", [first, second, third]),
    ):
        ids = [report.pk for report in reports]
        for query in ({"serial": serial}, {"q": serial.lower()}):
            assert [row["id"] for row in api.get("reports/", **query)["results"]] == ids
        assert sorted(row.pk for row in client.get("/reports/", {"q": serial}).context["listing"].page) == ids
        assert search(serial)["samples"] == [sample] and set(reports) <= set(search(serial)["reports"])


def test_a_first_report_tells_that_the_serial_has_changed_since_the_test():
    report = submitted_report(measured_run(run_on(factories.sample(serial="A-1"))))
    save_sample(user(), report.run.sample, serial="B-1")
    assert "corrected" in what_changed(report)
    Report.objects.update(status="draft")
    report = draft_report(user(), report.run)
    assert particulars(report)["Serial number"] == "B-1 (was A-1)"
    assert rows_under(report, "Corrected since the test began") == [["B-1", "Serial number", "A-1", "B-1"]]


def test_a_report_in_review_that_an_earlier_version_drafted_must_be_drafted_again():
    report = submitted_report()
    report.basis = {key: report.basis[key] for key in ("evaluations", "verdict", "runs", "observations", "lab")}
    assert "earlier version" in what_changed(report)


def test_only_what_someone_stated_is_printed_and_the_draft_warns_of_the_rest(client):
    sample = factories.sample(manufactured_on=BEGAN.date())
    report = draft_report(user(), evaluated(previewed(run=run_on(sample))))
    missing = [
        particulars(report).get(name) for name in ("Customer", "Received on", "Place of testing", "Order number")
    ]
    assert missing == ["Not stated", "Not recorded", "Not stated", None]
    client.force_login(user())
    page = client.get(report.get_absolute_url()).text
    assert all(text in page for text in ("No customer", "no address", "place of testing is not", "No date of receipt"))

    Lab(pk=1, address="Hafenweg 1").save()
    save_sample(user(), sample, received_on=BEGAN.date())
    report = edit_report(user(), report, customer="Example Motors", remarks="", place="Hall 2")
    assert report.warnings == []
    assert (particulars(report)["Received on"], particulars(report)["Place of testing"]) == ("2024-03-04", "Hall 2")


def test_a_date_of_receipt_after_the_test_is_pointed_out_and_never_printed():
    job = previewed(run=run_on(factories.sample(manufactured_on=None, received_on=date(2024, 4, 22))))
    assert any("before" in text and "was received" in text for text in readiness_of(job, []).by_weight["warns"])
    report = draft_report(user(), evaluated(job))
    assert particulars(report)["Received on"] == "Not established" and "2024-04-22" not in str(report.content)
    assert any("after the test began" in warning for warning in report.warnings)


def test_the_first_page_has_the_order_the_place_and_a_replaced_edition():
    report = draft_report(user(), measured_run(run_on(factories.sample(), external_id="PO-4711")))
    assert (particulars(report)["Order number"], particulars(report)["Place of testing"]) == (
        "PO-4711",
        "This laboratory",
    )
    assert "Edition" not in particulars(report)
    run = factories.finish(
        factories.started_run(factories.campaign(["iec61982-1-capacity"]).runs.get()), capacity_recording()
    )
    assert "replaced by IEC 61982:2012" in particulars(draft_report(user(), run))["Edition"]


def test_each_condition_has_its_own_limits_and_evidence():
    report = draft_report(user(), factories.finished_run("iec62660-1-capacity"))
    for temperature_c in (0, 25, 45):
        title = next(
            block["text"]
            for block in report.content["sections"][1]["blocks"]
            if block.get("text", "").startswith(f"Test conditions: {temperature_c} °C")
        )
        limits = [row[2] for row in rows_under(report, title)]
        assert f"{temperature_c - 2} to {temperature_c + 2} °C" in limits
    assert not any("-2 to 2" in row[2] or "43 to 47" in row[2] for row in rows_under(report, "Test conditions"))


def test_values_are_rounded_to_their_uncertainty():
    run = factories.started_run()
    run.instrument_facts = [{**CYCLER, "model": "", "serial": "", "calibration": None}]
    report = draft_report(user(), factories.finish(run, capacity_recording(hours=5.2123)))  # 208.492 Ah
    assert rows_under(report, "Results")[0] == ["Actual capacity Ca", "208.5", "Ah", "± 1.5 (0.70 %)"]
    assert rows_under(report, "Capacity by cycle")[0][3:5] == ["208.5", "208.5"]


def test_a_campaign_has_one_plot_across_its_samples_and_no_mean_of_counts():
    kind = factories.battery_type()
    campaign = factories.campaign(samples=[factories.sample(kind, serial=serial) for serial in "ABC"])
    for run, hours in zip(campaign.runs.order_by("pk"), (5.2, 5.5, 7.0123), strict=True):
        measured_run(run, hours=hours)
    report = draft_report(user(), campaign)
    scatter, figure = blocks_under(report, "Mean and scatter")
    rows = {row[0]: row[3:] for row in scatter["rows"]}
    assert rows["Capacity: Actual capacity Ca"] == ["236", "39", "208", "280"]
    assert rows["Capacity: Cycles"] == ["–", "–", "1", "1"]
    lines = figure["plot"]["panels"][0]["lines"]
    assert {line["name"]: line["x"][-1] for line in lines} == pytest.approx({"A": 5.2, "B": 5.5, "C": 7.0123})


def test_a_stopped_life_test_says_at_least_in_the_headline():
    run = measured_run()
    run.evaluation.document |= {
        "procedure": "iec60254-1-endurance",
        "results": {"endurance_cycles": 200, "endurance_basis": "at least", "cycle_count": 200},
    }
    run.evaluation.save()
    glance = str(draft_report(user(), run).content["glance"])
    assert "Endurance: at least 200 cycles" in glance and "Basis" not in glance


def gaps_h(report):
    line = figures_in(report.content)[-1]["plot"]["panels"][0]["lines"][0]
    return [x for x, y in zip(line["x"], line["y"], strict=True) if y is None]


def test_a_curve_has_a_gap_at_a_hole_or_an_interruption_but_not_where_the_logging_is_slow():
    builder = Builder(cells=6, temperature_c=30, period_s=10).charge(20, hours=6).gap(hours=1).charge(20, hours=6)
    builder.rest(hours=4, period_s=1800).discharge(40, hours=5.2, volts=(2.05, 1.70), role="capacity")
    run = factories.finish(factories.started_run(), builder.build())
    assert gaps_h(draft_report(user(), run)) == pytest.approx([6.5], abs=0.1)

    run.events.create(kind="interruption", text="The mains failed.", test_time_s=7200)
    report = edit_report(user(), Report.objects.get(), customer="", remarks="")
    assert gaps_h(report) == pytest.approx([2, 6.5], abs=0.1)
    assert figures_in(report.content)[-1]["plot"]["marks"] == [2]


def test_the_life_tests_of_a_campaign_share_a_plot_of_their_fade_and_have_no_mean_endurance():
    kind = factories.battery_type()
    campaign = factories.campaign(samples=[factories.sample(kind, serial=serial) for serial in ("A", "_B")])
    runs = [measured_run(run) for run in campaign.runs.order_by("pk")]
    for run, last_ah in zip(runs, (190.0, 150.0), strict=True):
        chart = {"key": "fade", "title": "Capacity over life", "x_title": "Cycles", "y_title": "Ah", "limit": 160}
        run.evaluation.document["charts"] = [
            {**chart, "lines": [{"name": "Ca", "x": [50, 100], "y": [200.0, last_ah]}]}
        ]
        run.evaluation.save()
    [panel] = blocks_under(draft_report(user(), campaign), "Mean and scatter")[1]["plot"]["panels"]
    assert {line["name"]: line["y"][-1] for line in panel["lines"]} == {"A": 190, f"Run {runs[1].pk}": 150}
    assert panel["limit"] == 160
    endurance = Scatter("Endurance", Result("endurance_cycles", "Endurance"), 2, 250, 70.7, 200, 300, frozenset([300]))
    assert endurance.texts == ["–", "–", "200", "≥ 300"]


def test_the_place_that_was_typed_outlasts_a_new_preview(client):
    job = previewed()
    client.force_login(user())
    client.post(job.get_absolute_url(), {"action": "describe", "place": "Hall 2"})
    assert particulars(draft_report(user(), evaluated(worked(job.run))))["Place of testing"] == "Hall 2"
