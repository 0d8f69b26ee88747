from functools import cache
from typing import Any

from django.http import Http404, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe
from drf_spectacular.generators import SchemaGenerator
from rest_framework.request import Request
from typing_extensions import TypedDict

from labsys.accounts.requests import UserRequest, public_url
from labsys.api.views import Resource, operation
from labsys.core.models import Lab
from labsys.core.roles import Role, allow


class Greeting(TypedDict):
    lab: str
    caller: str
    role: Role
    schema: str
    docs: str


class About(Resource):
    @operation(Role.VIEWER, Greeting)
    def index(self) -> Greeting:
        """Which lab this is, and who it takes you for."""
        here = public_url(self.request)
        caller, role = str(self.user), Role(self.user.role)
        return Greeting(lab=Lab.get().name, caller=caller, role=role, schema=f"{here}schema/", docs=f"{here}docs/")

    @operation(Role.VIEWER, dict[str, Any])
    def openapi(self) -> Any:
        """This document."""
        return openapi_document()


class Nowhere(Resource):
    schema = None

    @operation(Role.VIEWER, None)
    def nothing(self) -> None:
        raise Http404

    def check_permissions(self, request: Request) -> None:
        """Once the caller is known, the answer is the same whatever the method, query and body."""
        super().check_permissions(request)
        hint = "" if request.path.endswith("/") else " Addresses end with a slash."
        raise Http404(f"There is nothing at this address.{hint} /api/v1/schema/ lists them all.")


@cache
def openapi_document() -> Any:
    return SchemaGenerator().get_schema(public=True)


@allow(Role.VIEWER)
@require_safe
def docs(request: UserRequest) -> HttpResponse:
    return render(request, "api/docs.html")
