"""The collector, and the notebook interface's `Lab`, against a real server and worker."""

import ast
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import requests

from labsys import collector, notebook
from labsys.cli import main
from labsys.collector import Collector, Connection, LabError
from tests.labsys.imports.support import cycles, table
from tests.support.servers import free_port, wait_until


@pytest.fixture(scope="module")
def token(lab):
    return lab.python("from tests.support.api import token_text; result = token_text()")


@pytest.fixture
def folder(tmp_path):
    (path := tmp_path / "exports").mkdir()
    return path


class Counting(Connection):
    """Counts the bytes that it sends, and loses the answer to the pieces whose numbers are in `lost`."""

    def __init__(self, *args, lost=()):
        super().__init__(*args)
        self.sizes, self.lost = [], lost

    def post_data(self, path, fields, data):
        answer = super().post_data(path, fields, data)
        self.sizes.append(len(data))
        if len(self.sizes) in self.lost:
            raise LabError("The connection was lost.")
        return answer


def put(path, content):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content)
    os.utime(path, (time.time() - 10, time.time() - 10))


def read_recordings(api, value, key="source"):
    def listed():
        return api.get("recordings/", **{key: value})["results"]

    wait_until(lambda: all(each["status"] != "reading" for each in listed()), 60, "the files to be read")
    return listed()


@pytest.mark.faults
def test_killed_and_restarted_while_a_file_grows_it_leaves_what_one_upload_gives(
    lab, token, folder, tmp_path, log_in, page
):
    log_in(lab, lab.python("result = factories.user().username"))
    (script := tmp_path / "labsys-collect.py").write_bytes(
        page.request.get(f"{lab.url}/recordings/labsys-collect.py").body()
    )
    # -I -S: with nothing but Python's own library.
    command = [sys.executable, "-I", "-S", script, folder, "--url", lab.url, "--name", "PC 1", "--interval", "0.1"]
    content, chance, api = (
        table(cycles(5.2, 4.5, 5.1, period_s=10)) + b"\n",
        random.Random(3),
        Connection(lab.url, token),
    )
    cuts = [0, *sorted(chance.sample(range(len(content)), 39)), len(content)]
    environment = {**os.environ, "LABSYS_TOKEN": token}
    with (folder / "cell.csv").open("wb", buffering=0) as file:
        for first in range(0, 40, 8):
            process = subprocess.Popen(command, env=environment, stdout=subprocess.PIPE)
            try:
                for index in range(first, first + 8):
                    file.write(content[cuts[index] : cuts[index + 1]])
                    if index == first + 1:
                        assert b"Watching" in process.stdout.readline() and b"sent" in process.stdout.readline()
                    time.sleep(chance.random() / 8)
            finally:
                process.send_signal(signal.SIGKILL)
                process.communicate()
            if first == 16:
                read_recordings(api, "PC 1")
                page.goto(lab.url)
                assert "Growing" in page.locator(".tile", has_text="cell.csv").inner_text()
    changed_ns = (folder / "cell.csv").stat().st_mtime_ns
    assert subprocess.run([*command, "--once"], env=environment, capture_output=True).returncode == 0
    assert [(path.name, path.stat().st_mtime_ns) for path in folder.iterdir()] == [("cell.csv", changed_ns)]

    # A blank line makes it another file, which the lab then reads for itself.
    headers = {"Authorization": f"Bearer {token}"}
    upload = requests.post(
        f"{lab.url}/api/v1/recordings/", files={"file": ("one.csv", content + b"\n")}, headers=headers
    )
    (upload,) = read_recordings(api, upload.json()["name"], "name")
    compared = ("rows", "duration_s", "charge_ah", "discharge_ah", "started_at")

    def is_the_same():
        (sent,) = read_recordings(api, "PC 1")
        return all(sent[key] == upload[key] for key in compared) and sent

    wait_until(is_the_same, 90, "the last reading")
    fetched, sent = notebook.Lab(lab.url, token), is_the_same()
    assert fetched.recording(sent["id"]).samples.equals(fetched.recording(upload["id"]).samples)
    assert fetched.recording(sent["id"]).cycles["discharge_ah"].to_list() == pytest.approx([208, 180, 204])
    assert requests.get(f"{lab.url}/api/v1/recordings/{sent['id']}/original/", headers=headers).content == content


