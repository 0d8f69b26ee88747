"""The compute worker's part of an approval, and the time stamp. OpenSSL is the time-stamping authority."""

import json
import subprocess
import threading
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from io import BytesIO

import pytest
from django.urls import reverse
from django.utils import timezone
from pyhanko.pdf_utils.reader import PdfFileReader

from labsys.cli import main
from labsys.core.models import Lab
from labsys.core.use_cases import Conflict
from labsys.events.models import Event
from labsys.reports import tasks, use_cases
from labsys.reports.downloads import answer_draft_request, report_bundle, report_pdf
from labsys.reports.issuing import lab_seal
from labsys.reports.models import DraftPdf, Report
from labsys.reports.use_cases import approve_report, issue_report, return_report
from labsys.worker.models import Heartbeat
from tests.support.factories import PASSWORD, user
from tests.support.reports import approve, submitted_report

pytestmark = [pytest.mark.django_db, pytest.mark.usefixtures("blank_plots")]
AUTHORITY = """
[tsa]
default_tsa = own
[own]
serial = serial
signer_cert = tsa.pem
signer_key = tsa.key
signer_digest = sha256
default_policy = 1.2.3.4
digests = sha256
ess_cert_id_alg = sha256
"""


def approved():
    report = submitted_report()
    keys = [check["key"] for check in report.unverified_checks]
    return approve_report(user("engineer"), report, password=PASSWORD, acknowledged=keys)


def test_an_approval_renders_nothing_and_a_sweep_finds_it_if_its_message_is_lost(monkeypatch, client):
    with monkeypatch.context() as patched:
        patched.setattr("labsys.reports.issuing.render_pdf", lambda *_: pytest.fail("Rendered by the web process."))
        report = approved()
    client.force_login(user("engineer"))
    assert "is being sealed" in client.get(report.get_absolute_url()).text
    assert "HX-Refresh" not in client.get(f"/reports/{report.pk}/sealing/")
    with pytest.raises(Conflict, match="approved already"):
        approve(report)

    Report.objects.update(approved_at=timezone.now() - timedelta(minutes=1))
    monkeypatch.setattr(tasks.issue, "apply_async", lambda arguments, **_: tasks.issue(*arguments))
    tasks.sweep_approvals()
    issue_report(report.pk)
    assert Report.objects.get().status == "issued" and Event.objects.filter(type="report.issued").count() == 1
    assert "HX-Refresh" in client.get(f"/reports/{report.pk}/sealing/")


def test_a_report_that_is_returned_while_it_is_sealed_is_not_issued(monkeypatch):
    report, make_files = approved(), use_cases.issued_files

    def overtaken(*arguments):
        return_report(user("engineer"), report, "Wait.")
        return make_files(*arguments)

    monkeypatch.setattr(use_cases, "issued_files", overtaken)
    issue_report(report.pk)
    assert (Report.objects.get().status, report.files.count()) == ("draft", 0)


def test_a_report_that_keeps_killing_its_worker_goes_back_to_the_engineers(monkeypatch, client):
    def die(*_):
        raise SystemExit

    report = approved()
    monkeypatch.setattr(use_cases, "issued_files", die)
    for _ in range(5):
        with pytest.raises(SystemExit):
            issue_report(report.pk)
    issue_report(report.pk)
    client.force_login(user("engineer"))
    page = client.get(report.get_absolute_url()).text
    assert "ended 5 times" in page and "Approve and issue" in page


def test_a_living_compute_worker_renders_a_draft(monkeypatch):
    report, asked = submitted_report(), []
    Heartbeat.objects.create(name="w", role="compute", host="h", pid=1, seen_at=timezone.now())

    def worker(task, pk, queue):
        asked.append(queue)
        answer_draft_request(pk)
        monkeypatch.setattr("labsys.reports.downloads.render_pdf", lambda *_: pytest.fail("Rendered twice."))

    monkeypatch.setattr("labsys.reports.downloads.enqueue_on_commit", worker)
    assert report_pdf(report).startswith(b"%PDF") and asked == ["compute"] and not DraftPdf.objects.exists()


@pytest.fixture
def authority(tmp_path, settings):
    """Its `spoil` can change each answer."""

    def openssl(arguments):
        return subprocess.run(["openssl", *arguments.split()], cwd=tmp_path, check=True, capture_output=True).stdout

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            (tmp_path / "query").write_bytes(self.rfile.read(int(self.headers["Content-Length"])))
            answer = server.spoil(openssl("ts -reply -config tsa.cnf -queryfile query"))
            self.send_response(200 if answer else 503)
            self.send_header("Content-Type", "application/timestamp-reply")
            self.send_header("Content-Length", str(len(answer)))
            self.end_headers()
            self.wfile.write(answer)

    (tmp_path / "tsa.cnf").write_text(AUTHORITY)
    (tmp_path / "serial").write_text("01")
    key = "-newkey rsa:2048 -nodes -keyout tsa.key -out tsa.pem"
    openssl(f"req -x509 {key} -subj /CN=Clock -addext extendedKeyUsage=critical,timeStamping")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.spoil, server.openssl = bytes, openssl
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        settings.LABSYS_TIMESTAMP_URL = f"http://127.0.0.1:{server.server_port}/"
        yield server
        server.shutdown()


def test_a_seal_carries_a_time_stamp_that_openssl_and_verify_accept(authority, tmp_path, poppler, capsys):
    report = approve(submitted_report())
    pdf = report_pdf(report)
    assert all(text in poppler("pdfsig", pdf) for text in ("Total document signed", "Signature is Valid"))
    signer = PdfFileReader(BytesIO(pdf)).embedded_signatures[0].signer_info
    (tmp_path / "signature").write_bytes(signer["signature"].native)
    (tmp_path / "token").write_bytes(signer["unsigned_attrs"][0]["values"][0].dump())
    assert b"Verification: OK" in authority.openssl("ts -verify -data signature -token_in -in token -CAfile tsa.pem")

    (tmp_path / "bundle.zip").write_bytes(b"".join(report_bundle(report)))
    assert main(["verify", str(tmp_path / "bundle.zip"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["time_stamp"].endswith("Clock")


@pytest.mark.parametrize(
    "spoil",
    [lambda _: b"", lambda _: b"<html>", lambda answer: answer[:-1] + bytes([answer[-1] ^ 1])],
    ids=["down", "garbled", "bad signature"],
)
def test_without_a_sound_time_stamp_nothing_is_issued_and_the_number_is_kept(authority, spoil):
    authority.spoil = spoil
    report = approve(submitted_report())
    assert report.status == "in-review" and "gave no time stamp" in report.issue_error
    authority.spoil = bytes
    assert (approve(report).status, report.number[-4:], report.issue_error) == ("issued", "0001", "")


def test_the_settings_say_that_the_seal_keeps_an_old_name(client, settings, tmp_path):
    settings.LABSYS_HOME = tmp_path
    Lab(pk=1, name="Old name").save()
    lab_seal()
    client.force_login(user("administrator"))
    assert "seal still names" not in client.get(reverse("accounts:lab")).text
    Lab(pk=1, name="New name").save()
    assert "seal still names “Old name”" in client.get(reverse("accounts:lab")).text
