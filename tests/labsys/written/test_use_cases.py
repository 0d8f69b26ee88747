import pytest
from django.core.exceptions import PermissionDenied
from django.db import IntegrityError, transaction

from labsys.core.findings import Weight
from labsys.core.use_cases import Conflict
from labsys.runs.readiness import readiness_on_rig
from labsys.written.models import Revision
from labsys.written.use_cases import release_revision, save_revision, withdraw_procedure
from procedures.errors import InputError
from tests.labsys.imports import support as imports
from tests.labsys.written.support import TEXT, released
from tests.support import factories, reports
from tests.support.api import ORDER, Api, fields_of

pytestmark = pytest.mark.django_db
STRICTER = TEXT.replace(">= nominal", ">= 1.1 * nominal")


def test_only_a_revision_that_an_engineer_has_released_can_be_ordered():
    first = save_revision(factories.user(), None, TEXT)
    with pytest.raises(InputError, match="no released revision"):
        factories.campaign([first.procedure_id])
    with pytest.raises(PermissionDenied):
        release_revision(factories.user(), first)

    release_revision(factories.user("engineer"), first)
    second = save_revision(factories.user(), first.written, STRICTER)

    assert factories.campaign([first.written.procedure_id]).procedure_ids == [first.procedure_id]
    with pytest.raises(InputError, match="Revision 2 of .* is not the released one"):
        factories.campaign([second.procedure_id])
    withdraw_procedure(factories.user("engineer"), first.written)
    with pytest.raises(InputError, match="no released revision"):
        factories.campaign([first.procedure_id])


def test_the_database_refuses_to_change_a_revision():
    released()
    with pytest.raises(IntegrityError, match="append-only"), transaction.atomic():
        Revision.objects.update(text="Rest for 1 s")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TEXT.replace("\n", "  \r\n"), "the same as that of revision 1"),
        ("Rest for 1 s", "Title:"),
        ("Title: A\nRest", "Line 2"),
    ],
)
def test_a_text_that_is_faulty_untitled_or_unchanged_is_not_saved(text, words):
    with pytest.raises(InputError, match=words):
        save_revision(factories.user(), released().written, text)
    assert Revision.objects.count() == 1


def test_two_authors_do_not_overwrite_each_other_unawares():
    written = released().written
    save_revision(factories.user("engineer"), written, STRICTER, based_on=1)
    with pytest.raises(Conflict, match="has saved revision 2 meanwhile"):
        save_revision(factories.user(), written, TEXT + "# mine", based_on=1)


def test_a_run_keeps_its_revision_and_a_planned_one_needs_an_engineer_once_that_is_superseded():
    first = released()
    planned, started = (factories.campaign([first.procedure_id]).runs.get() for _ in range(2))
    factories.started_run(started)
    released(STRICTER, first.written)

    run = factories.finish(started, reports.capacity_recording())

    assert (run.verdict, run.evaluation.terms["written"]["text"]) == ("pass", TEXT)
    (finding,) = readiness_on_rig(planned, factories.simulator(), {}).texts(Weight.NEEDS_DEVIATION)
    assert "since then revision 2 has been released" in finding


def test_a_campaign_mixes_written_procedures_with_one_standard():
    own = released().procedure_id
    campaign = factories.campaign([own, "iec60254-1-high-rate", "iec60254-1-capacity"])
    assert campaign.procedure_ids == [own, "iec60254-1-capacity", "iec60254-1-high-rate"]
    assert [run.standard.id for run in campaign.runs.order_by("pk")] == ["lab", "iec60254-1", "iec60254-1"]
    with pytest.raises(InputError, match="of one standard"):
        factories.campaign([own, "iec60254-1-capacity", "iec61982-1-capacity"])


@pytest.mark.parametrize(("hours", "verdict"), [(5.2, "pass"), (4.9, "fail")])
def test_another_cyclers_file_is_judged_against_the_text(hours, verdict):
    run = factories.campaign([released().procedure_id]).runs.get()
    job = imports.previewed(imports.table(imports.cycles(hours)), run)
    assert imports.evaluated(job).verdict == verdict


def test_an_mes_writes_releases_lists_and_orders_a_procedure():
    api = Api("engineer")
    fault = api.post("written-procedures/", {"text": "Title: A\nRest for ever"}, 400)
    assert fields_of(fault) == ["text"] and "Line 2: expected a unit" in fault["detail"]
    made = api.post("written-procedures/", {"text": TEXT}, 201)
    path, own = f"written-procedures/{made['id']}", made["procedure"]
    api.get(f"procedures/{own}/", 404)
    api.post(f"{path}/revisions/", {"text": STRICTER, "note": "Stricter", "based_on": 1}, 201)
    assert api.post(f"{path}/release/", {"revision": 2})["released_revision"] == 2

    (listed,) = api.get("procedures/", standard="lab")["results"]
    limit = {"procedure": own, "result": "capacity_ah", "minimum": 205}
    extras = {"procedures": [own, "iec60254-1-capacity"], "settings": {own: {"rest_h": 3}}, "customer_limits": [limit]}
    campaign = api.post("work-orders/", {**ORDER, **extras}, 201)

    assert (listed["id"], listed["results"][0]["key"]) == (f"{own}-r2", "capacity_ah")
    assert listed == api.get(f"procedures/{own}/") == api.get(f"procedures/{own}-r2/")
    assert (campaign["procedures"][0], campaign["settings"]) == (f"{own}-r2", {f"{own}-r2": {"rest_h": 3}})
    assert len(api.get("runs/", procedure=f"{own}-r2")["results"]) == 2
    wrong = {**ORDER, **extras, "external_id": "WO-2", "customer_limits": [{**limit, "result": "energy_wh"}]}
    assert "has no result 'energy_wh'" in api.post("work-orders/", wrong, 400)["detail"]
