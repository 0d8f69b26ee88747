from django.urls import include, path
from rest_framework.routers import SimpleRouter

from labsys.accounts.body_limits import MAX_ATTACHMENT_BYTES, UPLOADS
from labsys.api.resources import (
    about,
    attention,
    audit,
    campaigns,
    events,
    imports,
    instruments,
    observations,
    procedures,
    rechecks,
    recordings,
    reports,
    rigs,
    runs,
    samples,
    source_files,
    status,
    work_orders,
    written_procedures,
)
from labsys.core.roles import Role
from labsys.imports.originals import MAX_UPLOAD_BYTES
from labsys.recordings.collecting import MAX_PIECE_BYTES

UPLOADS["api:observations-list"] = (Role.TECHNICIAN, MAX_ATTACHMENT_BYTES)
UPLOADS["api:calibrations-list"] = (Role.ENGINEER, MAX_ATTACHMENT_BYTES)
UPLOADS["api:imports-list"] = (Role.TECHNICIAN, MAX_UPLOAD_BYTES)
UPLOADS["api:recordings-list"] = (Role.TECHNICIAN, MAX_UPLOAD_BYTES)
UPLOADS["api:collected-files-list"] = (Role.TECHNICIAN, MAX_PIECE_BYTES)

router = SimpleRouter(use_regex_path=False)
for prefix, resource in {
    "work-orders": work_orders.WorkOrders,
    "procedures": procedures.Procedures,
    "written-procedures": written_procedures.WrittenProcedures,
    "battery-types": samples.BatteryTypes,
    "samples": samples.Samples,
    "observations": observations.Observations,
    "campaigns": campaigns.Campaigns,
    "runs": runs.Runs,
    "prompts": attention.Prompts,
    "alarms": attention.Alarms,
    "imports": imports.Imports,
    "source-files": source_files.SourceFiles,
    "mappings": source_files.Mappings,
    "recordings": recordings.Recordings,
    "collected-files": recordings.CollectedFiles,
    "reports": reports.Reports,
    "rechecks": rechecks.Rechecks,
    "rigs": rigs.Rigs,
    "instruments": instruments.Instruments,
    "calibrations": instruments.Calibrations,
    "drivers": instruments.Drivers,
    "audit": audit.Audit,
    "events": events.Events,
    "webhooks": events.Webhooks,
    "deliveries": events.Deliveries,
}.items():
    router.register(prefix, resource, basename=prefix)

app_name = "api"
urlpatterns = [
    path("api/v1/", include(router.urls)),
    path("api/v1/", about.About.as_view({"get": "index"}, basename="about"), name="index"),
    path("api/v1/schema/", about.About.as_view({"get": "openapi"}, basename="about"), name="schema"),
    path("api/v1/status/", status.Status.as_view({"get": "index"}, basename="status"), name="status"),
    path("api/v1/docs/", about.docs, name="docs"),
    path("api/<path:rest>", about.Nowhere.as_view({"get": "nothing"}), name="nowhere"),
]
