from dataclasses import asdict
from typing import Annotated, Any

from django.db.models import Prefetch, Q
from pydantic import Field
from rest_framework.decorators import action
from typing_extensions import TypedDict

from labsys.api.pagination import ChangesQuery, Lookup, Search, Words
from labsys.api.request_models import ABSENT, Body, ExternalId, Id, Name, ProcedureId, Settings, all_referred, text
from labsys.api.resources.procedures import StandardId
from labsys.api.serializers import ReadOnlySerializer, Typed
from labsys.api.views import Resource, operation
from labsys.campaigns.models import Campaign
from labsys.campaigns.use_cases import add_samples, change_campaign, open_campaign
from labsys.campaigns.verdict import verdict_of
from labsys.core.roles import Role
from labsys.core.use_cases import serialised
from labsys.runs.models import DecisionRule, Run, RunStatus
from labsys.samples.models import Sample
from labsys.samples.use_cases import MAX_SAMPLES_AT_ONCE
from procedures.checks import Check, Verdict
from procedures.terms import CustomerLimit

SampleIds = Annotated[list[Id], Field(min_length=1, max_length=MAX_SAMPLES_AT_ONCE)]
ProcedureIds = Annotated[
    list[ProcedureId], Field(min_length=1, max_length=25, description="Those of one standard, and the lab's own.")
]


class CampaignSample(TypedDict):
    id: int
    serial: str
    external_id: str


class CampaignRun(TypedDict):
    """`counts` says that this is the run on which the verdict rests, for its sample and procedure."""

    id: int
    sample: int
    procedure: str
    status: RunStatus
    verdict: Verdict | None
    counts: bool


class CampaignSerializer(ReadOnlySerializer):
    standard = Typed(str, source="standard_id")
    procedures = Typed(list[str], source="procedure_ids", help_text="In the order in which each sample takes them.")
    settings = Typed(dict[str, dict[str, Any]])
    customer_limits = Typed(list[CustomerLimit])
    samples = Typed(list[CampaignSample], source="shown.samples")
    runs = Typed(list[CampaignRun], source="shown.runs")
    verdict = Typed(Verdict, source="shown.verdict", help_text="Over all samples and procedures, at this moment.")
    simulated = Typed(bool, source="shown.simulated", help_text="The verdict rests on a simulated run.")
    checks = Typed(list[Check], source="shown.checks", help_text="On the campaign as a whole.")

    class Meta:
        model = Campaign
        fields = ["id", "external_id", "name", "customer", "battery_type", "standard", "procedures", "settings"]
        fields += ["customer_limits", "decision_rule", "auto_continue", "verdict", "simulated", "checks", "samples"]
        fields += ["runs", "created_at", "updated_at"]

    def to_representation(self, campaign: Any) -> dict[str, Any]:
        campaign_verdict = verdict_of(campaign)
        counted = set(campaign_verdict.counted_runs)
        campaign.shown = {
            "samples": [
                {"id": s.pk, "serial": s.serial, "external_id": s.external_id} for s, _ in campaign_verdict.rows
            ],
            "runs": [_brief(run, run in counted) for run in campaign.runs.all()],
            "verdict": campaign_verdict.verdict,
            "simulated": campaign_verdict.simulated,
            "checks": [asdict(check) for check in campaign_verdict.checks],
        }
        return super().to_representation(campaign)


def _brief(run: Run, counts: bool) -> dict[str, Any]:
    place = {"id": run.pk, "sample": run.sample_id, "procedure": run.procedure_id}
    return {**place, "status": run.status, "verdict": run.verdict or None, "counts": counts}


class CampaignChange(Body):
    external_id: ExternalId = ABSENT
    name: Name = ABSENT
    customer: Annotated[str, text(1000)] = ABSENT
    """Name and address, as on the report."""
    settings: dict[str, Settings] = ABSENT
    """By procedure id. Replaces all settings."""
    customer_limits: Annotated[list[CustomerLimit], Field(max_length=100)] = ABSENT
    """Fixed once a run has started, as is the decision rule."""
    decision_rule: DecisionRule = ABSENT
    auto_continue: bool = ABSENT
    """After a good result, start each sample's next run on the same rig. A new campaign does so unless told."""


class NewCampaign(CampaignChange):
    samples: SampleIds
    procedures: ProcedureIds


class MoreSamples(Body):
    samples: SampleIds


class CampaignQuery(ChangesQuery):
    q: Annotated[Words, Search(("name", "customer", "external_id"))] = ABSENT
    external_id: str = ABSENT
    battery_type: Id = ABSENT
    sample: Annotated[Id, Lookup("samples")] = ABSENT
    standard: Annotated[StandardId, Lookup("standard_id")] = ABSENT

    def condition(self, name: str, value: Any) -> Q:
        own = super().condition(name, value)
        if name != "updated_since":
            return own
        return own | Q(pk__in=Run.objects.filter(own).values("campaign"))  # its verdict follows its runs


class Campaigns(Resource):
    queryset = Campaign.objects.select_related("battery_type").prefetch_related(
        Prefetch("samples", Sample.objects.only("serial", "external_id")),
        Prefetch(
            "runs",
            Run.objects.order_by("pk").only(
                "campaign", "sample", "procedure_id", "status", "verdict", "simulated", "started_at"
            ),
        ),
    )

    @operation(Role.VIEWER, CampaignSerializer, query=CampaignQuery)
    def list(self) -> Any:
        """List campaigns.

        `updated_since` also finds those in which a run has changed.
        """
        return self.rows()

    @operation(Role.TECHNICIAN, CampaignSerializer, body=NewCampaign, status=201, loose="settings")
    def create(self, body: NewCampaign) -> Any:
        """Open a campaign on registered samples, with a planned run for each sample and procedure."""
        samples = all_referred(Sample, body.samples, "samples")
        opened = open_campaign(self.user, samples, body.procedures, **body.given(without=("samples", "procedures")))
        return self.rows().get(pk=opened.pk)

    @operation(Role.VIEWER, CampaignSerializer)
    def retrieve(self) -> Any:
        """Get a campaign, with its runs and its verdict."""
        return self.row()

    @operation(Role.TECHNICIAN, CampaignSerializer, body=CampaignChange, loose="settings")
    def partial_update(self, body: CampaignChange) -> Campaign:
        """Change a campaign."""
        with serialised():
            return change_campaign(self.user, self.row(), **body.given())

    @action(["post"], detail=True)
    @operation(Role.TECHNICIAN, CampaignSerializer, body=MoreSamples)
    def samples(self, body: MoreSamples) -> Any:
        """Add samples, and plan their runs."""
        add_samples(self.user, self.row(), all_referred(Sample, body.samples, "samples"))
        return self.row()
