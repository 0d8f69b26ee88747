"""The Celery app. Messages only wake workers up: the work stands in the database, so none is lost with them."""

import os

from celery import Celery

from labsys.home import lab_home

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "labsys.settings")
os.environ.setdefault("CELERY_SKIP_CHECKS", "1")  # they would load every page's code into every worker

COMPUTE_QUEUE = "compute"  # evaluations, imports, rechecks and reports' PDFs
HOUSEKEEPING_QUEUE = "housekeeping"  # sweeps, mail, webhooks
SIMULATOR_QUEUE = "simulator"


def bench_queue(bench: str) -> str:
    return f"bench.{bench}"


app = Celery("labsys")
app.conf.update(
    task_default_queue=HOUSEKEEPING_QUEUE,
    task_ignore_result=True,
    task_publish_retry=False,  # the sweeps send again
    broker_connection_retry_on_startup=True,
    broker_connection_max_retries=None,
    worker_enable_remote_control=False,
    worker_hijack_root_logger=False,
    worker_prefetch_multiplier=1,
)
if os.environ.get("REDIS_URL"):
    app.conf.broker_url = os.environ["REDIS_URL"]
    app.conf.broker_transport_options = {"socket_connect_timeout": 0.5, "socket_timeout": 2, "max_retries": 0}
    # An acknowledgement that Redis misses keeps its slot for ever, and a worker with none left stops listening.
    app.conf.broker_transport_options["ack_emulation"] = False
else:
    app.conf.broker_url = "filesystem://localhost"
    app.conf.broker_transport = "labsys.worker.folder_broker:Transport"
    app.conf.broker_transport_options = {"folder": str(lab_home() / "broker")}
app.autodiscover_tasks()


def every(period_s: float, task_name: str) -> None:
    """Have beat send a task. Call it in the app's `tasks` module."""
    app.conf.beat_schedule[task_name] = {"task": task_name, "schedule": period_s, "options": {"expires": period_s * 4}}
