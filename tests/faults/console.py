"""A technician inside the lab under test: reads a call from each line of its input, and prints the result."""

import json
import sys
import traceback
from pathlib import Path

import django

django.setup()

from django.db import connection  # noqa: E402

from labsys.cyclers.models import Cycler  # noqa: E402
from labsys.cyclers.use_cases import save_cycler  # noqa: E402
from labsys.recordings.models import Recording  # noqa: E402
from labsys.reports.downloads import report_bundle  # noqa: E402
from labsys.reports.models import Report  # noqa: E402
from labsys.reports.use_cases import approve_report  # noqa: E402
from labsys.runs import control  # noqa: E402
from labsys.runs.models import Run  # noqa: E402
from labsys.runs.start import start_run  # noqa: E402
from labsys.series.reading import recording_of  # noqa: E402
from labsys.worker.models import Heartbeat  # noqa: E402
from tests.faults.under_way import go_on_from_simulation, simulate  # noqa: E402, F401
from tests.labsys.written.support import released  # noqa: E402
from tests.support import drill, factories, reports  # noqa: E402
from tests.support.servers import wait_until  # noqa: E402


def give_staff_an_address():
    user = factories.user()
    user.email = "technician@example.org"
    user.save()


def start_drill(setups, bench, settings):
    return drill.started_drill(drill.rig_of(setups, bench), **settings).pk


def start_written(setups, bench, text):
    sample = factories.sample(factories.battery_type(factories.LITHIUM))
    run = factories.campaign([released(text).procedure_id], [sample]).runs.get()
    rig, engineer = drill.rig_of(setups, bench), factories.user("engineer")
    return start_run(engineer, run, rig, {}, confirmed=True, deviation_reason="Emulated.").pk


def issue_report(run_id, path):
    report = reports.submitted_report(Run.objects.get(pk=run_id))
    keys = [check["key"] for check in report.unverified_checks]
    approver = factories.user("engineer", "approver")
    approve_report(approver, report, password=factories.PASSWORD, acknowledged=keys)
    wait_until(
        Report.objects.filter(pk=report.pk, status="issued").exists, 90, "the compute worker to issue the report"
    )
    Path(path).write_bytes(b"".join(report_bundle(Report.objects.get(pk=report.pk))))


def start_simulated(procedure_id, speedup, settings):
    run = factories.campaign([procedure_id]).runs.get()
    return factories.started_run(run, factories.simulator(speedup=speedup), settings).pk


def add_cycler(fields):
    return save_cycler(factories.user("administrator"), Cycler(), **fields).pk


def recordings():
    return list(Recording.objects.values_list("name", "duration_s"))


def tell(verb, run_id):
    getattr(control, f"{verb}_run")(factories.user("engineer"), Run.objects.get(pk=run_id))


def stop_all():
    control.stop_all(factories.user())


def ring(run_id):
    control.dispatch(Run.objects.get(pk=run_id))


def state(run_id):
    fields = ["status", "status_reason", "verdict", "state__step_role", "state__step_text", "lease__holder"]
    row = Run.objects.values_list("pk", *fields, "lease__fence", "lease__rows", "rig__blocked_reason").get(pk=run_id)
    keys = ["id", "status", "reason", "verdict", "role", "text", "holder", "fence", "rows", "blocked"]
    return dict(zip(keys, row, strict=True))


def story(run_id):
    run = Run.objects.get(pk=run_id)
    return {
        "interruptions": [event.text for event in run.events.filter(kind="interruption")],
        "notes": [event.text for event in run.events.filter(kind="note")],
        "alarms": [alarm.text for alarm in run.alarms.order_by("pk")],
        "journal": [row.entry for row in run.journal.order_by("step_count")],
        "document": run.evaluation and run.evaluation.document,
        "open_chunks": run.series.chunks.filter(sealed=False).count(),
    }


def samples(run_id):
    rows = recording_of(Run.objects.get(pk=run_id).series).rows()
    names = ["time_s", "step_count", "voltage_v", "current_a"]
    return list(zip(*(rows.columns[name].tolist() for name in names), strict=True)) if len(rows) else []


def workers():
    return list(Heartbeat.objects.alive().values_list("pid", flat=True))


def sql(statement):
    with connection.cursor() as cursor:
        cursor.execute(statement)
        return cursor.fetchall() if cursor.description else None


for line in sys.stdin:
    name, *arguments = json.loads(line)
    try:
        if connection.connection and not connection.is_usable():
            connection.close()
        reply = {"result": globals()[name](*arguments)}
    except Exception:
        reply = {"error": traceback.format_exc()}
    print(json.dumps(reply), flush=True)
