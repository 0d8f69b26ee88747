import threading

from labsys.celery import app, every
from labsys.events.sending import send_due

_sending = threading.Lock()


@app.task
def send_webhooks() -> None:
    """One thread at a time: the same few threads sweep for lost runs, which a slow target must not delay."""
    if _sending.acquire(blocking=False):
        try:
            send_due()
        finally:
            _sending.release()


every(5, send_webhooks.name)