def test_no_byte_is_sent_twice_across_lost_answers_restarts_copies_and_moves(lab, token, folder, monkeypatch):
    monkeypatch.setattr(collector, "PIECE_BYTES", 20_000)
    monkeypatch.setattr(collector, "SMALL_BYTES", 1000)
    content, api = table(cycles(5, 4.9)) + b"\n", Counting(lab.url, token, lost=(1, 3))
    put(folder / "Zelle ä.csv", content[:70_000])
    for ignored in (".hidden.csv", "notes.pdf", "~$open.xlsx"):
        put(folder / ignored, b"x")
    (folder / "empty.csv").touch()
    watcher = Collector(folder, api, "PC 2", [])
    for _ in api.lost:
        with pytest.raises(LabError):
            watcher.look()
    assert watcher.look()
    put(folder / "Zelle ä.csv", content[:80_000])
    put(folder / "A copy.csv", content[:80_000])
    assert watcher.look()
    (folder / "A copy.csv").unlink(), (folder / "Zelle ä.csv").unlink()
    put(folder / "done" / "moved.csv", content)
    assert Collector(folder, api, "PC 2", []).look() and Collector(folder, api, "PC 2", []).look()
    assert sum(api.sizes) == len(content)
    assert [(each["name"], each["rows"]) for each in read_recordings(api, "PC 2")] == [("moved.csv", 2274)]
    assert Collector(folder, api, "Another name", []).look() and sum(api.sizes) == len(content)


def test_a_rewrite_of_the_same_size_is_noticed_once_it_has_settled(lab, token, folder):
    api = Connection(lab.url, token)
    watcher, content = Collector(folder, api, "PC 3", ["*.TXT"]), table(cycles(3))
    put(folder / "a.txt", content), put(folder / "b.csv", b"not wanted")
    assert watcher.look()
    (folder / "a.txt").write_bytes(content.replace(b",-40,", b",-30,"))
    assert not watcher.look()
    wait_until(watcher.look, 10, "the rewrite to be sent")
    totals_ah = [each["discharge_ah"] for each in read_recordings(api, "PC 3")]
    assert totals_ah == pytest.approx([120, 90], rel=0.005)


def test_the_command_names_bad_input_and_a_lab_that_is_away(lab, token, folder, monkeypatch, capsys):
    monkeypatch.setattr(collector, "ONCE_ATTEMPTS", 1)
    for given, place, url, code, fault in (
        ("", folder, lab.url, 2, "LABSYS_TOKEN"),
        ("labsys_wrong", folder, lab.url, 2, "401"),
        (token, folder / "none", lab.url, 2, "not a folder"),
        (token, folder, "lab.example", 2, "must begin with http"),
        (token, folder, f"http://127.0.0.1:{free_port()}", 1, "No answer"),
        (token, folder, lab.url, 0, ""),
    ):
        monkeypatch.setenv("LABSYS_TOKEN", given)
        assert main(["collect", str(place), "--url", url, "--once"]) == code
        assert fault in capsys.readouterr().err


def test_the_collector_is_written_for_python_3_8():
    assert ast.parse(Path(collector.__file__).read_text(), feature_version=(3, 8)).body


def test_a_notebook_fetches_runs_and_their_samples(lab, token):
    made = """
        from tests.labsys.imports.support import *
        from tests.support.servers import wait_until
        planned_run()
        job = previewed()
        wait_until(lambda: not Import.objects.get(pk=job.pk).is_busy)  # the lab's own worker may have taken it
        result = evaluated(job).pk
        """
    run_id, fetched = lab.python(made), notebook.Lab(lab.url, token)
    runs = fetched.runs()
    assert runs["results.capacity_ah"].to_list() == [None, pytest.approx(208)]
    assert runs["started_at"].dt.year().to_list() == [None, 2024]
    assert fetched.runs(verdict="pass")["id"].to_list() == [run_id]
    assert fetched.run(run_id).cycles["discharge_ah"].to_list() == pytest.approx([208])
    with pytest.raises(notebook.LabError, match="no run 999"):
        fetched.run(999)
