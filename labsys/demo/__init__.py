"""A demonstration lab. Its batteries are simulated; every result in it is computed like any other."""

import json
import secrets

from django.conf import settings

from labsys.accounts.models import User
from labsys.core.models import Lab
from labsys.core.roles import Role
from labsys.core.use_cases import serialised
from labsys.demo.content import fill
from labsys.home import kept_secret
from labsys.progress import show_progress
from procedures.errors import InputError


def open_demo() -> dict[str, str]:
    """Fill an empty lab, once. Returns each account's first password."""
    is_new = not Lab.get().is_demo
    if is_new and User.objects.exists():
        raise InputError(f"{settings.LABSYS_HOME} holds a real lab. Give the demo a LABSYS_HOME of its own.")
    generated = {role: secrets.token_hex(6) for role in Role.values}
    stored = kept_secret(settings.LABSYS_HOME / "keys" / "demo-passwords.json", lambda: json.dumps(generated).encode())
    passwords: dict[str, str] = json.loads(stored)
    if is_new:
        print("Simulating the demo's finished tests; this happens once.", flush=True)
        with show_progress("Preparing the demo"), serialised():
            Lab(pk=1, name="Demonstration laboratory", address="Example data only", is_demo=True).save()
            for role, password in passwords.items():
                User.objects.create_user(role, password, role=role, full_name=f"Demo {role}")
            fill(passwords[Role.ENGINEER])
    return passwords
