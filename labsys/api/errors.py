"""Every refusal becomes an RFC 9457 problem."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from django.core.exceptions import PermissionDenied
from django.http import Http404, HttpResponse
from rest_framework.exceptions import APIException
from typing_extensions import TypedDict

from labsys.accounts.problems import problem
from labsys.core.use_cases import Conflict
from procedures.errors import InputError


class Fault(TypedDict):
    field: str  # a path such as samples.0.serial, or the name of a query parameter or header
    message: str


class Problem(TypedDict):
    """An error, as in RFC 9457. `errors` names the fields, where the fault lies in any."""

    type: str
    title: str
    status: int
    detail: str
    errors: list[Fault]


class Refusal(Exception):
    def __init__(self, faults: Mapping[str, str], status: int = 400) -> None:
        """Take a message for each field. A fault of the request as a whole has the key ""."""
        super().__init__("; ".join(f"{field}: {text}" if field else text for field, text in faults.items()))
        self.faults, self.status = faults, status


@contextmanager
def faults_in(path: str) -> Iterator[None]:
    """Prefix the field of an `InputError` with its place in the request's body."""
    try:
        yield
    except InputError as error:
        raise placed(error, path) from None


def placed(error: InputError, path: str) -> InputError:
    message = str(error).removeprefix(f"{error.field}: ")
    return type(error)(message, field=f"{path}.{error.field}" if error.field else path)


def problem_for(error: Exception, context: dict[str, Any]) -> HttpResponse | None:
    if isinstance(error, InputError):
        field = error.field or ""
        error = Refusal({field: str(error).removeprefix(f"{field}: ")}, 409 if isinstance(error, Conflict) else 400)
    if isinstance(error, Refusal):
        named = [{"field": field, "message": text} for field, text in error.faults.items() if field]
        return problem(error.status, str(error), named)
    if isinstance(error, Http404):
        return problem(404, str(error) or "There is nothing at this address.")
    if isinstance(error, PermissionDenied):
        return problem(403, str(error))
    if not isinstance(error, APIException):
        return None
    response = problem(error.status_code, str(error.detail))
    if challenge := getattr(error, "auth_header", None):
        response["WWW-Authenticate"] = challenge
    if wait_s := getattr(error, "wait", None):
        response["Retry-After"] = wait_s
    return response
