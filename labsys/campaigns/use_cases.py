"""Opening a campaign, and planning its runs."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from labsys.accounts.models import User
from labsys.audit.models import record
from labsys.campaigns.models import Campaign
from labsys.core.roles import Role
from labsys.core.use_cases import Conflict, save_valid, use_case
from labsys.runs.models import ACTIVE, Run, RunStatus
from labsys.runs.parameters import refuse_ratings
from labsys.samples.models import BatteryType, Sample
from labsys.written.catalogue import procedure_of, procedure_to_order
from procedures.catalogue import LAB_METHOD, is_written, standard_of
from procedures.errors import InputError
from procedures.presentation import format_choice
from procedures.procedure import Standard
from procedures.terms import CustomerLimit


@use_case(Role.TECHNICIAN)
def open_campaign(user: User, samples: Sequence[Sample], procedure_ids: Sequence[str], **fields: Any) -> Campaign:
    """Open a campaign with a planned run for each sample and procedure. `fields` are those of `Campaign`."""
    if not samples:
        raise InputError("Choose at least one sample.", field="samples")
    battery_type = samples[0].battery_type
    ordered_ids = _in_order(procedure_ids, battery_type)
    standard = _standard_among(ordered_ids)
    fields["name"] = fields.get("name") or f"{battery_type}, {standard.name}"[:200]
    fields["customer"] = fields.get("customer") or samples[0].customer
    campaign = Campaign(battery_type=battery_type, standard_id=standard.id, procedure_ids=ordered_ids)
    change_campaign(user, campaign, **fields)
    add_samples(user, campaign, samples)
    return campaign


@use_case(Role.TECHNICIAN)
def change_campaign(user: User, campaign: Campaign, **fields: Any) -> Campaign:
    """Change a campaign. Started runs keep their settings, and fix the decision rule and the customer's limits."""
    if "customer_limits" in fields:
        fields["customer_limits"] = [_valid_limit(campaign, limit) for limit in fields["customer_limits"]]
    if "settings" in fields:
        fields["settings"] = {campaign.full_id(key): settings for key, settings in fields["settings"].items()}
    for procedure_id, settings in fields.get("settings", {}).items():
        _check_settings(campaign, procedure_id, settings)
    if campaign.pk and campaign.runs.filter(started_at__isnull=False).exists():
        stored = Campaign.objects.get(pk=campaign.pk)
        for name in ("decision_rule", "customer_limits"):
            if fields.get(name, getattr(stored, name)) != getattr(stored, name):
                raise Conflict(
                    "The decision rule and the customer's limits are fixed once a run has started.", field=name
                )
    return save_valid(campaign, **fields)


@use_case(Role.TECHNICIAN)
def add_samples(user: User, campaign: Campaign, samples: Sequence[Sample]) -> None:
    present = set(campaign.samples.all())
    added = [sample for sample in dict.fromkeys(samples) if sample not in present]
    for sample in added:
        if sample.battery_type_id != campaign.battery_type_id:
            raise InputError(f"{sample} is not a {campaign.battery_type}: a campaign tests one type.", field="samples")
        for procedure_id in campaign.procedure_ids:
            Run.objects.create(campaign=campaign, sample=sample, procedure_id=procedure_id)
    if added:
        campaign.samples.add(*added)
        campaign.save(update_fields=["updated_at"])
        record(campaign, "added samples", {"samples": [None, [sample.serial for sample in added]]})


@use_case(Role.TECHNICIAN)
def plan_run(user: User, campaign: Campaign, sample: Sample, procedure_id: str) -> Run:
    """Plan a procedure again, for instance after an invalid run."""
    procedure_id = campaign.full_id(procedure_id)
    if procedure_id not in campaign.procedure_ids:
        raise InputError(f"{procedure_id} is not part of this campaign.", field="procedure")
    if not campaign.samples.filter(pk=sample.pk).exists():
        raise InputError(f"{sample} is not part of this campaign.", field="sample")
    open_runs = campaign.runs.filter(sample=sample, procedure_id=procedure_id, status__in=[RunStatus.PLANNED, *ACTIVE])
    if existing := open_runs.first():
        raise Conflict(f"{existing} is already {existing.status} for this sample and procedure.")
    return Run.objects.create(campaign=campaign, sample=sample, procedure_id=procedure_id)


