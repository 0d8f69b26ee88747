"""The periods of leases and sweeps, and the steady clock that they are measured by."""

import math
import os
import time

from procedures.errors import InputError


def _seconds(name: str, default: float, least: float) -> float:
    try:
        value = float(os.environ.get(name) or default)
    except ValueError:
        value = math.nan
    if not least <= value < math.inf:
        raise InputError(f"{name} must be a number of seconds, at least {least:g}, not {os.environ[name]!r}.")
    return value


LEASE_S = _seconds("LABSYS_LEASE_S", 60, least=6)
SWEEP_S = _seconds("LABSYS_SWEEP_S", 5, least=0.5)
RENEW_S = 1.0


def steady_s() -> float:
    """Return seconds on a clock that nobody can set.

    Unlike `time.monotonic` on Linux, it goes on while the computer sleeps, as other workers' clocks do.
    """
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))
