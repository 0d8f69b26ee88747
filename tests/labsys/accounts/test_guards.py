import os
import socket
import subprocess
import sys
import threading
from http.client import HTTPConnection

import pytest
import waitress
from django.core.wsgi import get_wsgi_application
from django.test import Client
from waitress import wasyncore

from labsys.accounts.web_server import limit_bodies
from tests.support import factories
from tests.support.api import token_text
from tests.support.lab import ROOT

MB = 2**20
MULTIPART = "multipart/form-data; boundary=b"


class Unreadable:
    def read(self, *_):
        raise AssertionError("the body was read")

    readline = read


@pytest.mark.django_db
@pytest.mark.parametrize(
    ("role", "path", "size"),
    [
        (None, "/login/", 2 * MB),
        (None, "/samples/1/notes/new/", 2 * MB),
        ("viewer", "/samples/1/notes/new/", 2 * MB),
        ("technician", "/samples/1/notes/new/", 22 * MB),
        ("technician", "/samples/new/", 2 * MB),
        ("technician", "/lab/", 2 * MB),
    ],
)
def test_a_large_request_is_refused_unread_unless_it_is_an_authorised_upload(role, path, size):
    client = Client(enforce_csrf_checks=True)
    if role:
        client.force_login(factories.user(role))
    sent = {"CONTENT_TYPE": MULTIPART, "CONTENT_LENGTH": str(size), "wsgi.input": Unreadable()}
    assert client.request(PATH_INFO=path, REQUEST_METHOD="POST", **sent).status_code == 413


@pytest.fixture
def port(transactional_db, settings):
    settings.ALLOWED_HOSTS = ["127.0.0.1"]
    channels, ending = {}, threading.Event()
    server = limit_bodies(waitress.create_server(get_wsgi_application(), channels, host="127.0.0.1", port=0, threads=1))

    def serve():
        while not ending.is_set():
            wasyncore.poll(0.02, channels)

    thread = threading.Thread(target=serve)
    thread.start()
    yield int(server.effective_port)
    ending.set()
    thread.join()
    server.task_dispatcher.shutdown()
    wasyncore.close_all(channels)


def answer_to_headers(port, path, *lines, body=b""):
    head = [f"POST {path} HTTP/1.1", "Host: 127.0.0.1", f"Content-Type: {MULTIPART}", *lines, "", ""]
    with socket.create_connection(("127.0.0.1", port), 30) as connection:
        connection.sendall("\r\n".join(head).encode() + body)
        return int(connection.recv(100).split()[1])


def test_the_web_server_decides_from_the_headers_before_it_stores_a_body(port, client):
    client.force_login(factories.user())
    cookie, bearer = f"Cookie: sessionid={client.cookies['sessionid'].value}", f"Authorization: Bearer {token_text()}"
    large = (f"Content-Length: {10 * MB}", "Expect: 100-continue")
    for path, credentials in (("/samples/1/notes/new/", cookie), ("/api/v1/observations/", bearer)):
        assert answer_to_headers(port, path, *large) == 413
        assert answer_to_headers(port, path, *large, credentials) == 100
        assert answer_to_headers(port, path, f"Content-Length: {30 * MB}", credentials) == 413
    endless = f"{10 * MB:x}\r\n".encode() + bytes(MB)
    assert answer_to_headers(port, "/login/", "Transfer-Encoding: chunked", body=endless) == 413

    http = HTTPConnection("127.0.0.1", port, timeout=30)
    http.request("POST", "/api/v1/samples/", headers={"Content-Length": str(2 * MB)})
    assert http.getresponse().headers["Content-Type"] == "application/problem+json"
    http.close()


@pytest.mark.django_db
def test_nul_bytes_and_absurd_ids_are_the_senders_fault(client):
    client.force_login(factories.user())
    run, huge = factories.campaign().runs.get(), "9" * 30
    assert client.get("/samples/?q=%00").status_code == 400
    assert client.get("/check/a%00/").status_code == 400
    assert client.post("/samples/new/", {"serials": "a\0"}).status_code == 400
    assert client.get(f"/samples/{huge}/").status_code == 404
    factories.sample(run.sample.battery_type)
    assert client.post(f"/campaigns/{run.campaign_id}/samples/", {"samples": huge}).status_code in (200, 400)
    assert Client().get("/", headers={"Cookie": 'sessionid="aaaaaaaa\\000"'}).status_code == 400


@pytest.mark.django_db
def test_pages_carry_the_content_security_policy_and_refuse_a_forged_form():
    client = Client(enforce_csrf_checks=True)
    client.force_login(factories.user("administrator"))
    assert "default-src 'self'" in client.get("/users/")["Content-Security-Policy"]
    assert client.post("/tokens/new/", {"name": "X", "role": "viewer", "days": 1}).status_code == 403


def test_djangos_deployment_check_is_clean_behind_tls():
    environment = {**os.environ, "LABSYS_URL": "https://lab.example.com", "DJANGO_SETTINGS_MODULE": "labsys.settings"}
    del environment["DJANGO_ALLOW_ASYNC_UNSAFE"]  # set for the browser tests
    command = [sys.executable, "manage.py", "check", "--deploy", "--fail-level=WARNING"]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
