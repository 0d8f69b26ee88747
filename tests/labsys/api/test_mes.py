"""An MES and the guide's examples, against a real server and workers that are set up as a new lab would be."""

import hashlib
import io
import json
import os
import re
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from html import unescape

import pytest
import requests

from tests.support import factories
from tests.support.api import ORDER, assert_conforms
from tests.support.lab import ROOT
from tests.support.receiver import Receiver
from tests.support.servers import wait_until


class Person:
    def __init__(self, lab):
        self.url, self.session = lab.url, requests.Session()
        self.session.trust_env = False

    def read(self, path):
        return self.session.get(self.url + path).text

    def submit(self, path, **fields):
        self.read("/login/")
        response = self.session.post(
            self.url + path, {"csrfmiddlewaretoken": self.session.cookies["csrftoken"], **fields}
        )
        assert response.ok, response.text
        return response.text

    def new_token(self, name):
        return re.search(r'id="token">(\S+)<', self.submit("/tokens/new/", name=name, role="technician", days=1))[1]


@pytest.fixture(scope="module")
def head(lab):
    person, password = Person(lab), factories.PASSWORD
    person.submit(re.search(r"/setup/\S+", lab.log)[0], username="head", password=password, password_again=password)
    rig = {"name": "Simulator", "simulated": True, "speedup": 1e6}
    csrf = {"X-CSRFToken": person.session.cookies["csrftoken"]}
    person.session.post(f"{lab.url}/api/v1/rigs/", json=rig, headers=csrf).raise_for_status()
    return person


def test_an_mes_goes_from_work_order_to_webhook_to_the_signed_pdf(lab, head):
    token = head.new_token("MES")

    def call(method, path, headers=(), **options):
        with requests.Session() as session:
            session.trust_env = False
            headers = {"Authorization": f"Bearer {token}", **dict(headers)}
            response = session.request(method, f"{lab.url}/api/v1/{path}", headers=headers, **options)
        assert response.ok, response.text
        return response.json() if "json" in response.headers["Content-Type"] else response.content

    with Receiver() as mes:
        events = ["run.finished", "report.issued"]
        page = head.submit("/webhooks/new/", name="MES", url=mes.url, event_types=events, is_active="on")
        secret = re.search(r"whsec_[^<]+", page)[0]

        def told(event_type):
            found = wait_until(lambda: [m for m in mes.messages(secret) if m["type"] == event_type], 120, event_type)
            assert_conforms(found[0], {"$ref": "#/components/schemas/Event"})
            return found[0]

        order = {"json": ORDER | {"samples": [{"serial": "M-1"}]}, "headers": {"Idempotency-Key": "WO-1"}}
        order["json"]["battery_type"] = ORDER["battery_type"] | {"name": "Ordered by the MES"}
        with ThreadPoolExecutor(2) as pool:
            campaign, twin = pool.map(lambda _: call("POST", "work-orders/", **order), range(2))
        assert campaign == twin
        run = campaign["runs"][0]["id"]
        assert "M-1" in head.read("/start/")
        (rig,) = call("GET", f"runs/{run}/readiness/")["rigs"]
        call("POST", f"runs/{run}/start/", json={"rig": rig["rig"], "confirmed": True})

        (prompt,) = wait_until(lambda: call("GET", "prompts/?waiting=true")["results"], 120, "the prompt")
        call("POST", f"prompts/{prompt['id']}/answer/", json={"answers": {"density_kg_m3": 1290}})

        finished = told("run.finished")
        assert {"campaign_external_id": "WO-1", "verdict": "pass", "simulated": True}.items() <= finished[
            "data"
        ].items()
        assert 200 <= call("GET", f"runs/{run}/")["results"]["actual_capacity_ah"] < 230
        assert call("GET", "campaigns/?external_id=WO-1")["results"][0]["runs"][0]["counts"]

        report = call("POST", "reports/", json={"run": run})["id"]
        call("POST", f"reports/{report}/submit/")
        review = head.read(f"/reports/{report}/")
        read = re.search(r'name="content_sha256" value="(\w+)"', review)[1]
        ticks = [unescape(key) for key in re.findall(r'name="acknowledged" value="([^"]+)"', review)]
        head.submit(f"/reports/{report}/approve/", password=factories.PASSWORD, content_sha256=read, acknowledged=ticks)
        issued = told("report.issued")

    pdf = call("GET", f"reports/{issued['data']['report']}/pdf/")
    assert pdf.startswith(b"%PDF") and hashlib.sha256(pdf).hexdigest() == issued["data"]["pdf_sha256"]
    with zipfile.ZipFile(io.BytesIO(call("GET", f"reports/{report}/bundle/"))) as bundle:
        assert bundle.read("report.pdf") == pdf
    assert [event for event in call("GET", "events/")["results"] if event["data"]["run"] == run] == [finished, issued]


def test_the_examples_of_the_guide_run(lab, head):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs" / "api.md").read_text(), re.DOTALL))
    environment = {
        **os.environ,
        "LABSYS_URL": lab.url,
        "LABSYS_TOKEN": head.new_token("Guide"),
        "no_proxy": "127.0.0.1",
    }

    def output_of(*command):
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=180)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    assert json.loads(output_of("sh", "-c", blocks["sh"]))["external_id"] == "WO-1042"
    verdict, capacity_ah, mark = output_of(sys.executable, "-c", blocks["python"]).split()
    assert (verdict, mark) == ("pass", "simulated") and 200 <= float(capacity_ah) < 230


@pytest.mark.browser
def test_the_interactive_docs_work_offline_and_under_the_content_security_policy(lab, head, page, log_in):
    log_in(lab, "head")
    page.goto(f"{lab.url}/api/v1/docs/")
    page.get_by_role("link", name="runs", exact=True).click()
    page.get_by_text("Ask every run on every rig to stop").click()
    page.get_by_role("button", name="Try it out").click()
    with page.expect_response("**/runs/stop-all/") as answer:
        page.get_by_role("button", name="Execute").click()
    assert answer.value.status == 202