@use_case(Role.TECHNICIAN)
def cancel_run(user: User, run: Run) -> Run:
    run.refresh_from_db()
    if run.status != RunStatus.PLANNED:
        raise Conflict(f"{run} is {run.status}; only a planned run can be cancelled.")
    run.status = RunStatus.CANCELLED
    run.save()
    return run


def next_run(sample: Sample, procedure_id: str) -> Run:
    """Return the sample's planned run of this procedure; or else an unsaved one, for a preview and for `keep_run`."""
    planned = sample.runs.filter(procedure_id=procedure_id, status=RunStatus.PLANNED).order_by("pk").first()
    if planned:
        return planned
    ids = _in_order([procedure_id], sample.battery_type)
    campaign = Campaign(battery_type=sample.battery_type, standard_id=standard_of(procedure_id).id, procedure_ids=ids)
    return Run(campaign=campaign, sample=sample, procedure_id=ids[0])


@use_case(Role.TECHNICIAN)
def keep_run(user: User, run: Run) -> Run:
    """Give an unsaved run a campaign of its own."""
    if run.pk:
        return run
    name = f"{run.sample.serial}: {run.procedure.title}"[:200]
    return open_campaign(user, [run.sample], [run.procedure_id], name=name).runs.get()


def _standard_among(procedure_ids: Sequence[str]) -> Standard:
    return next((standard_of(each) for each in procedure_ids if not is_written(each)), LAB_METHOD)


def _in_order(procedure_ids: Sequence[str], battery_type: BatteryType) -> list[str]:
    """A standard's procedures take its order. The lab's own keep their places among them."""
    try:
        chosen = list(dict.fromkeys(procedure_to_order(procedure_id) for procedure_id in procedure_ids))
    except InputError as error:
        raise InputError(str(error), field="procedures") from None
    if not chosen or len({standard_of(p.id).id for p in chosen if not p.text}) > 1:
        raise InputError("Choose one or more procedures of one standard, or of the lab's own.", field="procedures")
    standard = _standard_among([p.id for p in chosen])
    chemistry = battery_type.ratings["chemistry"]
    if chemistry not in standard.chemistries:
        raise InputError(f"{standard.name} does not cover {format_choice(chemistry)} batteries.", field="procedures")
    places = {p.id: place for place, p in enumerate(standard.procedures)}
    in_standard = iter(sorted((p for p in chosen if not p.text), key=lambda p: places.get(p.id, len(places))))
    # Whatever destroys the sample has to come last, and only one thing can.
    procedures = sorted((p if p.text else next(in_standard) for p in chosen), key=lambda p: p.destructive)
    if len(destructive := [procedure.title for procedure in procedures if procedure.destructive]) > 1:
        raise InputError(
            f"Each of these uses the sample up, so choose one: {', '.join(destructive)}.", field="procedures"
        )
    return [procedure.id for procedure in procedures]


def _valid_limit(campaign: Campaign, values: Mapping[str, Any]) -> dict[str, Any]:
    try:
        limit = CustomerLimit.parse({**values, "procedure": campaign.full_id(str(values.get("procedure")))})
        if limit.procedure not in campaign.procedure_ids:
            raise InputError(f"{limit.procedure} is not part of this campaign.")
        limit.limited(procedure_of(limit.procedure))
    except InputError as error:
        raise InputError(str(error), field="customer_limits") from None
    return limit.model_dump()


def _check_settings(campaign: Campaign, procedure_id: str, settings: Mapping[str, Any]) -> None:
    """Refuse settings that are not usable. Missing ones can still come from an earlier run, or at the start."""
    if procedure_id not in campaign.procedure_ids:
        raise InputError(f"{procedure_id} is not part of this campaign.", field="settings")
    procedure = procedure_of(procedure_id)
    refuse_ratings(procedure, settings)
    try:
        procedure.parameters.model_validate(dict(settings))
    except ValidationError as error:
        for key, fault in procedure.parameters.faults(error).items():
            if key in settings:
                raise InputError(f"{procedure_id}: {key}: {fault}", field="settings") from None
