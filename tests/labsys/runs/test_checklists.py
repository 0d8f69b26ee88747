import pytest
from django.urls import reverse

from labsys.runs.checklists import checklist_for, confirmed_of, in_general_words, own_checklist
from labsys.runs.models import Run
from tests.support import factories
from tests.support.reports import capacity_recording

pytestmark = pytest.mark.django_db
CAPACITY, RETENTION = "iec60254-1-capacity", "iec60254-1-charge-retention"


def has(items, words):
    return any(words in item for item in items)


@pytest.mark.parametrize(("construction", "asked"), [("vented", True), ("vrla", False)])
def test_only_vented_cells_are_topped_up(construction, asked):
    sample = factories.sample(factories.battery_type({**factories.LEAD, "construction": construction}))
    run = factories.started_run(factories.campaign(samples=[sample]).runs.get())
    assert has(run.checklist, "electrolyte level") == has(confirmed_of(run), "electrolyte level") == asked


def test_only_a_first_test_is_on_an_unused_sample_and_each_run_keeps_its_own_items():
    campaign = factories.campaign([CAPACITY, RETENTION])
    first = factories.finish(factories.started_run(campaign.runs.get(procedure_id=CAPACITY)), capacity_recording())
    following = campaign.runs.get(procedure_id=RETENTION)
    assert following.is_active and has(first.checklist, "cleaned and dried")
    assert has(confirmed_of(first), "unused") and not has(confirmed_of(first), "cleaned and dried")
    assert has(confirmed_of(following), "cleaned and dried") and not has(confirmed_of(following), "unused")

    repeat = factories.campaign(samples=[first.sample]).runs.get()
    assert not has(checklist_for(repeat, simulated=True), "unused")
    assert has(checklist_for(repeat, simulated=False), "unused")  # a simulation does not use a real battery


def test_an_untrue_item_that_an_earlier_version_stored_is_not_passed_on():
    run = factories.started_run()
    vented = [item for item in run.checklist if item.startswith("Vented")]
    Run.objects.update(ratings={**run.ratings, "construction": "vrla"}, checklist=[*vented, "Worded otherwise then."])
    assert vented and confirmed_of(Run.objects.get()) == ["Worded otherwise then."]


@pytest.mark.parametrize(
    ("procedure_id", "replaced"), [("iec61982-1-capacity", True), ("iec61982-2-conditioning", True), (CAPACITY, False)]
)
def test_the_start_page_says_that_an_edition_has_been_replaced(client, procedure_id, replaced):
    client.force_login(factories.user())
    url = reverse("runs:prepare", query={"sample": factories.sample().pk, "procedure": procedure_id})
    assert ("replaced by IEC 61982:2012" in client.get(url).text) == replaced


def test_a_sealed_cell_has_no_probe_in_its_electrolyte_but_that_wording_still_counts_as_confirmed():
    sample = factories.sample(factories.battery_type({**factories.LEAD, "construction": "vrla"}))
    run = factories.campaign(["iec61982-2-conditioning"], [sample]).runs.get()
    run.ratings, run.checklist = sample.battery_type.ratings, checklist_for(run, simulated=False)
    assert has(confirmed_of(run), "temperature probe") and not has(run.checklist, "electrolyte")

    asked_today, run.checklist = own_checklist(run, simulated=False), [str(item) for item in run.procedure.checklist]
    assert has(confirmed_of(run), "in the electrolyte")
    assert in_general_words(asked_today) == in_general_words(run.checklist)
