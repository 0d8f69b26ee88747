"""One tour of a lab in which every operation succeeds, and every answer is checked against the schema."""

import io

from django.core.files.uploadedfile import SimpleUploadedFile
from PIL import Image

from labsys.events.models import Delivery
from labsys.imports.reading import make_preview
from labsys.rechecks.backlog import work_through
from labsys.rigs.models import Rig
from labsys.runs.evaluation import evaluate_run
from labsys.runs.models import Evaluation, Run
from labsys.worker.alarms import raise_alarm
from tests.labsys.imports import support as imports
from tests.labsys.recordings import support as recordings
from tests.support import factories, reports
from tests.support.api import ORDER, Api, document

RANGES = {"max_voltage_v": 80, "max_current_a": 120, "max_power_w": 5000}
SUPPLY = {"name": "Supply", "driver": "ea-psb", "settings": {"address": "127.0.0.1", "port": 1, **RANGES}}


def records(api):
    kind = api.post("battery-types/", {"maker": "Example Works", "name": "Cell", "ratings": factories.LITHIUM})["id"]
    api.patch(f"battery-types/{kind}/", {"name": "Cell 60"})
    one, two = (api.post("samples/", {"serial": serial, "battery_type": kind})["id"] for serial in "12")
    api.patch(f"samples/{one}/", {"condition": "Sound"})
    campaign = api.post("campaigns/", {"samples": [one], "procedures": ["iec62660-1-dimensions-mass"]})["id"]
    api.patch(f"campaigns/{campaign}/", {"name": "Sizes"})
    api.post(f"campaigns/{campaign}/samples/", {"samples": [two]})
    first, second = Run.objects.filter(campaign=campaign).order_by("pk")
    values = {key: value for key, value in first.procedure.example({}).items() if key not in factories.LITHIUM}
    api.post(f"runs/{first.pk}/enter/", {"values": values, "confirmed": True})
    api.post(f"runs/{second.pk}/cancel/")
    api.post("runs/", {"campaign": campaign, "sample": two, "procedure": second.procedure_id})
    Image.new("RGB", (2, 2)).save(picture := io.BytesIO(), "PNG")
    photo = SimpleUploadedFile("a.png", picture.getvalue())
    api.get(f"observations/{api.upload('observations/', {'sample': one, 'text': 'Dent', 'photo': photo})['id']}/photo/")


def equipment(api):
    instrument = api.post("instruments/", SUPPLY)["id"]
    api.patch(f"instruments/{instrument}/", {"serial": "17"})
    dates = {"calibrated_on": "2020-01-01", "due_on": "2021-01-01"}
    fields = {"instrument": instrument, "certificate": "1", "file": SimpleUploadedFile("c.pdf", b"%PDF-1.7"), **dates}
    calibration = api.upload("calibrations/", fields)["id"]
    api.patch(f"calibrations/{calibration}/", {"laboratory": "Metrology"})
    api.get(f"calibrations/{calibration}/file/")
    rig = api.post("rigs/", {"name": "Rig", "simulated": False, "instruments": [instrument]})["id"]
    api.patch(f"rigs/{rig}/", {"name": "Rig 1"})
    api.post(f"rigs/{rig}/cutoff/", {"statement": "A relay."})
    api.post(f"rigs/{rig}/connection-test/")  # no worker takes it up, since nothing commits
    api.get(f"rigs/{rig}/connection-test/")
    Rig.objects.update(blocked_reason="No answer.")
    api.post(f"rigs/{rig}/unblock/", {"reason": "Measured 0 A."})


def a_run_on_a_rig(api):
    run = Run.objects.filter(campaign=api.post("work-orders/", ORDER)["id"]).first()
    path, rig = f"runs/{run.pk}", factories.simulator()
    api.get(f"{path}/readiness/")
    api.post(f"{path}/deviations/", {"findings": ["Too old."], "reason": "Agreed."})
    api.post(f"{path}/start/", {"rig": rig.pk, "confirmed": True})
    api.post(f"{path}/pause/")
    Run.objects.filter(pk=run.pk).update(status="paused")
    api.post(f"{path}/resume/")
    api.get(f"{path}/live/")
    run.refresh_from_db()
    raise_alarm(run, "Too hot.")
    api.post(f"alarms/{run.alarms.get().pk}/acknowledge/")
    api.post(f"prompts/{run.prompts.create(step_number=1, text='Move the sample.').pk}/answer/", {})
    api.post(f"{path}/stop/")
    api.post("runs/stop-all/")
    api.post(f"{path}/abandon/")


