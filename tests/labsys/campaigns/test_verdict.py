import pytest
from django.utils import timezone

from labsys.campaigns.verdict import verdict_of
from labsys.runs.models import Run
from tests.support import factories

pytestmark = pytest.mark.django_db
CAPACITY = "iec60254-1-capacity"


def campaign_with(outcomes, procedure_id=CAPACITY):
    """For each sample, the verdicts of its runs in turn. A "~" marks a simulated run."""
    battery_type = factories.battery_type()
    campaign = factories.campaign([procedure_id], [factories.sample(battery_type) for _ in outcomes])
    for sample, verdicts in zip(campaign.samples.order_by("pk"), outcomes, strict=True):
        sample.runs.update(status="cancelled")
        for verdict in verdicts.split():
            ended = {"status": "finished", "verdict": verdict.strip("~"), "started_at": timezone.now()}
            fields = {} if verdict == "planned" else {**ended, "simulated": "~" in verdict}
            Run.objects.create(campaign=campaign, sample=sample, procedure_id=procedure_id, **fields)
    return campaign


@pytest.mark.parametrize(
    ("outcomes", "verdict"),
    [
        (["pass", "pass"], "pass"),
        (["measured", "measured"], "measured"),
        (["pass", "planned"], "incomplete"),
        (["pass", "incomplete"], "incomplete"),
        (["pass", "invalid"], "invalid"),
        (["fail", "invalid", "planned"], "fail"),
        (["invalid pass"], "pass"),
        (["invalid planned"], "incomplete"),
        (["fail pass"], "fail"),
        (["fail planned"], "fail"),
        (["fail~ pass"], "pass"),
        (["invalid pass~"], "invalid"),
        ([""], "incomplete"),
        (["pass", ""], "incomplete"),
    ],
)
def test_one_verdict_over_all_samples(outcomes, verdict):
    assert verdict_of(campaign_with(outcomes)).verdict == verdict


@pytest.mark.parametrize(("samples", "verdict"), [(4, "incomplete"), (5, "pass")])
def test_a_campaign_with_too_few_cells_has_no_verdict(samples, verdict):
    campaign = campaign_with(["pass"] * samples, "iec61982-1-capacity")
    campaign.battery_type.ratings["cells"] = 1
    assert verdict_of(campaign).verdict == verdict


@pytest.mark.parametrize(("samples", "cells", "verdict"), [(1, 6, "incomplete"), (2, 3, "incomplete"), (2, 5, "pass")])
def test_monoblocs_must_be_two_of_five_cells_each(samples, cells, verdict):
    campaign = campaign_with(["pass"] * samples, "iec61982-1-capacity")
    campaign.battery_type.ratings["cells"] = cells
    assert verdict_of(campaign).verdict == "pass"
    campaign.battery_type.ratings["monobloc"] = True
    assert verdict_of(campaign).verdict == verdict
