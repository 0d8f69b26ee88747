"""Database helpers for a worker's long-lived threads: time-outs, reconnecting, and the database's clock."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from django.db import Error, connection

from labsys.worker import timing

logger = logging.getLogger(__name__)


def epoch_s() -> float:
    """Return the offset that turns a time on the steady clock into Unix time by the database's clock."""
    postgres = connection.vendor == "postgresql"
    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT extract(epoch FROM clock_timestamp())"
            if postgres
            else "SELECT (julianday('now') - 2440587.5) * 86400"
        )
        return float(cursor.fetchone()[0]) - timing.steady_s()


def connect_impatiently() -> None:
    """Open this thread's PostgreSQL connection with short time-outs, unless it is open already.

    One thread serves every rig, so it must not wait long for a lock, nor keep one for long if the process freezes.
    """
    if connection.connection is not None or connection.vendor != "postgresql":
        return
    options = {"tcp_user_timeout": 5000, "keepalives_idle": 3, "keepalives_interval": 1}  # notice a lost server
    connection.settings_dict["OPTIONS"] = options | connection.settings_dict["OPTIONS"]
    with connection.cursor() as cursor:
        cursor.execute("SET lock_timeout = 1000")
        cursor.execute("SET idle_in_transaction_session_timeout = %s", [int(min(timing.LEASE_S / 3, 10) * 1000)])


def is_busy(error: Exception) -> bool:
    """Return whether the error only means that a lock was not granted in time."""
    cause = error.__cause__
    return getattr(cause, "pgcode", None) == "55P03" or getattr(cause, "sqlite_errorname", None) == "SQLITE_BUSY"


def drop_if_broken() -> bool:
    """Close the connection if it is unusable, so that the next query reconnects. Return whether it was unusable."""
    if connection.connection is not None and connection.is_usable():
        return False
    with suppress(Error):
        connection.close()
    return True


class Trouble:
    """Keeps a loop alive through any error, and logs only the first of a series of errors."""

    def __init__(self, what: str) -> None:
        self._what = what
        self.present = False
        self.text = ""  # of the last error

    @contextmanager
    def survived(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self.present:
                logger.warning("%s: %s", self._what, str(error).strip(), exc_info=not isinstance(error, Error))
            self.present, self.text = True, str(error).strip().partition("\n")[0]
            drop_if_broken()
        else:
            self.present = False
