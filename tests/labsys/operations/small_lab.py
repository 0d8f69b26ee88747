"""A lab with a little of everything. `scripts/store-lab` keeps it for later versions to open."""

from datetime import timedelta

from django.core.files.base import ContentFile
from django.utils import timezone

from labsys.accounts.tokens import issue_token
from labsys.events.models import EventType, Webhook
from labsys.events.signing import new_secret
from labsys.imports.reading import make_preview
from labsys.imports.use_cases import evaluate_import, upload_files
from labsys.rigs.models import Calibration, Instrument
from labsys.rigs.use_cases import save_calibration, save_instrument
from labsys.runs.evaluation import evaluate_run
from labsys.runs.observations import log_observation
from tests.support import factories, reports


def fill():
    administrator, engineer = factories.user("administrator"), factories.user("engineer")
    factories.user("viewer")
    issue_token(administrator, "MES", "viewer", 730)
    Webhook.objects.create(
        name="Nowhere",
        url="https://nowhere.invalid/events",
        event_types=EventType.values,
        is_active=False,
        secret=new_secret(),
    )
    lead = factories.battery_type(name="6 PzS 200")
    passed, failed, waiting = (factories.sample(lead) for _ in range(3))
    log_observation(factories.user(), passed, text="Arrived at 21 °C, with its seals intact.")
    reports.issued_report(reports.measured_run(_planned(passed)))
    _import(_planned(failed), _calibrated_cycler(engineer))
    factories.started_run(_planned(waiting))


def _planned(sample):
    return factories.campaign(samples=[sample]).runs.get()


def _calibrated_cycler(engineer):
    accuracy = {"voltage_reading_pct": 0.05, "current_reading_pct": 0.1, "temperature_error_k": 0.5}
    cycler = save_instrument(engineer, Instrument(), name="Cycler", **accuracy)
    today = timezone.localdate()
    save_calibration(
        engineer,
        Calibration(instrument=cycler),
        certificate="C-1",
        calibrated_on=today - timedelta(days=30),
        due_on=today + timedelta(days=335),
        file=ContentFile(b"%PDF-1.4\n%%EOF\n", name="certificate.pdf"),
    )
    return cycler


def _import(run, cycler):
    """40 A for 4 h is 160 Ah, which is 80 % of CN."""
    recording = reports.capacity_recording(hours=4)
    samples = recording.rows(0, len(recording))
    lines = ["Test Time / s,Voltage / V,Current / A,Temperature T1 / degC"]
    lines += [
        f"{t},{v:.4f},{a},30" for t, v, a in zip(samples.time_s, samples.voltage_v, samples.current_a, strict=True)
    ]
    job = upload_files(factories.user(), run, [ContentFile("\n".join(lines).encode(), name="capacity.bdf.csv")])
    make_preview(job.pk)
    began = timezone.now() - timedelta(days=1)
    evaluate_import(factories.user(), run, confirmed=True, instruments=[cycler], stated_start=began)
    evaluate_run(run.pk)
