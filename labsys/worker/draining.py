"""Draining workers before an upgrade: each hands its runs over at a moment when that voids no measurement."""

import time
from collections.abc import Callable

from labsys.worker.lease_claims import runs_on_rigs
from labsys.worker.models import HEARTBEAT_S, Heartbeat
from procedures.errors import InputError


def drain(role: str, bench: str, tell: Callable[[str], None]) -> None:
    """Ask the running workers to hand their runs over, and wait until they have. They then idle until stopped."""
    names = list(Heartbeat.objects.alive().filter(role=role, bench=bench).values_list("name", flat=True))
    if not names:
        raise InputError(f"No {role} worker is running{f' for the bench {bench}' if bench else ''}.")
    Heartbeat.objects.filter(name__in=names).update(draining=True)
    time.sleep(HEARTBEAT_S + 1)  # until they have heard, they may still take a run
    told: set[tuple[int, str | None]] = set()
    while held := list(runs_on_rigs().filter(lease__holder__in=names).values_list("pk", "state__step_text")):
        for run_id, step in set(held) - told:
            tell(f"Waiting for run {run_id}: {step}")
        told = set(held)
        if not Heartbeat.objects.alive().filter(name__in=names).exists():
            raise InputError("The worker fell silent before it had handed over every run.")
        time.sleep(0.5)
    tell("Drained. The worker drives nothing and can be stopped.")
