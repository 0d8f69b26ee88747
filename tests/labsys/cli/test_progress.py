"""Long commands show progress on a terminal, and nowhere else."""

import os
import pty
import re
import subprocess
import sys
import tomllib
from contextlib import suppress

import pytest

from labsys.cli import main
from tests.support.lab import ROOT

LEAD = ["--procedure", "iec60254-1-capacity", "--set", "nominal_capacity_ah=100"]
ERASE_LINE, SHOW_CURSOR, HIDE_CURSOR = "\x1b[2K", "\x1b[?25h", "\x1b[?25l"


@pytest.fixture
def labsys(tmp_path):
    """Run a command. Returns its exit code, its stdout and its stderr, which is a pseudo-terminal or a pipe."""

    def run(*words, terminal=True, home="lab", **variables):
        environment = {name: os.environ[name] for name in ("PATH", "PYTHONPATH") if name in os.environ}
        environment |= {"LABSYS_HOME": str(tmp_path / home), "TERM": "xterm", "COLUMNS": "80", **variables}
        screen, stderr = pty.openpty() if terminal else os.pipe()
        with (tmp_path / "stdout").open("w+") as stdout:
            command = [sys.executable, "-m", "labsys", *map(str, words)]
            process = subprocess.Popen(command, cwd=ROOT, env=environment, stdout=stdout, stderr=stderr)
            os.close(stderr)
            shown = b""
            with suppress(OSError):  # how a pseudo-terminal says that the other side has closed
                while block := os.read(screen, 65536):
                    shown += block
            os.close(screen)
            return process.wait(), (tmp_path / "stdout").read_text(), shown.decode()

    return run


def test_the_version_is_that_of_the_project(capsys):
    with pytest.raises(SystemExit) as ended:
        main(["--version"])
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert (ended.value.code, capsys.readouterr().out) == (0, f"labsys {version}\n")


def test_progress_is_on_a_terminal_only_and_leaves_the_output_as_it_is(labsys, tmp_path):
    file = tmp_path / "test.bdf.csv"
    code, output, shown = labsys("simulate", *LEAD, "--out", file)
    assert code == 0 and re.search(r"Simulating.*[1-9]\d* h of the test", shown) and "Evaluating" in shown
    assert shown.endswith(ERASE_LINE) and shown.rindex(SHOW_CURSOR) > shown.rindex(HIDE_CURSOR)
    assert labsys("simulate", *LEAD, terminal=False, FORCE_COLOR="1") == (0, output, "")

    code, output, shown = labsys("evaluate", file, *LEAD, "--json")
    assert code == 0 and re.search(r"Reading the file.*100%", shown) and output.startswith("{")
    assert labsys("evaluate", file, *LEAD, "--json", TERM="dumb") == (0, output, "")


def test_an_error_stands_alone_once_the_progress_line_is_erased(labsys):
    code, _, shown = labsys("analyse", "missing.csv")
    assert code == 2 and "Reading the file" in shown
    assert shown.rpartition(ERASE_LINE)[2].startswith("labsys analyse: ")


def test_upgrade_backup_and_restore_say_how_far_they_are(labsys, tmp_path):
    file = tmp_path / "lab.zip"
    code, output, shown = labsys("upgrade")
    assert (code, output) == (0, "The database is up to date.\n") and "Bringing the database up to date" in shown
    code, output, shown = labsys("backup", file)
    assert (code, output) == (0, f"{file}\n") and re.search(r"Backing up.* MB copied", shown)
    code, output, shown = labsys("restore", file, home="other")
    assert code == 0 and output.startswith("Restored the lab")
    assert "Checking the backup" in shown and re.search(r"Restoring.*(row|file) \d+ of \d+", shown)
