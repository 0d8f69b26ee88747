"""Gives up a PostgreSQL connection that stays open but no longer answers, as behind a failed proxy, pooler or tunnel.

TCP's own time-outs do not help there, because the box in the middle acknowledges every packet. A fixed deadline would
not do either, because a query may rightly wait for a lock. So the server is asked, over a new connection, what
it is doing.
"""

import select
import threading
import time
from contextlib import closing
from typing import Any

from django.db import connection

ASK_AFTER_S = 2.0
GIVE_UP_AFTER_S = 15.0  # if the server cannot be asked, or a pooler hides which of its sessions is ours

_WORKING = "state = 'active' AND wait_event IS DISTINCT FROM 'ClientRead' AND wait_event IS DISTINCT FROM 'ClientWrite'"
_this_thread = threading.local()


def give_up_mute_connections() -> None:
    """Call it once in a long-lived process. A query on a mute connection then fails, and Django opens another."""
    if connection.vendor == "postgresql":
        from psycopg2.extensions import set_wait_callback

        set_wait_callback(_wait)


def _wait(session: Any) -> None:
    from psycopg2 import OperationalError, extensions

    unexplained_since_s = time.monotonic()
    while (state := session.poll()) != extensions.POLL_OK:
        event = select.POLLIN if state == extensions.POLL_READ else select.POLLOUT
        if _is_ready(session, event, ASK_AFTER_S):
            unexplained_since_s = time.monotonic()
            continue
        silent_s = time.monotonic() - unexplained_since_s
        if getattr(_this_thread, "asking", False):
            raise OperationalError("the database does not answer")
        if session.status not in (extensions.STATUS_READY, extensions.STATUS_BEGIN):
            # With a wait callback, the driver no longer enforces this itself.
            if silent_s >= float(connection.settings_dict["OPTIONS"].get("connect_timeout", GIVE_UP_AFTER_S)):
                raise OperationalError("the database did not accept a connection in time")
            continue
        working = _is_working(session, event)
        if working:
            unexplained_since_s = time.monotonic()
        elif (working is False or silent_s >= GIVE_UP_AFTER_S) and not _is_ready(session, event, 0.0):
            raise OperationalError(f"the connection to the database has been mute for {silent_s:.0f} s")


def _is_ready(session: Any, event: int, patience_s: float) -> bool:
    waiting = select.poll()  # unlike select(), this copes with the many sockets of a large bench
    waiting.register(session.fileno(), event)
    return bool(waiting.poll(patience_s * 1000))


def _is_working(session: Any, event: int) -> bool | None:
    """Whether the server is busy with our query; None if there is no telling. If not, it drops our session's locks."""
    import psycopg2

    ours = "FROM pg_stat_activity WHERE pid = %s AND usename = current_user AND datname = current_database()"
    _this_thread.asking = True
    try:
        with closing(psycopg2.connect(**connection.get_connection_params())) as other, other.cursor() as cursor:
            cursor.execute(f"SELECT {_WORKING} {ours}", [session.get_backend_pid()])
            (working,) = cursor.fetchone() or (None,)
            if working is False:
                if _is_ready(session, event, 0.5):  # it has only just finished
                    return True
                cursor.execute(f"SELECT pg_terminate_backend(pid) {ours}", [session.get_backend_pid()])
            return working
    except psycopg2.Error:
        return None
    finally:
        _this_thread.asking = False
