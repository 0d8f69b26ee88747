"""What can be checked of the container set-up without Docker. The fault tests run its commands."""

import re
import shlex

from tests.faults.compose_lab import SERVICES
from tests.support.lab import ROOT


def test_no_password_has_a_default_and_no_port_is_open_to_the_network_unasked():
    text = (ROOT / "docker-compose.yml").read_text()
    assert set(re.findall(r"\$\{LABSYS_(?:DB|REDIS)_PASSWORD(..)", text)) == {":?"}
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert len(ports) == 3 and all(re.match(r"\$\{\w+:-127\.0\.0\.1\}:", port) for port in ports)


def test_every_labsys_service_shares_the_data_folder_and_waits_for_the_upgrade():
    ours = {name: service for name, service in SERVICES.items() if "build" in service}
    assert set(ours) == {"upgrade", "web", "bench", "simulator", "compute", "beat"}
    assert all(service["volumes"] == ["data:/data"] for service in ours.values())
    assert all("upgrade" in service["depends_on"] for name, service in ours.items() if name != "upgrade")


def test_the_image_copies_only_what_exists_and_is_let_in_and_does_not_run_as_root():
    lines = (ROOT / "Dockerfile").read_text().splitlines()
    copied = {source for line in lines if line.startswith("COPY") for source in shlex.split(line)[1:-1]}
    assert copied == {line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")}
    assert [source for source in copied if not (ROOT / source).exists()] == []
    assert "USER labsys" in lines
