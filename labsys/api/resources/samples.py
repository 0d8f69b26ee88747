from datetime import date
from typing import Annotated, Any

from labsys.api.pagination import ChangesQuery, Lookup, Search, Words
from labsys.api.request_models import ABSENT, Body, ExternalId, Id, Name, SampleSerial, SerialFilter, referred, text
from labsys.api.serializers import ReadOnlySerializer, Typed
from labsys.api.views import Resource, operation
from labsys.core.roles import Role
from labsys.core.use_cases import serialised
from labsys.samples.measurements import Measurements
from labsys.samples.models import BatteryType, Sample
from labsys.samples.use_cases import save_battery_type, save_sample
from procedures.errors import InputError
from procedures.ratings import Chemistry, Ratings

WARNINGS_HELP = "What was accepted, but may not be what you meant."


class BatteryTypeSerializer(ReadOnlySerializer):
    ratings = Typed(Ratings)

    class Meta:
        model = BatteryType
        fields = ["id", "external_id", "maker", "name", "ratings", "created_at", "updated_at"]


class SavedBatteryTypeSerializer(BatteryTypeSerializer):
    warnings = Typed(list[str], help_text=WARNINGS_HELP)

    class Meta:
        model = BatteryType
        fields = [*BatteryTypeSerializer.Meta.fields, "warnings"]


class BatteryTypeChange(Body):
    external_id: ExternalId = ABSENT
    maker: Name = ABSENT
    name: Name = ABSENT
    ratings: Ratings = ABSENT
    """Replaces all ratings; to change single ones, send a merge patch. Runs that have started keep theirs."""


class NewBatteryType(BatteryTypeChange):
    maker: Name
    name: Name
    ratings: Ratings


class BatteryTypeQuery(ChangesQuery):
    q: Annotated[Words, Search(("maker", "name", "external_id"))] = ABSENT
    external_id: str = ABSENT
    maker: str = ABSENT
    name: str = ABSENT
    chemistry: Annotated[Chemistry, Lookup("ratings__chemistry")] = ABSENT


class BatteryTypes(Resource):
    queryset = BatteryType.objects.all()

    @operation(Role.VIEWER, BatteryTypeSerializer, query=BatteryTypeQuery)
    def list(self) -> Any:
        """List battery types."""
        return self.rows()

    @operation(Role.TECHNICIAN, SavedBatteryTypeSerializer, body=NewBatteryType, status=201, loose="ratings")
    def create(self, body: NewBatteryType) -> Any:
        """Enter a battery type with its declared ratings."""
        saved: Any = save_battery_type(self.user, BatteryType(), **body.given())
        saved.warnings = presumed_cells(body.ratings)
        return saved

    @operation(Role.VIEWER, BatteryTypeSerializer)
    def retrieve(self) -> Any:
        """Get a battery type."""
        return self.row()

    @operation(Role.TECHNICIAN, SavedBatteryTypeSerializer, body=BatteryTypeChange, loose="ratings")
    def partial_update(self, body: BatteryTypeChange) -> Any:
        """Change a battery type."""
        with serialised():
            battery_type = self.row()
            before = battery_type.ratings
            if body.ratings and "cells" not in body.ratings.model_fields_set and before.get("cells", 1) != 1:
                raise InputError(
                    f"a value is required, or {before['cells']} cells would become 1. This request replaces all "
                    "ratings; to change single ones, send it as application/merge-patch+json.",
                    field="ratings.cells",
                )
            save_battery_type(self.user, battery_type, **body.given())
        removed = [key for key in before if key not in battery_type.ratings]
        battery_type.warnings = [f"These ratings were removed: {', '.join(removed)}."] if removed else []
        return battery_type


def presumed_cells(ratings: Ratings) -> list[str]:
    """Return a warning if a new type does not say how many cells it has. Only lithium is tested by the single cell."""
    presumed = "cells" not in ratings.model_fields_set and ratings.chemistry != "li-ion"
    return ["ratings.cells was not given, so the type has 1 cell, and its voltage limits are those of one."] * presumed


class SampleSerializer(ReadOnlySerializer):
    measurements = Typed(Measurements)

    class Meta:
        model = Sample
        fields = ["id", "external_id", "battery_type", "serial", "customer", "manufactured_on", "received_on"]
        fields += ["condition", "measurements", "created_at", "updated_at"]


class SavedSampleSerializer(SampleSerializer):
    warnings = Typed(list[str], help_text=WARNINGS_HELP)

    class Meta:
        model = Sample
        fields = [*SampleSerializer.Meta.fields, "warnings"]


class SampleChange(Body):
    serial: SampleSerial = ABSENT
    external_id: ExternalId = ABSENT
    customer: Annotated[str, text(200)] = ABSENT
    manufactured_on: date | None = ABSENT
    received_on: date | None = ABSENT
    """Only the true date, once it is known: reports print it."""
    condition: Annotated[str, text(2000)] = ABSENT
    """On receipt."""
    measurements: Measurements = ABSENT


class NewSample(SampleChange):
    battery_type: Id
    serial: SampleSerial


class SampleQuery(ChangesQuery):
    q: Annotated[Words, Search(("serial", "customer", "external_id"))] = ABSENT
    external_id: str = ABSENT
    serial: SerialFilter = ABSENT
    customer: str = ABSENT
    battery_type: Id = ABSENT
    campaign: Annotated[Id, Lookup("campaigns")] = ABSENT


class Samples(Resource):
    queryset = Sample.objects.all()

    @operation(Role.VIEWER, SampleSerializer, query=SampleQuery)
    def list(self) -> Any:
        """List samples."""
        return self.rows()

    @operation(Role.TECHNICIAN, SavedSampleSerializer, body=NewSample, status=201, loose="measurements")
    def create(self, body: NewSample) -> Sample:
        """Register a sample."""
        battery_type = referred(BatteryType, body.battery_type, "battery_type")
        return save_sample(self.user, Sample(), **{**body.given(), "battery_type": battery_type})

    @operation(Role.VIEWER, SampleSerializer)
    def retrieve(self) -> Any:
        """Get a sample."""
        return self.row()

    @operation(Role.TECHNICIAN, SavedSampleSerializer, body=SampleChange, loose="measurements")
    def partial_update(self, body: SampleChange) -> Sample:
        """Change a sample."""
        with serialised():
            return save_sample(self.user, self.row(), **body.given())
