from datetime import date
from typing import Annotated, Any

from labsys.api.pagination import ChangesQuery, Lookup, Search, Words
from labsys.api.request_models import ABSENT, Body, ExternalId, Id, Name, Serial, referred, text
from labsys.api.serializers import ReadOnlySerializer, Typed
from labsys.api.views import Resource, operation
from labsys.core.roles import Role
from labsys.core.use_cases import serialised
from labsys.samples.measurements import Measurements
from labsys.samples.models import BatteryType, Sample
from labsys.samples.use_cases import save_battery_type, save_sample
from procedures.ratings import Chemistry, Ratings


class BatteryTypeSerializer(ReadOnlySerializer):
    ratings = Typed(Ratings)

    class Meta:
        model = BatteryType
        fields = ["id", "external_id", "maker", "name", "ratings", "created_at", "updated_at"]


class BatteryTypeChange(Body):
    external_id: ExternalId = ABSENT
    maker: Name = ABSENT
    name: Name = ABSENT
    ratings: Ratings = ABSENT
    """Replaces all ratings. Runs that have started keep theirs."""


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

    @operation(Role.TECHNICIAN, BatteryTypeSerializer, body=NewBatteryType, status=201)
    def create(self, body: NewBatteryType) -> BatteryType:
        """Enter a battery type with its declared ratings."""
        return save_battery_type(self.user, BatteryType(), **body.given())

    @operation(Role.VIEWER, BatteryTypeSerializer)
    def retrieve(self) -> Any:
        """Get a battery type."""
        return self.row()

    @operation(Role.TECHNICIAN, BatteryTypeSerializer, body=BatteryTypeChange)
    def partial_update(self, body: BatteryTypeChange) -> BatteryType:
        """Change a battery type."""
        with serialised():
            return save_battery_type(self.user, self.row(), **body.given())


class SampleSerializer(ReadOnlySerializer):
    measurements = Typed(Measurements)

    class Meta:
        model = Sample
        fields = ["id", "external_id", "battery_type", "serial", "customer", "manufactured_on", "received_on"]
        fields += ["condition", "measurements", "created_at", "updated_at"]


class SampleChange(Body):
    serial: Serial = ABSENT
    external_id: ExternalId = ABSENT
    customer: Annotated[str, text(200)] = ABSENT
    manufactured_on: date | None = ABSENT
    received_on: date = ABSENT
    condition: Annotated[str, text(2000)] = ABSENT
    """On receipt."""
    measurements: Measurements = ABSENT


class NewSample(SampleChange):
    battery_type: Id
    serial: Serial


class SampleQuery(ChangesQuery):
    q: Annotated[Words, Search(("serial", "customer", "external_id"))] = ABSENT
    external_id: str = ABSENT
    serial: str = ABSENT
    customer: str = ABSENT
    battery_type: Id = ABSENT
    campaign: Annotated[Id, Lookup("campaigns")] = ABSENT


class Samples(Resource):
    queryset = Sample.objects.all()

    @operation(Role.VIEWER, SampleSerializer, query=SampleQuery)
    def list(self) -> Any:
        """List samples."""
        return self.rows()

    @operation(Role.TECHNICIAN, SampleSerializer, body=NewSample, status=201)
    def create(self, body: NewSample) -> Sample:
        """Register a sample."""
        battery_type = referred(BatteryType, body.battery_type, "battery_type")
        return save_sample(self.user, Sample(), **{**body.given(), "battery_type": battery_type})

    @operation(Role.VIEWER, SampleSerializer)
    def retrieve(self) -> Any:
        """Get a sample."""
        return self.row()

    @operation(Role.TECHNICIAN, SampleSerializer, body=SampleChange)
    def partial_update(self, body: SampleChange) -> Sample:
        """Change a sample."""
        with serialised():
            return save_sample(self.user, self.row(), **body.given())
