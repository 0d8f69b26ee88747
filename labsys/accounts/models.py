import hashlib
from typing import ClassVar

from django.contrib.auth.base_user import AbstractBaseUser, BaseUserManager
from django.contrib.auth.validators import UnicodeUsernameValidator
from django.db import models
from django.utils import timezone

from labsys.audit.models import Audited
from labsys.core.roles import Role


def digest(secret: str) -> str:
    """Hash a generated secret. It is too long to guess, so it needs no slow hash."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


class UserManager(BaseUserManager["User"]):
    def people(self) -> "models.QuerySet[User]":
        return self.filter(is_program=False)

    def administrators(self) -> "models.QuerySet[User]":
        return self.people().filter(role=Role.ADMINISTRATOR, is_active=True)

    def create_user(self, username: str, password: str | None = None, **fields: object) -> "User":
        user = self.model(username=username, **fields)
        user.set_password(password)
        user.save()
        return user

    def create_superuser(self, username: str, password: str | None = None) -> "User":
        return self.create_user(username, password, role=Role.ADMINISTRATOR)


class User(Audited, AbstractBaseUser):
    """A person, or the program behind one API token. A program has no password, so it cannot log in or sign."""

    USERNAME_FIELD = "username"
    UNAUDITED = ("last_login",)
    SECRET = ("password",)

    username = models.CharField(max_length=150, unique=True, validators=[UnicodeUsernameValidator()])
    full_name = models.CharField(max_length=200, blank=True, help_text="As it is to be printed on reports.")
    email = models.EmailField("e-mail", blank=True, help_text="Alarms and prompts go to technicians and above.")
    role = models.CharField(max_length=20, choices=Role.choices, default=Role.VIEWER)
    is_active = models.BooleanField("may log in", default=True)
    is_program = models.BooleanField(default=False, editable=False)

    objects: ClassVar[UserManager] = UserManager()

    def __str__(self) -> str:
        return self.full_name or self.username

    @property
    def audit_name(self) -> str:
        return f"{self.full_name} ({self.username})" if self.is_program else self.username


class Token(Audited):
    UNAUDITED = ("last_used_at", "sha256")

    name = models.CharField(max_length=100, help_text="What uses it. The audit trail and reports show this name.")
    user = models.OneToOneField(User, models.PROTECT, related_name="token")  # holds the role
    sha256 = models.CharField(max_length=64, unique=True)
    last_characters = models.CharField(max_length=4)
    created_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    created_at = models.DateTimeField(auto_now_add=True)
    expires_at = models.DateTimeField()
    revoked_at = models.DateTimeField(null=True, blank=True)
    last_used_at = models.DateTimeField(null=True, blank=True)

    def __str__(self) -> str:
        return self.name

    @property
    def state(self) -> str:
        return "revoked" if self.revoked_at else "expired" if self.expires_at <= timezone.now() else "valid"


class SetupLink(models.Model):
    sha256 = models.CharField(max_length=64)

    def __str__(self) -> str:
        return "the link that creates the first administrator"


class PasswordAttempt(models.Model):
    """A password that was wrong, or is being checked. In the database, so that a restart forgets none."""

    username_sha256 = models.CharField(max_length=64, db_index=True)  # people type passwords into the wrong box
    address = models.CharField(max_length=64, db_index=True)
    at = models.DateTimeField(default=timezone.now, db_index=True)

    def __str__(self) -> str:
        return f"attempt from {self.address}"
