"""The tutorial, followed word for word. LABSYS_TEST_PICTURES=1 takes its pictures again."""

import os
import re
import signal
import subprocess
import sys
import sysconfig
from datetime import date
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.lab import ROOT, RunningLab
from tests.support.servers import wait_until

pytestmark = pytest.mark.browser
expect.set_options(timeout=60_000)
TEXT = (ROOT / "docs" / "tutorial.md").read_text()
INSTALL, MAKE_FILE, SERVE, VERIFY = re.findall(r"```sh\n(.*?)\n```", TEXT, re.S)
PASSWORD = "lead plates in acid"


class Reader:
    """Does only what the tutorial names in bold, in the tutorial's order."""

    def __init__(self, page):
        self.page, self.unread = page, " ".join(TEXT.split())

    def read(self, words):
        _, found, self.unread = self.unread.partition(f"**{words}**")
        assert found, f"the tutorial does not name {words!r} here"
        return words

    def press(self, words, name=None):
        name = name or re.compile(rf"^\s*{re.escape(words)}\s*$")
        self.read(words)
        found = self.page.get_by_role("button", name=name).or_(self.page.get_by_role("link", name=name))
        found.filter(has_text=words).first.click()  # by what the eye sees, not only by a screen reader's name

    def field(self, words):
        return self.page.get_by_label(re.compile(rf"^\s*{re.escape(self.read(words))}")).first

    def picture(self, name):
        assert f"images/{name}.png" in TEXT
        if os.environ.get("LABSYS_TEST_PICTURES"):
            self.page.evaluate("scrollTo(0, 0)")
            self.page.wait_for_timeout(1500)
            self.page.screenshot(path=ROOT / "docs" / "images" / f"{name}.png")


class Terminal:
    """Runs the tutorial's commands. labsys is really built and installed; its libraries are the tests' own."""

    def __init__(self, home):
        self.lab = RunningLab(home)
        self.folder = home / "labsys-practice"
        path = f"{self.folder}/python/bin:{Path(sys.executable).parent}:{os.environ['PATH']}"
        self.environment = self.lab.environment | {"PATH": path, "PYTHONPATH": ""}

    def install(self):
        packages = Path(sysconfig.get_path("purelib", vars={"base": self.folder / "python"}))
        packages.mkdir(parents=True)
        (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
        # Only the tutorial's "~" is moved: pip finds its settings in the real home folder.
        commands = INSTALL.replace("~/", f"{self.folder.parent}/")
        return self.run(commands.replace("pip install", "pip install --no-deps --ignore-installed"), ROOT)

    def run(self, commands, folder=None):
        done = subprocess.run(
            ["bash", "-ec", commands], cwd=folder or self.folder, env=self.environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def serve(self):
        with (self.lab.home / "log").open("w") as log:
            command = ["bash", "-c", f"exec env {SERVE} --port {self.lab.port}"]
            self.lab.process = subprocess.Popen(command, cwd=self.folder, env=self.environment, stdout=log, stderr=log)
        wait_until(lambda: "Ctrl-C" in self.lab.log or self.lab.process.poll() is not None, 180, "the lab to start")
        return re.search(r"http://\S+/setup/\S*", self.lab.log)[0]


@pytest.fixture
def terminal(tmp_path):
    terminal = Terminal(tmp_path)
    yield terminal
    if terminal.lab.process and terminal.lab.process.poll() is None:
        terminal.lab.process.send_signal(signal.SIGINT)
        terminal.lab.process.wait(60)


def test_the_tutorial_leads_from_installation_to_a_verified_certificate(terminal, page):
    assert re.search(r"^labsys \d+\.\d+\.\d+$", terminal.install(), re.M)
    assert "It looks like 6 lead cells" in terminal.run(MAKE_FILE)
    reader = Reader(page)
    page.goto(terminal.serve())
    set_up_the_lab(reader)
    judge_the_file(reader, terminal.folder / "practice.bdf.csv")
    run_a_simulated_test(reader)
    issue_the_certificate(reader, terminal.folder / "report.zip")
    page.goto("about:blank")
    assert terminal.lab.stop() == 0 and "Traceback" not in terminal.lab.log
    assert "every result recomputes" in terminal.run(VERIFY)


def set_up_the_lab(reader):
    account = {"Username": "learner", "Full name": "Learner", "New password": PASSWORD, "The same again": PASSWORD}
    for label, value in account.items():
        reader.field(label).fill(value)
    reader.press("Create the administrator")
    reader.press("Settings")
    reader.field("Name").fill("Practice lab")
    reader.field("Address").fill("1 Example Street")
    reader.field("A tester may approve the report on their own run").check()
    reader.press("Save")


def judge_the_file(reader, file):
    page = reader.page
    reader.press("Recordings")
    reader.field("Choose files or drop them here").set_input_files(file)
    expect(page.locator(".series-plot .trace").first).to_be_attached()
    expect(page.get_by_role("region", name="Suggestions")).to_contain_text("6 lead cells")
    reader.picture("recording")
    row = reader.read("IEC 60254-1: Capacity")
    reader.press("Evaluate as this", f"Evaluate as {row}")
    for label, value in re.findall(r"\| \*\*(.+?)\*\* \| (.+?) \|", TEXT):
        reader.field(label).fill(value)
    page.get_by_text(reader.read("Other ratings")).click()
    reader.field("Construction").select_option(label="Vented")
    page.get_by_label(reader.read("that the maker declares")).check()
    reader.field("All of the above held").check()
    reader.press("Evaluate")
    expect(page.get_by_role("region", name="Verdict", exact=True)).to_contain_text(re.compile(r"pass.*202\.", re.S))


def run_a_simulated_test(reader):
    page = reader.page
    reader.press("Rigs")
    reader.press("New simulated rig")
    reader.field("Name").fill("Practice rig")
    reader.field("Speed-up").fill("5000")
    reader.press("Save")
    reader.press("Start a test")
    reader.field("Scan or type its serial number").fill("PRACTICE-2")
    reader.press("Next")
    reader.press("Register PRACTICE-2 as a new sample")
    reader.field("Date of receipt").fill(date.today().isoformat())
    reader.press("Register")
    reader.press("Capacity", re.compile("^Capacity"))
    expect(page.locator("#preview")).to_contain_text("Ready")
    reader.field("I have checked all of the above").check()
    reader.picture("start")
    reader.press("Start the test")
    reader.field("Electrolyte density at 30 °C").fill("1280")
    reader.press("Confirm and continue")
    expect(page.get_by_role("region", name="Verdict")).to_contain_text("Press Report", timeout=180_000)
    reader.picture("run")


def issue_the_certificate(reader, bundle):
    page = reader.page
    reader.press("Report")
    expect(page.locator("#warnings")).to_contain_text("No customer is stated")
    reader.press("Customer and remarks")
    reader.field("Customer").fill("Example Fleet")
    reader.press("Save")
    reader.press("Submit for review")
    reader.field("Your password").fill(PASSWORD)
    reader.press("Approve and issue")
    expect(page.get_by_text("Fingerprint of the seal").first).to_be_visible()
    reader.picture("issued")
    with page.expect_download() as download:
        reader.press("Download PDF")
    assert Path(download.value.path()).read_bytes().startswith(b"%PDF-")
    with page.expect_download() as download:
        reader.press("Evidence bundle")
    download.value.save_as(bundle)
