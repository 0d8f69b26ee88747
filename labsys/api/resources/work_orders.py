"""One call for the usual case: the battery type, the samples and the campaign, all or nothing."""

from typing import Annotated, Any

from pydantic import ConfigDict, Field

from labsys.accounts.models import User
from labsys.api.errors import faults_in
from labsys.api.request_models import ABSENT, Id, SampleSerial, Serial
from labsys.api.resources.campaigns import CampaignChange, Campaigns, CampaignSerializer, ProcedureIds
from labsys.api.resources.samples import WARNINGS_HELP, BatteryTypeChange, SampleChange, presumed_cells
from labsys.api.serializers import Typed
from labsys.api.views import Resource, operation
from labsys.campaigns.models import Campaign
from labsys.campaigns.use_cases import open_campaign
from labsys.core.roles import Role
from labsys.core.use_cases import Conflict, use_case
from labsys.samples.models import BatteryType, Sample
from labsys.samples.serials import looks
from labsys.samples.use_cases import MAX_SAMPLES_AT_ONCE, save_battery_type, save_sample
from procedures.errors import InputError
from procedures.ratings import Chemistry, Ratings, require_plausible


class OrderedRatings(Ratings):
    """Any of the ratings. A type that is not known needs at least its chemistry."""

    chemistry: Annotated[Chemistry, Ratings.about("chemistry")] = ABSENT


class OrderedType(BatteryTypeChange):
    """Found by id, by external id, or by maker and name. One that is not known is entered, given its ratings."""

    id: Id = ABSENT
    ratings: OrderedRatings = ABSENT
    """For a known type, each that is given must be the one that it has: a work order never changes a safety limit."""


class OrderedSample(SampleChange):
    """Found by its serial number, or registered. For a known one, gaps are filled and a contradiction is refused."""

    serial: SampleSerial


_EXAMPLE: Any = {
    "external_id": "WO-1042",
    "battery_type": {
        "maker": "Example Works",
        "name": "6 PzV 200",
        "ratings": {"chemistry": "lead-acid", "construction": "vrla", "cells": 6, "nominal_capacity_ah": 200},
    },
    "samples": [{"serial": "A-0001"}],
    "procedures": ["iec60254-1-capacity"],
}


class WorkOrder(CampaignChange):
    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    external_id: Serial
    """Your id of the order. It becomes the campaign's, and can be used once."""
    battery_type: OrderedType
    samples: Annotated[list[OrderedSample], Field(min_length=1, max_length=MAX_SAMPLES_AT_ONCE)]
    procedures: ProcedureIds


class PlacedOrderSerializer(CampaignSerializer):
    warnings = Typed(list[str], help_text=WARNINGS_HELP)

    class Meta:
        model = Campaign
        fields = [*CampaignSerializer.Meta.fields, "warnings"]


class WorkOrders(Resource):
    @operation(Role.TECHNICIAN, PlacedOrderSerializer, body=WorkOrder, status=201, loose="settings")
    def create(self, order: WorkOrder) -> Any:
        """Order tests, and get their campaign.

        Its runs are planned. Each sample's first run starts when a technician confirms that the sample is connected
        to a rig: in the browser, or with /runs/{id}/start/. /runs/{id}/readiness/ tells which rigs suit it.
        """
        placed, warnings = place_order(self.user, order)
        campaign: Any = Campaigns.queryset.get(pk=placed.pk)
        campaign.warnings = warnings
        return campaign


@use_case(Role.TECHNICIAN)
def place_order(user: User, order: WorkOrder) -> tuple[Campaign, list[str]]:
    """Return the order's campaign, and warnings about what it has entered."""
    if placed := Campaign.objects.filter(external_id=order.external_id).first():
        raise Conflict(f"This order has been placed already, as campaign {placed.pk}.", field="external_id")
    with faults_in("battery_type"):
        battery_type, warnings = _battery_type(user, order.battery_type)
    samples: dict[str, Sample] = {}
    for index, ordered in enumerate(order.samples):
        with faults_in(f"samples.{index}"):
            if looks(ordered.serial) in samples:
                raise InputError(f"{ordered.serial} is listed more than once.", field="serial")
            known = battery_type.sample_like(ordered.serial)
            fields = _gaps(known, ordered.given(without=("serial",))) if known else ordered.given()
            sample = known or Sample(battery_type=battery_type)
            samples[looks(ordered.serial)] = save_sample(user, sample, **fields) if fields else sample
    fields = order.given(without=("battery_type", "samples", "procedures"))
    warnings += [warning for sample in samples.values() for warning in sample.warnings]
    return open_campaign(user, list(samples.values()), order.procedures, **fields), warnings


def _battery_type(user: User, ordered: OrderedType) -> tuple[BatteryType, list[str]]:
    given = ordered.given()
    if ordered.ratings:  # without the defaults, which the order does not state
        given["ratings"] = {key: v for key, v in given["ratings"].items() if key in ordered.ratings.model_fields_set}
    ways = [("id",)] if "id" in given else [("external_id",), ("maker", "name")]
    for keys in ways:
        wanted = {key: given.get(key) for key in keys}
        if all(wanted.values()) and (known := BatteryType.objects.filter(**wanted).first()):
            gaps = _gaps(known, given)
            return save_battery_type(user, known, **gaps) if gaps else known, []
    if "id" in given or not {"maker", "name", "ratings"} <= set(given):
        raise InputError("No such battery type is known. To enter it, give its maker, name and ratings, and no id.")
    with faults_in("ratings"):
        require_plausible(Ratings.parse(given["ratings"]))
    return save_battery_type(user, BatteryType(), **given), presumed_cells(ordered.ratings)


def _gaps(known: BatteryType | Sample, given: dict[str, Any]) -> dict[str, Any]:
    """What the order says and the record lacks."""
    gaps = {}
    for name, value in given.items():
        stored = getattr(known, name)
        if value and not stored:
            gaps[name] = value
        elif isinstance(value, dict):
            for key in (key for key in value if stored.get(key) != value[key]):
                raise Conflict(f"{known} has {stored.get(key, 'none')}, not {value[key]}.", field=f"{name}.{key}")
        elif value and value != stored:
            raise Conflict(f"{known} has {stored}, not {value}.", field=name)
    return gaps
