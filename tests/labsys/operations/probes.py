"""What the tests do inside a lab of its own, through `RunningLab.python`."""

import hashlib
import json
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import patch

import numpy as np
from django.apps import apps
from django.conf import settings
from django.db import IntegrityError, connection, transaction
from django.test import Client

from labsys.accounts.models import User
from labsys.audit.chain import check_chain
from labsys.operations import archive
from labsys.operations.backup import back_up
from labsys.reports.downloads import report_bundle
from labsys.reports.models import Report
from labsys.runs.models import Run
from labsys.series.models import Chunk, Series
from labsys.series.reading import recording_of
from labsys.series.writing import compact
from procedures.recording import CURRENT, TIME, VOLTAGE, Samples
from procedures.terms import judge
from tests.support.series import append


def contents():
    """Every row as the models read it, and every file. Binary values go by their hashes."""

    def plain(value):
        return hashlib.sha256(value).hexdigest() if isinstance(value, bytes | memoryview) else str(value)

    found = {
        model._meta.db_table: [json.dumps(row, default=plain, sort_keys=True) for row in rows]
        for model in apps.get_models(include_auto_created=True)
        if (rows := model._base_manager.order_by("pk").values())
    }
    home = settings.LABSYS_HOME
    paths = [path for folder in ("files", "fonts", "keys") for path in (home / folder).rglob("*") if path.is_file()]
    return found | {"files": sorted(f"{path.relative_to(home)} {plain(path.read_bytes())}" for path in paths)}


def back_up_while_writing(target):
    """After each member of the file, another connection adds a sample and merges the tail. Returns how many."""
    series, add, written = Series.objects.create(), archive.Writer.add, []

    def write():
        append(series.pk, Samples({TIME: np.array([float(len(written))]), VOLTAGE: np.ones(1), CURRENT: np.ones(1)}))
        compact(series.pk)
        written.append(True)

    def add_then_write(*args, **options):
        add(*args, **options)
        writer.submit(write).result(timeout=15)

    with ThreadPoolExecutor(1) as writer, patch.object(archive.Writer, "add", add_then_write):
        write()
        before = contents()
        back_up(Path(target))
    return {"contents": before, "written": len(written) - 1}


def integrity(bundle_path):
    Path(bundle_path).write_bytes(b"".join(report_bundle(Report.objects.get(status="issued"))))
    chunks = Chunk.objects.values_list("data", "sha256")
    return {
        "chunks_match": [hashlib.sha256(data).hexdigest() == sha256 for data, sha256 in chunks],
        "chain_broken_at": check_chain().broken_at,
        "refuses_deletion": [_refuses(f"DELETE FROM {table}") for table in ("audit_auditentry", "reports_issuedfile")],
    }


def _refuses(statement):
    try:
        with transaction.atomic(), connection.cursor() as cursor:
            cursor.execute(statement)
    except IntegrityError as error:
        return "append-only" in str(error)
    return False


def verdicts():
    """Each as it was stored, and as today's code finds it."""
    runs = Run.objects.exclude(verdict="").order_by("pk")
    return [[run.verdict, judge(recording_of(run.series), run.terms)["verdict"]] for run in runs]


def walk_pages():
    """Follows every link from the rig board, as an administrator. Returns each address's status."""
    client = Client(headers={"host": "localhost"})
    client.force_login(User.objects.administrators().first())
    statuses, waiting = {}, ["/"]
    while waiting:
        if (path := waiting.pop()) in statuses or path.startswith(("/static/", "/api/")):
            continue
        response = client.get(path)
        statuses[path] = response.status_code
        if response["Content-Type"].startswith("text/html"):
            waiting += re.findall(r'(?:href|hx-get|data-url)="(/[^"?#]*(?:\?tab=\w+)?)"', response.text)
    return statuses
