"""The memory that it takes to draft, issue, download and verify the report on a very long run."""

import json
import shutil
import subprocess
import sys
import time
from typing import Any
from urllib.request import ProxyHandler, Request, build_opener

from benchmarks.battery import ENDURANCE, ENDURANCE_SETTINGS
from benchmarks.figures import Figure, Options
from benchmarks.lab import Lab, memory_mb
from benchmarks.runs import start_runs
from benchmarks.series.long_run import LongRun
from benchmarks.series.plots import FULL_ROWS
from labsys.reports.models import Report, ReportStatus
from labsys.reports.use_cases import approve_report
from tests.support import factories
from tests.support.api import token_text
from tests.support.servers import wait_until

# A child's own status is read, because the peak that `wait` reports begins at the size of its parent.
_VERIFY = """
import re, sys
from labsys.cli import main
code = main(["verify", sys.argv[1], "--json"])
print(re.findall(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[0], file=sys.stderr)
sys.exit(code)
"""


def measure(lab: Lab, options: Options) -> list[Figure]:
    rows = FULL_ROWS // 80 if options.quick else FULL_ROWS
    [run] = start_runs(ENDURANCE, [factories.simulator()], ENDURANCE_SETTINGS)
    recording = LongRun(run.procedure.parameters.parse(run.parameters)).recording(rows, -1)
    arrays = f"the samples as arrays are {8 * rows * len(next(recording.blocks()).columns) / 1e6:.0f} MB"
    factories.finish(run, recording)
    token, bundle = token_text(), lab.folder / "bundle.zip"

    def call(path: str, body: Any = None) -> Any:
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        data = None if body is None else json.dumps(body).encode()
        request = Request(f"http://127.0.0.1:{lab.port}/api/v1/{path}", data, headers)
        return build_opener(ProxyHandler({})).open(request, timeout=300)

    lab.browser()
    pk = json.load(call("reports/", {"run": run.pk}))["id"]
    call(f"reports/{pk}/submit/", {})
    report = Report.objects.get(pk=pk)
    with lab.workers("worker compute") as [worker]:
        began_s, keys = time.perf_counter(), [check["key"] for check in report.unverified_checks]
        approve_report(factories.user("engineer"), report, password=factories.PASSWORD, acknowledged=keys)
        sealing = Report.objects.filter(pk=pk, status=ReportStatus.IN_REVIEW, issue_error="")
        wait_until(lambda: not sealing.exists(), 300, "the issue")
        issue_s, worker_mb = time.perf_counter() - began_s, memory_mb(worker, peak=True)
    with bundle.open("wb") as file:
        shutil.copyfileobj(call(f"reports/{pk}/bundle/"), file)
    web_mb, began_s = memory_mb(lab.web, peak=True), time.perf_counter()
    done = subprocess.run([sys.executable, "-c", _VERIFY, bundle], capture_output=True, text=True, check=True)
    verify_s, verify_mb = time.perf_counter() - began_s, int(done.stderr.split()[-1]) * 1024 / 1e6
    size = f"A report on {json.loads(done.stdout)['runs'][0]['rows']:,} samples: peak memory"
    downloaded = [f"the bundle has {bundle.stat().st_size / 1e6:.0f} MB"]
    return [
        Figure(f"{size} of the worker that issues it", worker_mb, "MB", 500, arrays, details=[f"in {issue_s:.1f} s"]),
        Figure(f"{size} of the web server that drafts and sends it", web_mb, "MB", 500, arrays, details=downloaded),
        Figure(f"{size} of labsys verify", verify_mb, "MB", 1000, arrays, details=[f"in {verify_s:.1f} s"]),
    ]
