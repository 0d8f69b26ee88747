import json
import subprocess
import sys

import pytest

from labsys.cli import main

LEAD = ["--procedure", "iec60254-1-capacity", "--set", "nominal_capacity_ah=100"]


@pytest.fixture
def discharge(tmp_path):
    """20 A for 5.1 h at 30 °C, which is 102 Ah."""
    rows = [f"{60 * n},{2.006 - n / 1000:.3f},-20,30" for n in range(307)]
    path = tmp_path / "cell.bdf.csv"
    path.write_text("\n".join(["Test Time / s,Voltage / V,Current / A,Temperature T1 / degC", *rows]))
    return str(path)


def answer(capsys, *words):
    assert main([*words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_all_25_procedures_are_listed(capsys):
    assert len({procedure["id"] for procedure in answer(capsys, "procedures")}) == 25


@pytest.mark.parametrize(
    ("command", "setting"), [("inspect", "time_unit"), ("evaluate", "discharge_sign"), ("simulate", "sim_ageing")]
)
def test_the_help_names_a_command_s_own_settings(capsys, command, setting):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert setting in capsys.readouterr().out


def test_inspect_gives_the_totals(capsys, discharge):
    summary = answer(capsys, "inspect", discharge)
    assert (summary["rows"], summary["duration_s"], summary["discharge_ah"]) == (307, 18_360, pytest.approx(102))


def test_evaluate_gives_results_checks_and_a_verdict(capsys, discharge):
    evaluation = answer(capsys, "evaluate", discharge, *LEAD)
    assert (evaluation["verdict"], evaluation["results"]["actual_capacity_ah"]) == ("pass", pytest.approx(102))
    assert {"clause", "kind", "status", "text"} <= set(evaluation["checks"][0])


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        (["evaluate", "FILE", *LEAD], "Verdict: pass"),
        (["inspect", "FILE"], "5 h 6 min"),
        (["procedures", LEAD[1]], "nominal_capacity_ah"),
    ],
)
def test_without_json_the_output_is_for_people(capsys, discharge, words, shown):
    assert main([discharge if word == "FILE" else word for word in words]) == 0
    assert shown in capsys.readouterr().out


def test_a_simulation_written_to_a_file_evaluates_alike(capsys, tmp_path):
    path = str(tmp_path / "run.bdf.gz")
    simulated = answer(capsys, "simulate", *LEAD, "--out", path)
    settings = [word for key, value in simulated["parameters"].items() for word in ("--set", f"{key}={value}")]
    assert answer(capsys, "evaluate", path, *LEAD[:2], *settings)["results"] == simulated["results"] != {}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["evaluate", "FILE", *LEAD[:3], "nominal_capacity_ah=-1"], "nominal_capacity_ah: must be greater than 0"),
        (["evaluate", "FILE", *LEAD, "--set", "colour=red"], "colour: unknown parameter"),
        (["evaluate", "FILE", *LEAD, "--set", "cells"], "KEY=VALUE"),
        (["evaluate", "FILE", *LEAD, "--set", "nominal_capacity_ah=2"], "set twice"),
        (["evaluate", "FILE", *LEAD[:2]], "nominal_capacity_ah: a value is required"),
        (["evaluate", *LEAD], "needs a file"),
        (["inspect", "no-such-file.csv"], "no-such-file.csv"),
        (["simulate", "--procedure", "iec60254-capacity"], "did you mean iec60254-1-capacity"),
        (["simulate", *LEAD, "--out", "run.xls"], "must end in"),
    ],
)
def test_bad_input_exits_2_with_one_message(capsys, discharge, words, cause):
    assert main([discharge if word == "FILE" else word for word in words]) == 2
    output = capsys.readouterr()
    assert output.out == "" and cause in output.err and output.err.count("\n") == 1


def test_the_file_commands_do_not_load_django(discharge):
    runs = [["procedures"], ["inspect", discharge], ["evaluate", discharge, *LEAD], ["simulate", *LEAD]]
    code = f"import sys; from labsys.cli import main; sys.exit(any(map(main, {runs})) or 'django' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0
