"""One call for the usual case: the battery type, the samples and the campaign, all or nothing."""

from typing import Annotated, Any

from pydantic import ConfigDict, Field

from labsys.accounts.models import User
from labsys.api.errors import faults_in
from labsys.api.request_models import ABSENT, Id, Serial
from labsys.api.resources.campaigns import CampaignChange, Campaigns, CampaignSerializer, ProcedureIds
from labsys.api.resources.samples import BatteryTypeChange, SampleChange
from labsys.api.views import Resource, operation
from labsys.campaigns.models import Campaign
from labsys.campaigns.use_cases import open_campaign
from labsys.core.roles import Role
from labsys.core.use_cases import Conflict, use_case
from labsys.samples.models import BatteryType, Sample
from labsys.samples.use_cases import MAX_SAMPLES_AT_ONCE, save_battery_type, save_sample
from procedures.errors import InputError
from procedures.ratings import Ratings


class OrderedType(BatteryTypeChange):
    """Found by id, by external id, or by maker and name. One that is not known is entered, given its ratings."""

    id: Id = ABSENT
    ratings: Ratings = ABSENT
    """For a known type they must be those that it has: a work order never changes a safety limit."""


class OrderedSample(SampleChange):
    """Found by its serial number, or registered. For a known one, gaps are filled and a contradiction is refused."""

    serial: Serial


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


class WorkOrders(Resource):
    @operation(Role.TECHNICIAN, CampaignSerializer, body=WorkOrder, status=201, loose="settings")
    def create(self, order: WorkOrder) -> Campaign:
        """Order tests, and get their campaign.

        Its runs are planned. Each sample's first run starts when a technician confirms that the sample is connected
        to a rig: in the browser, or with /runs/{id}/start/. /runs/{id}/readiness/ tells which rigs suit it.
        """
        return Campaigns.queryset.get(pk=place_order(self.user, order).pk)


@use_case(Role.TECHNICIAN)
def place_order(user: User, order: WorkOrder) -> Campaign:
    if placed := Campaign.objects.filter(external_id=order.external_id).first():
        raise Conflict(f"This order has been placed already, as campaign {placed.pk}.", field="external_id")
    with faults_in("battery_type"):
        battery_type = _battery_type(user, order.battery_type)
    samples: dict[str, Sample] = {}
    for index, ordered in enumerate(order.samples):
        with faults_in(f"samples.{index}"):
            if ordered.serial in samples:
                raise InputError(f"{ordered.serial} is listed more than once.", field="serial")
            known = battery_type.samples.filter(serial=ordered.serial).first()
            fields = _gaps(known, ordered.given()) if known else ordered.given()
            sample = known or Sample(battery_type=battery_type)
            samples[ordered.serial] = save_sample(user, sample, **fields) if fields else sample
    fields = order.given(without=("battery_type", "samples", "procedures"))
    return open_campaign(user, list(samples.values()), order.procedures, **fields)


def _battery_type(user: User, ordered: OrderedType) -> BatteryType:
    given = ordered.given()
    ways = [("id",)] if "id" in given else [("external_id",), ("maker", "name")]
    for keys in ways:
        wanted = {key: given.get(key) for key in keys}
        if all(wanted.values()) and (known := BatteryType.objects.filter(**wanted).first()):
            gaps = _gaps(known, given)
            return save_battery_type(user, known, **gaps) if gaps else known
    if "id" in given or not {"maker", "name", "ratings"} <= set(given):
        raise InputError("No such battery type is known. To enter it, give its maker, name and ratings, and no id.")
    return save_battery_type(user, BatteryType(), **given)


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