def an_import(api):
    run = imports.planned_run()
    job = api.upload("imports/", {"run": run.pk, "files": [imports.file()], "options": '{"current_unit": "A"}'})["id"]
    api.patch(f"imports/{job}/", {"settings": {}})
    api.post(f"imports/{job}/read-again/")
    make_preview(job)
    discharge = api.get(f"imports/{job}/preview/")["steps"][-1]["number"]
    api.post(f"imports/{job}/steps/", {"roles": [{"number": discharge, "role": "capacity"}]})
    make_preview(job)
    mapping = api.post(f"imports/{job}/mapping/", {"name": "Old cycler"})["id"]
    api.get("mappings/")
    api.post(f"mappings/{mapping}/forget/")
    api.post(f"imports/{job}/evaluate/", {"confirmed": True, "deviation_reason": "No instrument was noted."})
    evaluate_run(run.pk)
    for part in ("results", "curves", "series", "log", "exports"):
        api.get(f"runs/{run.pk}/{part}/")
    api.get(f"runs/{run.pk}/export/", name="results.csv")
    api.get(f"source-files/{run.source_files.get().pk}/original/")
    api.post(f"source-files/{run.source_files.get().pk}/remove/")


def a_recording(api):
    recording = api.upload("recordings/", {"file": imports.file()})["id"]
    api.patch(f"recordings/{recording}/", {"options": {"current_unit": "A"}})
    api.post(f"recordings/{recording}/tie/", {"run": imports.planned_run().pk, "settings": {}})
    recordings.work()
    for part in ("analysis", "series", "original", "checks"):
        api.get(f"recordings/{recording}/{part}/")
    api.post(f"recordings/{recording}/import/")
    collected = api.upload("collected-files/", {"collector": "PC", "path": "a.csv", "data": imports.file()})
    api.post(f"recordings/{collected['recording']}/remove/")


def a_written_procedure(api):
    made = api.post("written-procedures/", {"text": "Title: A\nRest for 1 s"})
    path = f"written-procedures/{made['id']}"
    api.post(f"{path}/revisions/", {"text": "Title: A\nRest for 2 s"})
    api.post(f"{path}/release/", {"revision": 2})
    api.post(f"{path}/withdraw/")


def a_life_test(api):
    run = factories.campaign(["iec62660-1-storage-life"]).runs.get()
    factories.finish(factories.started_run(run), reports.capacity_recording())
    api.get(f"runs/{run.pk}/life/")


def a_report(api):
    run = reports.measured_run()
    report = api.post("reports/", {"run": run.pk})["id"]
    api.patch(f"reports/{report}/", {"remarks": "None."})
    api.post(f"reports/{report}/submit/")
    api.post(f"reports/{report}/return/", {"comments": "Say more."})
    reports.issued_report(run)
    api.get(f"reports/{report}/pdf/")
    api.get(f"reports/{report}/bundle/")
    Evaluation.objects.filter(run=run).update(version=1, document={**run.evaluation.document, "verdict": "fail"})
    list(work_through())
    assert api.get("rechecks/")["results"] and api.get("rechecks/reports/")["results"]
    api.post(f"reports/{api.post(f'reports/{report}/revise/', {'reason': 'A typo.'})['id']}/discard/")
    api.post(f"reports/{report}/withdraw/", {"reason": "Wrong."})
    api.post(f"runs/{run.pk}/evaluate-again/")


def test_every_operation_succeeds_with_a_good_request(db, monkeypatch):
    monkeypatch.setattr("labsys.events.targets.look_up", lambda host, port: ["192.0.2.1"])  # never contacted
    api = Api("administrator")
    webhook = api.post("webhooks/", {"name": "MES", "url": "http://mes.test/", "event_types": ["alarm.raised"]})["id"]
    api.patch(f"webhooks/{webhook}/", {"name": "MES 1"})
    api.post(f"webhooks/{webhook}/secret/")
    for visit in (
        records,
        a_run_on_a_rig,
        an_import,
        a_recording,
        a_written_procedure,
        a_life_test,
        a_report,
        equipment,
    ):
        visit(api)
    api.post(f"deliveries/{Delivery.objects.get().pk}/resend/")

    paths = document()["paths"]
    for path in (path for path, methods in paths.items() if "get" in methods and "{id}" not in path):
        listed = api.get(path.removeprefix("/api/v1/"))
        if f"{path}{{id}}/" in paths:
            api.get(f"{path.removeprefix('/api/v1/')}{listed['results'][0]['id']}/")
    assert {(method, path) for path, methods in paths.items() for method in methods} - api.succeeded == set()
