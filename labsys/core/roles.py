"""Who may do what. Each role may do all that the roles before it may."""

from collections.abc import Callable
from typing import Any, TypeVar

from django.core.exceptions import PermissionDenied
from django.db import models

View = TypeVar("View", bound=Callable[..., Any])


class Role(models.TextChoices):
    VIEWER = "viewer"
    TECHNICIAN = "technician"
    ENGINEER = "engineer"
    ADMINISTRATOR = "administrator"


def has_role(user: Any, role: str) -> bool:
    return bool(user.is_authenticated and user.is_active) and Role.values.index(user.role) >= Role.values.index(role)


def require(user: Any, role: Role) -> None:
    if not has_role(user, role):
        raise PermissionDenied(f"This needs the role {role}.")


def allow(role: Role | None) -> Callable[[View], View]:
    """Set the least role that a view needs; `None` opens it to everyone. A view without this is refused to all."""

    def mark(view: View) -> View:
        view.required_role = role  # type: ignore[attr-defined]
        return view

    return mark
