import threading

from labsys.celery import app, every
from labsys.events.webhook_delivery import send_due

_sending = threading.Lock()


@app.task
def send_webhooks() -> None:
    """Send due deliveries, in one thread at most: a slow target must leave threads free for the sweeps."""
    if _sending.acquire(blocking=False):
        try:
            send_due()
        finally:
            _sending.release()


every(5, send_webhooks.name)
