import json

import pytest

from labsys.cli import main

CELL = ["--set", "chemistry=li-ion", "--set", "rated_capacity_ah=10"]


@pytest.fixture
def answer(capsys):
    def run(*words):
        code = main([*map(str, words), "--json"])
        printed = capsys.readouterr()
        return json.loads(printed.out) if code == 0 else (code, printed.err)

    return run


def test_a_file_serves_wherever_an_id_does(tmp_path, answer):
    text, recording = tmp_path / "my test.txt", tmp_path / "run.bdf.csv"
    text.write_text(
        'Parameter amps = 5\nDischarge at amps A for 6 min\nFollow "p.csv" as p\nResult p_ah = p.discharge_ah', "utf-16"
    )
    (tmp_path / "p.csv").write_text("time_s,current_a\n0,-36\n10,-18\n30,0\n")

    (described,) = answer("procedures", text, *CELL, "--set", "amps=2")
    simulated = answer("simulate", "--procedure", text, *CELL, "--out", recording)

    assert [(step["mode"], step["value"], step["duration_s"]) for step in described["steps"]] == [
        ("current", -2, 360),
        ("profile", 0, 30),
    ]
    assert (simulated["verdict"], simulated["results"]["p_ah"]) == ("measured", pytest.approx(0.2, rel=0.001))
    assert answer("evaluate", recording, "--procedure", text, *CELL)["results"] == simulated["results"]
    assert answer("evaluate", recording, "--procedure", text, *CELL, "--set", "amps=6")["verdict"] == "invalid"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "cannot be read"),
        (b"PK\x03\x04" + bytes(range(32)) * 9, "not plain text"),
        (b"Rest for 1 h\nCharge at 5", "Line 2: expected a unit"),
        (b'Follow "../p.csv"', "without a folder"),
        (b'Follow "p.csv"', "p.csv cannot be read"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, answer, content, words):
    if content:
        (tmp_path / "test.txt").write_bytes(content)
    code, message = answer("procedures", tmp_path / "test.txt")
    assert code == 2 and words in message
