"""The instrument register: drivers, instruments and their calibrations."""

from datetime import date
from typing import Annotated, Any

from django.http import FileResponse
from pydantic import Field
from rest_framework.decorators import action
from typing_extensions import TypedDict

from instruments.drivers import all_drivers
from labsys.api.files import ANY_FILE, Upload, stored_file
from labsys.api.pagination import ChangesQuery, Lookup
from labsys.api.parsing import MULTIPART
from labsys.api.request_models import ABSENT, Body, Id, Serial, json_schema, referred, text
from labsys.api.serializers import IsThere, ReadOnlySerializer, Typed
from labsys.api.views import Resource, operation
from labsys.core.roles import Role
from labsys.rigs.models import Calibration, Instrument
from labsys.rigs.use_cases import save_calibration, save_instrument

Amount = Annotated[float, Field(ge=0)] | None


class Driver(TypedDict):
    """`watchdog` says that it switches the output off when the bench computer falls silent."""

    id: str
    title: str
    kind: str
    watchdog: bool
    settings_schema: dict[str, Any]


class DriverList(TypedDict):
    results: list[Driver]


class Drivers(Resource):
    @operation(Role.VIEWER, DriverList)
    def list(self) -> DriverList:
        """List the instrument drivers, each with the JSON Schema of its settings."""
        drivers = [
            Driver(
                id=d.id, title=d.title, kind=d.kind, watchdog=d.watchdog, settings_schema=json_schema(d.settings_model)
            )
            for d in all_drivers().values()
        ]
        return DriverList(results=drivers)


class InstrumentChange(Body):
    name: Serial = ABSENT
    model: Annotated[str, text(200)] = ABSENT
    serial: Annotated[str, text(100)] = ABSENT
    driver: Annotated[str, text(100)] = ABSENT
    """Empty for a cycler or a balance. The driver and its settings need the role administrator."""
    settings: dict[str, Any] = ABSENT
    """As /drivers/ describes them."""
    voltage_range_v: Amount = ABSENT
    voltage_reading_pct: Amount = ABSENT
    voltage_range_pct: Amount = ABSENT
    current_range_a: Amount = ABSENT
    current_reading_pct: Amount = ABSENT
    current_range_pct: Amount = ABSENT
    temperature_error_k: Amount = ABSENT


class NewInstrument(InstrumentChange):
    name: Serial


class InstrumentSerializer(ReadOnlySerializer):
    settings = Typed(dict[str, Any])

    class Meta:
        model = Instrument
        fields = ["id", *InstrumentChange.model_fields, "created_at", "updated_at"]


class InstrumentQuery(ChangesQuery):
    name: str = ABSENT
    serial: str = ABSENT
    rig: Annotated[Id, Lookup("rigs")] = ABSENT


class Instruments(Resource):
    queryset = Instrument.objects.all()

    @operation(Role.VIEWER, InstrumentSerializer, query=InstrumentQuery)
    def list(self) -> Any:
        """List instruments."""
        return self.rows()

    @operation(Role.ENGINEER, InstrumentSerializer, body=NewInstrument, status=201, loose="settings")
    def create(self, body: NewInstrument) -> Instrument:
        """Enter an instrument."""
        return save_instrument(self.user, Instrument(), **body.given())

    @operation(Role.VIEWER, InstrumentSerializer)
    def retrieve(self) -> Any:
        """Get an instrument."""
        return self.row()

    @operation(Role.ENGINEER, InstrumentSerializer, body=InstrumentChange, loose="settings")
    def partial_update(self, body: InstrumentChange) -> Instrument:
        """Change an instrument."""
        return save_instrument(self.user, self.row(), **body.given())


class CalibrationSerializer(ReadOnlySerializer):
    has_file = IsThere(source="file")

    class Meta:
        model = Calibration
        fields = ["id", "instrument", "certificate", "laboratory", "calibrated_on", "due_on", "has_file"]
        fields += ["created_at", "updated_at"]


class CalibrationChange(Body):
    certificate: Serial = ABSENT
    """Its number."""
    laboratory: Annotated[str, text(200)] = ABSENT
    calibrated_on: date = ABSENT
    due_on: date = ABSENT


class NewCalibration(CalibrationChange):
    instrument: Id
    certificate: Serial
    calibrated_on: date
    due_on: date
    file: Upload = ABSENT
    """The certificate as PDF, PNG or JPEG."""


class CalibrationQuery(ChangesQuery):
    instrument: Id = ABSENT
    due_before: Annotated[date, Lookup("due_on__lt")] = ABSENT


class Calibrations(Resource):
    queryset = Calibration.objects.all()

    @operation(Role.VIEWER, CalibrationSerializer, query=CalibrationQuery)
    def list(self) -> Any:
        """List calibrations."""
        return self.rows()

    @operation(Role.ENGINEER, CalibrationSerializer, body=NewCalibration, media_type=MULTIPART, status=201)
    def create(self, body: NewCalibration) -> Calibration:
        """Add a calibration, with or without its certificate."""
        calibration = Calibration(instrument=referred(Instrument, body.instrument, "instrument"))
        return save_calibration(self.user, calibration, **body.given(without=("instrument",)))

    @operation(Role.VIEWER, CalibrationSerializer)
    def retrieve(self) -> Any:
        """Get a calibration."""
        return self.row()

    @operation(Role.ENGINEER, CalibrationSerializer, body=CalibrationChange)
    def partial_update(self, body: CalibrationChange) -> Calibration:
        """Correct a calibration."""
        return save_calibration(self.user, self.row(), **body.given())

    @action(["get"], detail=True)
    @operation(Role.VIEWER, (ANY_FILE,))
    def file(self) -> FileResponse:
        """Download a calibration's certificate."""
        return stored_file(self.row().file)
