"""The lab's own procedures: their texts, revisions and release."""

from typing import Annotated, Any

from pydantic import ConfigDict, Field
from rest_framework.decorators import action

from labsys.api.pagination import ChangesQuery
from labsys.api.request_models import ABSENT, Body, Id, text
from labsys.api.serializers import ReadOnlySerializer, Typed
from labsys.api.views import Resource, operation
from labsys.core.roles import Role
from labsys.written import use_cases
from labsys.written.models import Revision, WrittenProcedure
from procedures.errors import InputError
from procedures.written.program import MOST_CHARACTERS

_EXAMPLE: Any = {"text": "Title: Rest\nRest for 10 minutes as rest\nResult rest_voltage_v = rest.end_voltage_v\n"}


class RevisionSerializer(ReadOnlySerializer):
    procedure = Typed(str, source="procedure_id", help_text="The id by which runs name this revision.")
    author = Typed(str, source="author.__str__")

    class Meta:
        model = Revision
        fields = ["number", "procedure", "text", "note", "author", "created_at"]


class WrittenProcedureSerializer(ReadOnlySerializer):
    procedure = Typed(str, source="procedure_id", help_text="Order by this id to get the released revision.")
    released_revision = Typed(int | None, source="released_number")
    revisions = RevisionSerializer(many=True)

    class Meta:
        model = WrittenProcedure
        fields = ["id", "title", "procedure", "released_revision", "revisions", "created_at", "updated_at"]


class NewText(Body):
    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    text: Annotated[str, Field(min_length=1, max_length=MOST_CHARACTERS)]
    """With its Title line, and with the table of each profile."""
    note: Annotated[str, text(500)] = ""


class NewRevision(NewText):
    based_on: Id = ABSENT
    """The number of the latest revision that you have seen. If there is a later one, the answer is 409."""


class ChosenRevision(Body):
    revision: Id
    """Its number."""


class WrittenProcedures(Resource):
    queryset = WrittenProcedure.objects.select_related("released").prefetch_related("revisions__author")

    @operation(Role.VIEWER, WrittenProcedureSerializer, query=ChangesQuery)
    def list(self) -> Any:
        """List the lab's own procedures, with their revisions. /procedures/ describes the released ones."""
        return self.rows()

    @operation(Role.TECHNICIAN, WrittenProcedureSerializer, body=NewText, status=201)
    def create(self, body: NewText) -> WrittenProcedure:
        """Write a procedure. It can be ordered once an engineer has released a revision."""
        return use_cases.save_revision(self.user, None, body.text, body.note).written

    @operation(Role.VIEWER, WrittenProcedureSerializer)
    def retrieve(self) -> Any:
        """Get a written procedure."""
        return self.row()

    @action(["post"], detail=True)
    @operation(Role.TECHNICIAN, WrittenProcedureSerializer, body=NewRevision, status=201)
    def revisions(self, body: NewRevision) -> WrittenProcedure:
        """Add a revision. The released one stays in use until this one is released."""
        return use_cases.save_revision(self.user, self.row(), **body.given()).written

    @action(["post"], detail=True)
    @operation(Role.ENGINEER, WrittenProcedureSerializer, body=ChosenRevision)
    def release(self, body: ChosenRevision) -> WrittenProcedure:
        """Release a revision. Runs that are planned or under way keep theirs."""
        written = self.row()
        if not (revision := written.revisions.filter(number=body.revision).first()):
            raise InputError(f"Its revisions are 1 to {written.latest.number}.", field="revision")
        return use_cases.release_revision(self.user, revision)

    @action(["post"], detail=True)
    @operation(Role.ENGINEER, WrittenProcedureSerializer)
    def withdraw(self) -> WrittenProcedure:
        """Offer the procedure for no new run."""
        return use_cases.withdraw_procedure(self.user, self.row())
