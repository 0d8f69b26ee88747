"""Checking a password, at a rate that is too slow for guessing."""

import math
from datetime import timedelta
from unicodedata import normalize

from django.utils import timezone

from labsys.accounts.models import PasswordAttempt, User, digest
from labsys.core.use_cases import serialised
from procedures.errors import InputError

WINDOW = timedelta(minutes=15)
# The first limit is per address, so that a stranger's few guesses do not lock the owner out.
PER_NAME_AND_ADDRESS, PER_ADDRESS, PER_NAME = 5, 30, 50
_LOGGED_IN = "logged in"


class TooManyAttempts(InputError):
    def __init__(self, wait_s: float) -> None:
        self.wait_s, minutes = math.ceil(wait_s), math.ceil(wait_s / 60)
        super().__init__(f"Too many wrong passwords. Try again in {minutes} min.", field="password")


def count_attempt(username: str, address: str) -> None:
    """Count a password attempt towards the limit. Call `forget_attempts` after a success.

    Call it before checking the password, so that guesses which are sent together all count.
    """
    name, now = _key(username), timezone.now()
    limits = [
        (PER_NAME_AND_ADDRESS, {"username_sha256": name, "address": address}),
        (PER_NAME, {"username_sha256": name}),
        (PER_ADDRESS, {"address": address}),
    ]
    for most, which in limits:  # without the lock at first: a flood of refused guesses must not hold up the lab
        _require_fewer(most, which)
    with serialised():
        for most, which in limits:
            _require_fewer(most, which)
        PasswordAttempt.objects.filter(at__lte=now - WINDOW).delete()
        PasswordAttempt.objects.create(username_sha256=name, address=address, at=now)


def forget_attempts(username: str, address: str | None = None) -> None:
    attempts = PasswordAttempt.objects.filter(username_sha256=_key(username))
    (attempts if address is None else attempts.filter(address=address)).delete()


def is_own_password(user: User, password: str) -> bool:
    """Check the password of someone who is logged in. Call it outside a transaction that may be rolled back."""
    address = f"{_LOGGED_IN} {user.pk}"
    count_attempt(user.username, address)
    if right := user.check_password(password):
        forget_attempts(user.username, address)
    return right


def _key(username: str) -> str:
    return digest(normalize("NFKC", username).casefold())


def _require_fewer(most: int, which: dict[str, str]) -> None:
    now = timezone.now()
    recent = PasswordAttempt.objects.filter(at__gt=now - WINDOW, **which).order_by("-at")
    if oldest := recent[most - 1 : most].first():
        raise TooManyAttempts((oldest.at + WINDOW - now).total_seconds())
