import logging
from typing import Any

from django.db import transaction

from labsys.celery import HOUSEKEEPING_QUEUE, app

logger = logging.getLogger(__name__)


def enqueue_on_commit(task_name: str, *args: Any, queue: str = HOUSEKEEPING_QUEUE) -> None:
    """Send a task once the transaction has committed. The work must also be findable by a sweep."""

    def send() -> None:
        try:
            app.send_task(task_name, args, queue=queue)
        except Exception as error:  # each transport has its own errors, and none may undo the use case
            logger.warning("The broker did not take %s; a sweep will send it again: %s", task_name, error)

    transaction.on_commit(send)
