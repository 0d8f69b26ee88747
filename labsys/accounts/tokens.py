"""API tokens. Each has a user of its own, which holds its role and stands for it in runs, reports and the trail."""

import secrets
from contextlib import suppress
from datetime import timedelta

from django.db import OperationalError
from django.utils import timezone

from labsys.accounts.models import Token, User, digest
from labsys.accounts.use_cases import require_person
from labsys.core.roles import Role
from labsys.core.use_cases import save_valid, use_case
from procedures.errors import InputError

PREFIX = "labsys_"  # lets secret scanners recognise one
MAX_DAYS = 730
_LAST_USE_RESOLUTION = timedelta(minutes=5)  # so that reading does not write each time


@use_case(Role.ADMINISTRATOR)
def issue_token(user: User, name: str, role: str, days: int) -> tuple[Token, str]:
    """Create an API token, and return it with its text. Only a hash of the text is stored."""
    require_person(user)
    if not 1 <= days <= MAX_DAYS:
        raise InputError(f"A token lasts from 1 to {MAX_DAYS} days.", field="days")
    if role not in Role.values:
        raise InputError(f"There is no role {role!r}.", field="role")
    if Token.objects.filter(name=name, revoked_at=None, expires_at__gt=timezone.now()).exists():
        raise InputError("A valid token has this name already.", field="name")
    username = f"token:{Token.objects.count() + 1}"  # no person's name can hold a colon
    program = User.objects.create_user(username, full_name=f"API token {name}"[:200], role=role, is_program=True)
    text = PREFIX + secrets.token_urlsafe(32)
    token = Token(user=program, created_by=user, sha256=digest(text), last_characters=text[-4:])
    return save_valid(token, name=name, expires_at=timezone.now() + timedelta(days=days)), text


@use_case(Role.ADMINISTRATOR)
def revoke_token(user: User, token: Token) -> None:
    require_person(user)
    token.refresh_from_db()
    if not token.revoked_at:
        save_valid(token, revoked_at=timezone.now())


def token_in(authorization: str) -> Token | None:
    """The token that an Authorization header holds, whatever its state."""
    scheme, _, text = authorization.partition(" ")
    if scheme.lower() != "bearer":
        return None
    return Token.objects.select_related("user").filter(sha256=digest(text.strip())).first()


def note_use(token: Token) -> None:
    now = timezone.now()
    if token.last_used_at is None or now - token.last_used_at > _LAST_USE_RESOLUTION:
        with suppress(OperationalError):  # on a full disk, the token must still be able to read, and to stop a run
            Token.objects.filter(pk=token.pk).update(last_used_at=now)
