"""Settings that pick a part of a file: from_s, to_s and all conditions."""

from datetime import timedelta

import pytest

from labsys.imports.forms import DetailsForm
from labsys.imports.views.pages import _typed_seconds
from labsys.reports.use_cases import draft_report
from labsys.runs.evaluation import evaluate_run
from labsys.runs.forms import StartForm
from tests.labsys.imports.support import BEGAN, cycles, evaluated, previewed, table, worked
from tests.support import factories
from tests.support.api import Api, fields_of

pytestmark = pytest.mark.django_db
SECOND_CYCLE = {"from_s": 19.2 * 3600, "to_s": 37.7 * 3600}  # each has 14 h of charge and rest before its discharge


def test_a_program_picks_a_test_which_gives_the_run_its_result_its_dates_and_a_line_on_the_report():
    job, api = previewed(table(cycles(5.2, 4.5, 5.1))), Api()
    api.patch(f"imports/{job.pk}/", {"settings": SECOND_CYCLE})
    worked(job.run)
    api.post(f"imports/{job.pk}/evaluate/", {"confirmed": True})
    evaluate_run(job.run_id)
    (run := job.run).refresh_from_db()
    assert run.evaluation.document["results"]["capacity_ah"] == pytest.approx(180)
    assert (run.started_at, run.ended_at) == (BEGAN + timedelta(hours=19.2), BEGAN + timedelta(hours=37.7))
    assert "['Evaluate from', '69120 s']" in str(draft_report(factories.user(), run).content)


def test_a_correction_picks_another_test_and_an_empty_stretch_is_refused_at_its_field(client):
    run = evaluated(previewed(table(cycles(5.2, 4.5, 5.1))), settings=SECOND_CYCLE)
    worked(run)
    client.force_login(factories.user())
    typed = {"action": "evaluate", "confirmed": "on", "correction_reason": "The wrong test."}
    page = client.post(f"/runs/{run.pk}/import/", {**typed, "from_s": "500", "to_s": "100"})
    assert list(page.context["details"].errors) == ["to_s"]
    client.post(f"/runs/{run.pk}/import/", {**typed, "from_s": "135720"})
    evaluate_run(run.pk)
    run.refresh_from_db()
    assert run.evaluation.document["results"]["capacity_ah"] == pytest.approx(204)


@pytest.mark.parametrize(("time_s", "typed"), [(0, "0"), (-0.0, "0"), (100, "100"), (1.1, "1.1"), (7.00001, "7.001")])
def test_a_steps_edge_is_rounded_up_so_that_no_row_changes_sides(time_s, typed):
    assert _typed_seconds(time_s) == typed


def test_an_import_offers_all_conditions_and_a_stretch_and_a_start_on_a_rig_does_not():
    run = factories.campaign(["iec62660-1-capacity"]).runs.get()
    start, details = StartForm(run, None), DetailsForm(previewed(run=run))
    assert {"from_s", "to_s", "conditions"} <= {field.name for field in details.shown_fields}
    assert "all" in dict(details.fields["conditions"].choices)
    assert not {"from_s", "to_s"} & start.fields.keys() and "all" not in dict(start.fields["conditions"].choices)

    body = {"rig": factories.simulator().pk, "confirmed": True, "settings": {"to_s": 60}}
    assert fields_of(Api().post(f"runs/{run.pk}/start/", body, 400)) == ["settings.to_s"]
