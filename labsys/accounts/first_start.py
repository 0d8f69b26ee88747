"""The one-time link that creates the first administrator."""

import secrets

from django.urls import reverse

from labsys.accounts.models import SetupLink, User, digest
from labsys.core.roles import Role
from labsys.core.use_cases import Conflict, acting_as, save_valid, serialised


def setup_path() -> str | None:
    """The path of a fresh one-time link that creates the administrator, or None if the lab has one."""
    with serialised():
        SetupLink.objects.all().delete()
        if User.objects.administrators().exists():
            return None
        secret = secrets.token_urlsafe(24)
        SetupLink.objects.create(sha256=digest(secret))
    return reverse("accounts:setup", args=[secret])


def link_is_open(secret: str) -> bool:
    return SetupLink.objects.filter(sha256=digest(secret)).exists() and not User.objects.administrators().exists()


def create_first_administrator(secret: str, password: str, **fields: str) -> User:
    user = User(role=Role.ADMINISTRATOR, **fields)
    user.set_password(password)
    with acting_as(user), serialised():
        if not link_is_open(secret):
            raise Conflict("This link has been used.")
        SetupLink.objects.all().delete()
        return save_valid(user)
