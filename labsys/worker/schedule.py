"""Sends the tasks that the apps list with `labsys.celery.every`.

Celery's own scheduler goes by the wall clock, and would fall silent for as long as that is set back.
"""

import logging
import threading
import time
from contextlib import suppress

from django.db import connection

from labsys.celery import HOUSEKEEPING_QUEUE, app
from labsys.worker.timing import steady_s

logger = logging.getLogger(__name__)


def keep_schedule() -> None:
    due_s = dict.fromkeys(app.conf.beat_schedule, 0.0)
    stand_ins: dict[str, threading.Thread] = {}
    while True:
        for name, entry in app.conf.beat_schedule.items():
            if steady_s() < due_s[name]:
                continue
            due_s[name] = steady_s() + entry["schedule"]
            with suppress(Exception):  # each transport has its own errors
                app.send_task(name, queue=HOUSEKEEPING_QUEUE, **entry["options"])
                continue
            # A silent worker's alarm and its e-mail must not depend on the broker.
            if name not in stand_ins or not stand_ins[name].is_alive():
                stand_ins[name] = threading.Thread(target=_do_without_broker, args=[name], daemon=True)
                stand_ins[name].start()
        time.sleep(max(min(due_s.values()) - steady_s(), 0.0))


def _do_without_broker(name: str) -> None:
    try:
        app.tasks[name].run()
    except Exception as error:
        logger.warning("The broker is down, and %s failed without it: %s", name, error)
    finally:
        connection.close()
