"""Files of a 200 Ah lead-acid battery, whose capacity is 40 A times the hours of the discharge."""

from datetime import UTC, datetime, timedelta
from unittest.mock import patch

from django.core.files.uploadedfile import SimpleUploadedFile

from labsys.imports.models import Import
from labsys.imports.reading import make_preview
from labsys.imports.use_cases import evaluate_import, upload_files
from labsys.runs.evaluation import evaluate_run
from procedures.recording import CURRENT, TIME, VOLTAGE
from tests.procedures.builders import Builder
from tests.support import factories

BEGAN = datetime(2024, 3, 4, 8, tzinfo=UTC)
HEADER = "Time / s,Voltage / V,Current / A"


def cycles(*hours, period_s=60):
    builder = Builder(cells=6, temperature_c=30, period_s=period_s)
    for discharge_h in hours:
        builder.charge(20, hours=12).rest(hours=2).discharge(40, hours=discharge_h, volts=(2.05, 1.70))
    return builder


def table(builder, *, header=HEADER, began=BEGAN, probe=True, amps=1):
    columns = builder.samples().columns
    lines = [header + ",Temperature / degC" * probe + ",Timestamp" * bool(began)]
    for time_s, voltage_v, current_a in zip(columns[TIME], columns[VOLTAGE], columns[CURRENT], strict=True):
        stamp = f",{began + timedelta(seconds=time_s):%Y-%m-%d %H:%M:%S}" if began else ""
        lines.append(f"{time_s:.0f},{voltage_v:.5f},{current_a * amps:g}" + ",30" * probe + stamp)
    return "\n".join(lines).encode()


def file(content=None, name="test.csv"):
    return SimpleUploadedFile(name, table(cycles(5.2)) if content is None else content)


def planned_run():
    return factories.campaign(samples=[factories.sample(manufactured_on=BEGAN.date())]).runs.get()


def worked(run):
    """Do the worker's part in this process."""
    # The thread that writes the progress cannot see a test's transaction, and would take a slow reading for overtaken.
    with patch("labsys.imports.jobs._PROGRESS_PERIOD_S", 3600):
        make_preview(Import.objects.get(run=run).pk)
    return Import.objects.get(run=run)


def previewed(content=None, run=None, **options):
    run = run or planned_run()
    upload_files(factories.user(), run, [file(content)], options)
    return worked(run)


def evaluated(job, role="technician", **details):
    run = evaluate_import(factories.user(role), job.run, confirmed=True, **details)
    evaluate_run(run.pk)
    run.refresh_from_db()
    return run
