"""A file lock that shows whether a worker process on this computer is alive.

If it is dead, another worker can claim its runs without waiting for their leases to expire.
"""

import fcntl
import secrets
import time
from contextlib import suppress
from pathlib import Path

from django.conf import settings

_KEPT_S = 30 * 86_400


def _folder() -> Path:
    return Path(settings.LABSYS_HOME, "workers")


class ProcessLock:
    """A locked file, named after the worker. The kernel unlocks it when the process dies, not when it freezes."""

    def __init__(self) -> None:
        self.name = secrets.token_hex(8)
        _folder().mkdir(exist_ok=True)
        for path in _folder().iterdir():
            with suppress(OSError):
                if time.time() - path.stat().st_mtime > _KEPT_S and is_dead(path.name):
                    path.unlink()
        self._file = (_folder() / self.name).open("w")
        fcntl.flock(self._file, fcntl.LOCK_EX)

    def end(self) -> None:
        (_folder() / self.name).unlink(missing_ok=True)
        self._file.close()


def is_dead(name: str) -> bool:
    """Return whether this worker is known to be dead. One on another computer never is."""
    try:
        with (_folder() / name).open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError:
        return False
    return True
