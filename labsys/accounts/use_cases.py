"""Managing people and the lab's settings. Users are never deleted, because records name them."""

import secrets
from typing import Any

from django.core.exceptions import PermissionDenied
from django.core.files.uploadedfile import UploadedFile

from labsys.accounts.models import User
from labsys.accounts.passwords import forget_attempts, is_own_password
from labsys.audit.models import record
from labsys.core.models import Lab
from labsys.core.roles import Role
from labsys.core.use_cases import Conflict, acting_as, save_valid, use_case
from procedures.errors import InputError


def require_person(user: User) -> None:
    """Refuse an API token's user. A program that could create accounts could create one that approves reports."""
    if user.is_program:
        raise PermissionDenied("Only a person can do this, not an API token.")


@use_case(Role.ADMINISTRATOR)
def add_user(user: User, username: str, password: str, **fields: Any) -> User:
    require_person(user)
    if User.objects.filter(username__iexact=username).exists():
        raise InputError("Someone has this username already.", field="username")
    added = User(username=username)
    added.set_password(password)
    return save_valid(added, **fields)


@use_case(Role.ADMINISTRATOR)
def change_user(user: User, changed: User, **fields: Any) -> User:
    """Change an account. `fields` are full_name, email, role and is_active."""
    require_person(user)
    changed.refresh_from_db()
    save_valid(changed, **fields)
    if not User.objects.administrators().exists():
        raise Conflict("This is the last administrator. Make someone else an administrator first.")
    return changed


@use_case(Role.ADMINISTRATOR)
def reset_password(user: User, owner: User, password: str) -> None:
    """Set another user's password, end their sessions, and lift a lock after wrong passwords."""
    require_person(user)
    _set_password(owner, password)


@use_case(Role.VIEWER)
def change_own_details(user: User, full_name: str, email: str) -> None:
    save_valid(User.objects.get(pk=user.pk), full_name=full_name, email=email)


def change_own_password(user: User, current: str, password: str) -> None:
    if not is_own_password(user, current):
        raise InputError("That is not your password.", field="current")
    with acting_as(user):
        _set_password(user, password)


@use_case(Role.ADMINISTRATOR)
def change_lab(user: User, logo: "UploadedFile[bytes] | None" = None, remove_logo: bool = False, **fields: Any) -> Lab:
    require_person(user)
    lab = Lab.get()
    before = _particulars(lab)
    if logo:
        logo.name = f"logo-{secrets.token_hex(4)}"
    if logo or remove_logo:
        fields["logo"] = logo or ""
    after = _particulars(save_valid(lab, **fields))
    if changes := {name: [before[name], value] for name, value in after.items() if value != before[name]}:
        record(lab, "changed", changes)
    return lab


def _set_password(owner: User, password: str) -> None:
    owner.set_password(password)
    owner.save(update_fields=["password"])
    forget_attempts(owner.username)


def _particulars(lab: Lab) -> dict[str, Any]:
    names = ("name", "address", "time_zone", "tester_may_approve")
    return {"logo": lab.logo.name or "", **{name: getattr(lab, name) for name in names}}
