import csv
import json
import os
import subprocess
import sys

import fastexcel
import pytest

from labsys.cli import main
from tests.labsys.imports.support import cycles, table

# Windows has none of these modules and calls, and writes to a pipe in its code page.
AS_ON_WINDOWS = """
import os, signal, sys
import multiprocessing, subprocess, asyncio
sys.modules.update(dict.fromkeys(["fcntl", "pwd", "grp", "resource", "termios"]))
for name in ("getuid", "geteuid", "killpg", "setsid", "fchmod", "O_NOFOLLOW"):
    delattr(os, name)
del signal.SIGKILL, signal.SIGHUP, signal.SIGALRM
from labsys.cli import main
sys.exit(main(sys.argv[1:]))
"""


@pytest.fixture
def export(tmp_path):
    (path := tmp_path / "<b>test.csv").write_bytes(table(cycles(5.0, 4.5, 4.0)))
    return str(path)


def test_json_has_cycles_and_suggestions_under_both_spellings(export, capsys):
    assert main(["analyze", export, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [cycle["discharge_ah"] for cycle in found["cycles"]] == pytest.approx([200, 180, 160])
    assert found["suggestions"][0]["procedure"] == "iec60254-1-capacity"
    assert main(["analyse", export, "--json", "--set", f"from_s={19 * 3600}"]) == 0
    assert len(json.loads(capsys.readouterr().out)["cycles"]) == 2


def test_a_workbook_and_csv_files_hold_the_tables(export, tmp_path):
    assert main(["analyse", export, "--out", str(tmp_path / "a.xlsx"), "--set", "cycles=2"]) == 0
    workbook = fastexcel.read_excel(tmp_path / "a.xlsx")
    assert workbook.load_sheet("Cycles").to_polars()["Discharge / Ah"].to_list() == pytest.approx([200, 180, 160])
    assert set(workbook.load_sheet("dQdV").to_polars()["Cycle"]) == {2}
    assert main(["analyse", export, "--out", str(tmp_path / "a.csv")]) == 0
    for name, rows in (("a.csv", 9), ("a-cycles.csv", 3)):
        assert len(list(csv.DictReader((tmp_path / name).read_text("utf-8-sig").splitlines()))) == rows


@pytest.mark.browser
def test_the_page_draws_its_plots_without_a_network(export, tmp_path, page):
    assert main(["analyse", export, "--out", str(tmp_path / "a.html")]) == 0
    page.set_content((tmp_path / "a.html").read_text())
    assert page.locator("h1").inner_text() == "<b>test.csv"
    assert page.locator(".js-plotly-plot:has(.scatterlayer .trace)").count() == 8


@pytest.mark.parametrize(
    ("words", "fault"),
    [
        (["--out", "a.pdf"], "must end in"),
        (["--out", "FILE"], "would overwrite"),
        (["--out", "/no/such/a.csv"], "Cannot write"),
        (["--set", "cycles=9"], "no cycle 9"),
        (["--set", "from_s=1e9"], "No row lies there"),
        (["--set", "colour=red"], "colour"),
    ],
)
def test_bad_input_is_named(export, capsys, words, fault):
    assert main(["analyse", export, *(export if word == "FILE" else word for word in words)]) == 2
    assert fault in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("analyse FILE", "IEC 60254-1"),
        ("inspect FILE", "3,330"),
        ("evaluate FILE --procedure iec60254-1-capacity --set nominal_capacity_ah=200 --set cells=6", "≥"),
        ("simulate --procedure iec62660-1-current-voltage", "Ω"),
        ("procedures", "iec62660-1-power"),
        ("verify --help", "usage"),
    ],
)
def test_the_commands_that_need_no_server_run_in_an_imitation_of_windows(export, words, shown):
    command = [sys.executable, "-c", AS_ON_WINDOWS, *(export if word == "FILE" else word for word in words.split())]
    done = subprocess.run(command, env={**os.environ, "PYTHONIOENCODING": "cp1252"}, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert shown in done.stdout.decode()
