"""What a run needs a person for: prompts and alarms."""

from typing import Annotated, Any

from django.db.models import ExpressionWrapper, Q
from django.db.models.fields import BooleanField
from rest_framework.decorators import action

from labsys.api.pagination import Lookup, PageQuery
from labsys.api.request_models import ABSENT, Body, Id
from labsys.api.serializers import ReadOnlySerializer, Typed, person
from labsys.api.views import Resource, operation
from labsys.core.roles import Role
from labsys.runs import control
from labsys.runs.models import ACTIVE, Alarm, Prompt
from procedures.steps import Entry


class PromptSerializer(ReadOnlySerializer):
    waiting = Typed(bool)
    entries = Typed(list[Entry], help_text="The readings that it asks for.")
    answers = Typed(dict[str, float])
    answered_by = person(allow_null=True)

    class Meta:
        model = Prompt
        fields = ["id", "run", "text", "entries", "waiting", "asked_at", "answers", "answered_by", "answered_at"]


class PromptQuery(PageQuery):
    run: Id = ABSENT
    waiting: bool = ABSENT


class Answer(Body):
    answers: dict[str, float] = {}
    """A number for the key of each entry. A prompt without entries is only confirmed."""


class Prompts(Resource):
    queryset = Prompt.objects.select_related("answered_by").annotate(
        waiting=ExpressionWrapper(Q(answered_at=None, run__status__in=ACTIVE), BooleanField())
    )

    @operation(Role.VIEWER, PromptSerializer, query=PromptQuery)
    def list(self) -> Any:
        """List what runs have asked the technician."""
        return self.rows()

    @operation(Role.VIEWER, PromptSerializer)
    def retrieve(self) -> Any:
        """Get a prompt."""
        return self.row()

    @action(["post"], detail=True)
    @operation(Role.TECHNICIAN, PromptSerializer, body=Answer, loose="answers")
    def answer(self, body: Answer) -> Any:
        """Answer a prompt, so that its run goes on."""
        control.answer_prompt(self.user, self.row(), body.answers)
        return self.row()


class AlarmSerializer(ReadOnlySerializer):
    acknowledged_by = person(allow_null=True)

    class Meta:
        model = Alarm
        fields = ["id", "run", "text", "raised_at", "acknowledged_by", "acknowledged_at"]


class AlarmQuery(PageQuery):
    run: Id = ABSENT
    waiting: Annotated[bool, Lookup("acknowledged_at__isnull")] = ABSENT
    """Not yet acknowledged."""


class Alarms(Resource):
    queryset = Alarm.objects.select_related("acknowledged_by")

    @operation(Role.VIEWER, AlarmSerializer, query=AlarmQuery)
    def list(self) -> Any:
        """List alarms."""
        return self.rows()

    @operation(Role.VIEWER, AlarmSerializer)
    def retrieve(self) -> Any:
        """Get an alarm."""
        return self.row()

    @action(["post"], detail=True)
    @operation(Role.TECHNICIAN, AlarmSerializer)
    def acknowledge(self) -> Any:
        """Acknowledge an alarm. It does not resume the run."""
        control.acknowledge_alarm(self.user, self.row())
        return self.row()
