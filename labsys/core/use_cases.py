"""Each use case is one function that pages, the API and tasks all call. It happens whole or not at all."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from django.core.exceptions import NON_FIELD_ERRORS, ValidationError
from django.db import connection, models, transaction

from labsys.core.roles import Role, require
from procedures.errors import InputError

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
Actor = TypeVar("Actor")
Saved = TypeVar("Saved", bound=models.Model)

actor: ContextVar[str] = ContextVar("actor", default="labsys")  # whom the audit trail names
_LAB_LOCK = 0x6C6162


class Conflict(InputError):
    """The request is well formed, but the present state does not allow it: a busy rig, a finished run."""


@contextmanager
def serialised() -> Iterator[None]:
    """A transaction that no other use case overlaps, as every transaction is on SQLite.

    People and programs write seldom, so one lock is cheap. It makes check-then-write safe, keeps the audit chain
    in one line, and makes ids and time stamps rise in commit order. Writing samples does not take it. Keep slow
    work outside.
    """
    with transaction.atomic():
        if connection.vendor == "postgresql":
            with connection.cursor() as cursor:
                cursor.execute("SELECT pg_advisory_xact_lock(%s)", [_LAB_LOCK])
        yield


@contextmanager
def acting_as(user: Any) -> Iterator[None]:
    token = actor.set(user.audit_name)
    try:
        yield
    finally:
        actor.reset(token)


def use_case(
    role: Role,
) -> Callable[[Callable[Concatenate[Actor, Arguments], Returned]], Callable[Concatenate[Actor, Arguments], Returned]]:
    """Decorate a function whose first argument is the user: check the role, then run it serialised in their name."""

    def decorate(
        function: Callable[Concatenate[Actor, Arguments], Returned],
    ) -> Callable[Concatenate[Actor, Arguments], Returned]:
        @wraps(function)
        def run(user: Actor, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
            require(user, role)
            with acting_as(user), serialised():
                return function(user, *args, **kwargs)

        return run

    return decorate


def save_valid(instance: Saved, **changes: Any) -> Saved:
    """Apply the changes and save, or raise `InputError` for the first field that the model refuses."""
    for name, value in changes.items():
        setattr(instance, name, value)
    try:
        instance.full_clean()
    except ValidationError as error:
        field, messages = next(iter(error.message_dict.items()))
        raise InputError(messages[0], field=None if field == NON_FIELD_ERRORS else field) from None
    instance.save()
    return instance
