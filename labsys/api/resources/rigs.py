from typing import Annotated, Any

from django.db.models import OuterRef, Subquery
from django.http import Http404
from pydantic import Field
from rest_framework import serializers
from rest_framework.decorators import action
from typing_extensions import TypedDict

from instruments.simulator import SimulationOptions
from labsys.api.pagination import ChangesQuery
from labsys.api.request_models import ABSENT, Body, Serial, all_referred, text
from labsys.api.resources.reports import WithReason
from labsys.api.resources.run_serializers import InstrumentIds
from labsys.api.serializers import ReadOnlySerializer, Typed
from labsys.api.views import Resource, operation
from labsys.core.roles import Role
from labsys.rigs import use_cases
from labsys.rigs.models import ConnectionTest, Instrument, Rig
from labsys.runs.models import ACTIVE, Run
from procedures.errors import InputError

_SIMULATED_ONLY, _REAL_ONLY = {"speedup", "simulation"}, {"bench", "instruments"}


class RigSerializer(ReadOnlySerializer):
    simulation = Typed(SimulationOptions)
    active_run = Typed(int | None, source="active_run_id", help_text="The run that holds it.")

    class Meta:
        model = Rig
        fields = ["id", "name", "in_service", "active_run", "blocked_reason", "simulated", "speedup", "simulation"]
        fields += ["bench", "instruments", "cutoff_statement", "created_at", "updated_at"]


class RigChange(Body):
    """A simulated rig has a speed-up and a simulation. A real one has a bench and instruments."""

    name: Serial = ABSENT
    in_service: bool = ABSENT
    speedup: Annotated[float, Field(ge=1, le=1e6)] = ABSENT
    simulation: SimulationOptions = ABSENT
    bench: Annotated[str, Field(pattern=r"^[-A-Za-z0-9_]{1,50}$")] = ABSENT
    instruments: InstrumentIds = ABSENT


class NewRig(RigChange):
    name: Serial
    simulated: bool


class RigQuery(ChangesQuery):
    name: str = ABSENT
    simulated: bool = ABSENT
    in_service: bool = ABSENT
    bench: str = ABSENT


class Cutoff(Body):
    statement: Annotated[str, text(1000)]
    """Empty withdraws the last one."""


class LiveReading(TypedDict):
    name: str
    value: float | str
    unit: str


class InstrumentAnswer(TypedDict):
    name: str
    identity: str
    readings: list[LiveReading]
    error: str


class ConnectionTestSerializer(ReadOnlySerializer):
    pending = serializers.BooleanField(source="is_pending")
    error = Typed(str, help_text="Why there are no results.")
    results = Typed(list[InstrumentAnswer])

    class Meta:
        model = ConnectionTest
        fields = ["rig", "pending", "asked_at", "ended_at", "error", "results"]


class Rigs(Resource):
    queryset = Rig.objects.prefetch_related("instruments").annotate(
        active_run_id=Subquery(Run.objects.filter(rig=OuterRef("pk"), status__in=ACTIVE).values("pk"))
    )

    @operation(Role.VIEWER, RigSerializer, query=RigQuery)
    def list(self) -> Any:
        """List rigs."""
        return self.rows()

    @operation(Role.ENGINEER, RigSerializer, body=NewRig, status=201)
    def create(self, body: NewRig) -> Any:
        """Add a rig. A real one needs the role administrator."""
        return self._save(Rig(), body, body.simulated)

    @operation(Role.VIEWER, RigSerializer)
    def retrieve(self) -> Any:
        """Get a rig."""
        return self.row()

    @operation(Role.ENGINEER, RigSerializer, body=RigChange)
    def partial_update(self, body: RigChange) -> Any:
        """Change a rig. A real one needs the role administrator."""
        rig = self.row()
        return self._save(rig, body, rig.simulated)

    @action(["post"], detail=True)
    @operation(Role.ADMINISTRATOR, RigSerializer, body=Cutoff)
    def cutoff(self, body: Cutoff) -> Any:
        """State what switches a rig without a watchdog off when its computer falls silent."""
        return use_cases.state_cutoff(self.user, self.row(), body.statement)

    @action(["post"], detail=True)
    @operation(Role.ENGINEER, RigSerializer, body=WithReason)
    def unblock(self, body: WithReason) -> Any:
        """Free a blocked rig, saying how you made sure that its output is off."""
        return use_cases.unblock_rig(self.user, self.row(), body.reason)

    @action(["get"], detail=True, url_path="connection-test")
    @operation(Role.VIEWER, ConnectionTestSerializer)
    def connection_test(self) -> ConnectionTest:
        """Get a rig's latest connection test."""
        rig = self.row()
        if test := ConnectionTest.objects.filter(rig=rig).first():
            return test
        raise Http404(f"The connection of {rig} has not been tested.")

    @connection_test.mapping.post
    @operation(Role.TECHNICIAN, ConnectionTestSerializer, status=202)
    def request_connection_test(self) -> ConnectionTest:
        """Have the rig's worker ask each instrument who it is and what it reads."""
        return use_cases.request_connection_test(self.user, self.row())

    def _save(self, rig: Rig, body: RigChange, simulated: bool) -> Any:
        fields = body.given(without=("simulated",))
        for name in sorted(fields.keys() & (_REAL_ONLY if simulated else _SIMULATED_ONLY)):
            raise InputError(f"A {'simulated' if simulated else 'real'} rig has no {name}.", field=name)
        if simulated:
            if body.simulation:  # what is left out keeps following the defaults
                fields["simulation"] = body.simulation.model_dump(mode="json", exclude_unset=True)
            use_cases.save_simulated_rig(self.user, rig, **fields)
        else:
            present = [instrument.pk for instrument in rig.instruments.all()] if rig.pk else []
            instruments = all_referred(Instrument, fields.pop("instruments", present), "instruments")
            use_cases.save_hardware_rig(self.user, rig, instruments, **fields)
        return self.rows().get(pk=rig.pk)
