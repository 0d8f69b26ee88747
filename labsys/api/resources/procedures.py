from typing import Annotated, Any

from django.http import Http404
from pydantic import WithJsonSchema
from typing_extensions import TypedDict

from labsys.api.request_models import ABSENT, Body, ProcedureId, json_schema
from labsys.api.views import Resource, operation
from labsys.core.roles import Role
from labsys.written.catalogue import procedure_of, procedure_to_order, released_procedures
from procedures.catalogue import LAB_METHOD, PROCEDURES, STANDARDS, standard_of
from procedures.description import describe
from procedures.errors import InputError
from procedures.parameters import Source
from procedures.procedure import Procedure

StandardId = Annotated[str, WithJsonSchema({"type": "string", "enum": [*STANDARDS, LAB_METHOD.id]})]


class Parameter(TypedDict):
    """One whose source is `rating` comes from the battery type; the others can be given as settings.

    One whose source is `file`, such as `from_s`, is for imports only.
    """

    key: str
    name: str
    unit: str
    source: Source
    required: bool
    default: bool | float | str | None
    choices: list[float | str]
    help: str


class ResultKey(TypedDict):
    key: str
    name: str
    unit: str


class ProcedureDescription(TypedDict):
    """`parameters_schema` is the JSON Schema of the parameters."""

    id: str
    title: str
    standard: str
    standard_id: str
    clause: str
    summary: str
    chemistries: list[str]
    usual: bool
    needs_rig: bool
    needs_passed: list[str]
    destructive: bool
    min_samples: int
    checklist: list[str]
    roles: dict[str, str]
    parameters: list[Parameter]
    parameters_schema: dict[str, Any]
    results: list[ResultKey]


class ProcedureList(TypedDict):
    results: list[ProcedureDescription]


class ProcedureQuery(Body):
    standard: StandardId = ABSENT


class Procedures(Resource):
    id_type = ProcedureId
    lookup_value_converter = "slug"

    @operation(Role.VIEWER, ProcedureList, query=ProcedureQuery)
    def list(self, query: ProcedureQuery) -> Any:
        """List the standards' procedures, and the released revisions of the lab's own."""
        every = [*PROCEDURES.values(), *released_procedures()]
        procedures = [each for each in every if not query.standard or standard_of(each.id).id == query.standard]
        return {"results": [_described(procedure) for procedure in procedures]}

    @operation(Role.VIEWER, ProcedureDescription)
    def retrieve(self) -> Any:
        """Get a procedure, with its parameters and results."""
        procedure_id = self.kwargs["id"]
        try:
            return _described(procedure_of(procedure_id) if "-r" in procedure_id else procedure_to_order(procedure_id))
        except InputError:
            raise Http404(f"There is no procedure {procedure_id}.") from None


def _described(procedure: Procedure[Any]) -> dict[str, Any]:
    standard = standard_of(procedure.id)
    plain = ("needs_rig", "needs_passed", "destructive", "min_samples", "roles")
    return {
        **describe(procedure),
        **{name: getattr(procedure, name) for name in plain},
        "checklist": [str(item) for item in procedure.checklist],
        "standard_id": standard.id,
        "chemistries": standard.chemistries,
        "usual": procedure.id in standard.usual_sequence,
        "parameters_schema": json_schema(procedure.parameters),
    }
