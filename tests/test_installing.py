"""What an installation needs beyond this checkout's own environment. `scripts/test-lowest` runs these too."""

import os
import pty
import re
import socket
import subprocess
import sys
import threading
import tomllib
import tty
from contextlib import suppress
from pathlib import Path

import pytest
import yaml
from django.contrib.staticfiles import finders

from instruments.hardware import test_connection
from tests.instruments.emulators.benches import new_bench

ROOT = Path(__file__).parent.parent


def test_every_script_and_style_that_a_page_loads_is_installed():
    pages = "".join(path.read_text() for path in (ROOT / "templates").rglob("*.html"))
    names = set(re.findall(r"{% static '([^']+)' %}", pages))
    assert len(names) > 5 and [name for name in names if not finders.find(name)] == []


def test_the_interactive_docs_can_show_openapi_3_1():
    bundle = Path(finders.find("drf_spectacular_sidecar/swagger-ui-dist/swagger-ui-bundle.js")).read_text()
    assert "isOAS31" in bundle


def test_the_postgresql_driver_can_be_imported():
    assert subprocess.run([sys.executable, "-c", "import psycopg2"]).returncode == 0


def test_the_visa_extra_has_what_serial_and_usb_instruments_need():
    extra = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]["visa"]
    assert {"pyserial", "pyusb"} <= {requirement.partition(">")[0] for requirement in extra}


def test_a_scanner_answers_on_a_serial_port(monkeypatch):
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
    cable, port = pty.openpty()
    tty.setraw(port)

    def relay(receive, send):
        with suppress(OSError):
            while data := receive():
                send(data)

    with new_bench(scanner=True) as bench, socket.create_connection(("127.0.0.1", bench.scanner.port)) as wire:
        ends = (lambda: os.read(cable, 999), wire.sendall), (lambda: wire.recv(999), lambda data: os.write(cable, data))
        for end in ends:
            threading.Thread(target=relay, args=end, daemon=True).start()
        [result] = test_connection([bench.scanner.setup(address=f"ASRL{os.ttyname(port)}::INSTR", port=None)])
    os.close(port)
    os.close(cable)
    assert result.error == "" and result.readings[0].value == pytest.approx(25, abs=0.1)


def test_compose_passes_on_every_setting():
    source = "".join(path.read_text() for path in (ROOT / "labsys").rglob("*.py"))
    read = set(re.findall(r'(?:environ\.get|_seconds)\("(LABSYS_\w+)"', source))
    passed = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["web"]["environment"]
    not_for_containers = {"LABSYS_HOME", "LABSYS_TOKEN"}  # set by the image; a client's
    assert len(read) > 10 and (read | {"SSL_CERT_FILE"}) - not_for_containers - set(passed) == set()
    assert all(value.startswith(f"${{{name}:-") for name, value in passed.items() if name in read)


def test_the_image_does_not_put_its_own_host_name_into_links():
    assert "LABSYS_URL=http://127.0.0.1:8000" in (ROOT / "Dockerfile").read_text()
