from collections.abc import Iterator
from contextlib import contextmanager

from django.db import Error

from procedures.errors import InputError


@contextmanager
def database_errors_explained() -> Iterator[None]:
    """Turn a database error into an `InputError`, in a command that changes nothing when it fails."""
    try:
        yield
    except Error as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"Nothing was changed, because the database failed: {cause}") from None
