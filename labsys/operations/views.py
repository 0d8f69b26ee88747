from datetime import timedelta

from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import render
from django.utils import timezone
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe

from labsys.accounts.tokens import note_use, token_in
from labsys.core.roles import Role, allow, has_role
from labsys.operations import health
from labsys.operations.backup import last_backup
from labsys.operations.version import labsys_version
from labsys.rechecks.summary import totals

BACKUP_DUE_AFTER = timedelta(days=7)


@allow(None)
@never_cache
@require_safe
def healthz(request: HttpRequest) -> JsonResponse:
    if not health.database().answers:
        return JsonResponse({"status": "unavailable"}, status=503)
    disk = health.disk()
    if disk.is_full:
        return JsonResponse({"status": "unavailable", "reason": disk.warning}, status=503)
    return JsonResponse({"status": "ok"} | ({"warning": "The data disk is filling up."} if disk.is_low else {}))


@allow(Role.VIEWER)
@never_cache
@require_safe
def status(request: HttpRequest) -> HttpResponse:
    disk, broker, backup = health.disk(), health.broker(), last_backup()
    context = {
        "warnings": health.warnings(broker),
        "rechecks": totals(),
        "version": labsys_version(),
        "database": health.database(),
        "database_size": health.size_text(health.database_size_bytes()),
        "broker": broker,
        "jobs": health.jobs(),
        "disk": disk,
        "disk_free": health.size_text(disk.free_bytes),
        "disk_size": health.size_text(disk.total_bytes),
        "backup": backup,
        "backup_size": backup and health.size_text(backup.size_bytes),
        "backup_is_due": not backup or timezone.now() - backup.made_at > BACKUP_DUE_AFTER,
    }
    return render(request, "operations/status.html", context)


@allow(None)  # a scraper needs a 401, and not the way to the login page
@never_cache
@require_safe
def metrics(request: HttpRequest) -> HttpResponse:
    if not _may_read(request):
        text = "Send a valid API token in the header Authorization: Bearer <token>.\n"
        return HttpResponse(text, "text/plain", status=401, headers={"WWW-Authenticate": "Bearer"})
    from prometheus_client import generate_latest

    from labsys.operations.metrics import LabCollector

    return HttpResponse(generate_latest(LabCollector()), "text/plain; version=0.0.4; charset=utf-8")


def _may_read(request: HttpRequest) -> bool:
    token = token_in(request.headers.get("Authorization", ""))
    if token and token.state == "valid":
        note_use(token)
        return has_role(token.user, Role.VIEWER)
    return has_role(request.user, Role.VIEWER)
