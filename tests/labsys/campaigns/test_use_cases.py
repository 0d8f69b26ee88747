import pytest

from labsys.campaigns.models import Campaign
from labsys.campaigns.use_cases import add_samples, cancel_run, change_campaign, plan_run
from labsys.runs.models import Run
from procedures.errors import InputError
from tests.support import factories

pytestmark = pytest.mark.django_db
CAPACITY, HIGH_RATE, ENDURANCE = (f"iec60254-1-{name}" for name in ("capacity", "high-rate", "endurance"))


def test_each_sample_gets_its_runs_in_the_standards_order():
    first = factories.sample()
    campaign = factories.campaign([ENDURANCE, HIGH_RATE, CAPACITY], [first, factories.sample(first.battery_type)])
    assert (
        list(campaign.runs.order_by("pk").values_list("procedure_id", flat=True))
        == [CAPACITY, HIGH_RATE, ENDURANCE] * 2
    )


@pytest.mark.parametrize(
    ("procedure_ids", "fields", "cause"),
    [
        ([], {}, "one standard"),
        ([CAPACITY, "iec61982-1-capacity"], {}, "one standard"),
        (["iec60254-1-capacty"], {}, "did you mean iec60254-1-capacity"),
        (["iec62660-1-capacity"], {}, "does not cover Lead-acid"),
        ([CAPACITY], {"settings": {CAPACITY: {"max_cycle": 3}}}, "max_cycle: unknown parameter"),
        ([CAPACITY], {"settings": {CAPACITY: {"max_cycles": 0}}}, "max_cycles: must be greater"),
        ([CAPACITY], {"settings": {CAPACITY: {"nominal_capacity_ah": 1}}}, "enter it on the battery type"),
        ([CAPACITY], {"settings": {HIGH_RATE: {}}}, "not part of this campaign"),
        ([CAPACITY], {"customer_limits": [{"procedure": CAPACITY, "result": "x", "minimum": 1}]}, "no result 'x'"),
        ([CAPACITY], {"customer_limits": [{"procedure": CAPACITY, "result": "capacity_ah"}]}, "needs a minimum"),
    ],
)
def test_a_bad_campaign_names_its_cause_and_leaves_nothing(procedure_ids, fields, cause):
    with pytest.raises(InputError, match=cause):
        factories.campaign(procedure_ids, [factories.sample()], **fields)
    assert not Campaign.objects.exists() and not Run.objects.exists()


def test_samples_of_two_types_do_not_share_a_campaign():
    with pytest.raises(InputError, match="a campaign tests one type"):
        factories.campaign([CAPACITY], [factories.sample(), factories.sample()])
    assert not Run.objects.exists()


def test_two_destructive_tests_do_not_share_a_sample():
    with pytest.raises(InputError, match="choose one"):
        factories.campaign(["iec62660-1-cycle-life-bev", "iec62660-1-cycle-life-hev"])


def test_adding_a_sample_twice_plans_its_runs_once():
    campaign = factories.campaign()
    other = factories.sample(campaign.battery_type)
    add_samples(factories.user(), campaign, [other, other, campaign.samples.first()])
    assert campaign.runs.count() == 2


def test_the_decision_rule_is_fixed_once_a_run_has_started():
    campaign = factories.started_run().campaign
    with pytest.raises(InputError, match="fixed once a run has started"):
        change_campaign(factories.user(), campaign, decision_rule="guard-band")
    assert change_campaign(factories.user(), campaign, name="Renamed", decision_rule="simple").name == "Renamed"


def test_a_run_is_planned_again_only_when_none_is_open():
    run = factories.campaign().runs.get()
    with pytest.raises(InputError, match="already planned"):
        plan_run(factories.user(), run.campaign, run.sample, CAPACITY)
    cancel_run(factories.user(), run)
    assert plan_run(factories.user(), run.campaign, run.sample, CAPACITY).status == "planned"


def test_the_pages_open_a_campaign_and_give_it_limits_and_settings(client):
    client.force_login(factories.user())
    sample = factories.sample()
    details = {"decision_rule": "simple", "auto_continue": "on"}
    client.post(f"/campaigns/new/?sample={sample.pk}", {"samples": [sample.pk], "procedures": [CAPACITY], **details})
    campaign = Campaign.objects.get()
    limit = {"limit-0-result": f"{CAPACITY} capacity_ah", "limit-0-minimum": "210,5"}
    page = client.post(
        f"/campaigns/{campaign.pk}/edit/", {**details, **limit, f"{CAPACITY}-max_cycles": "5"}, follow=True
    )
    campaign.refresh_from_db()
    assert campaign.settings == {CAPACITY: {"max_cycles": 5}}
    assert "Uncorrected capacity C ≥ 210.5 Ah" in page.text
