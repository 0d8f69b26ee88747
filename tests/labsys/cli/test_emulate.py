import json
import subprocess
import sys
from contextlib import closing, contextmanager

import pytest

from instruments.hardware import InstrumentSetup, build_rig, capabilities_of, test_connection
from instruments.safety import limits_for
from labsys.cli import main
from procedures.ratings import Ratings
from tests.instruments.emulators.benches import current, eventually, new_bench


@contextmanager
def emulating(*flags):
    command = [sys.executable, "-m", "labsys", "emulate", "--port", "0", *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()
    assert process.returncode == 0


def lines_until(process, last):
    lines = []
    for line in process.stdout:
        lines.append(line)
        if line.startswith(last):
            break
    return "".join(lines)


def test_what_it_prints_as_json_makes_a_rig_that_answers():
    with emulating("--json", "--power", "rigol-dl3000", "--set", "cells=12") as process:
        [bench] = json.loads(lines_until(process, "}"))["benches"]
        setups = [InstrumentSetup(**setup) for setup in bench]
        results = test_connection(setups)
    assert capabilities_of(setups).cell_voltages == 12
    assert [result.error for result in results] == [""] * 4
    assert 24 < results[0].readings[0].value < 26


def test_a_pack_comes_with_its_dbc_file_and_takes_faults(tmp_path, capsys):
    with emulating("--pack", path := tmp_path / "pack.dbc") as process:
        assert "Keep-alive identifier" in lines_until(process, "Ctrl-C")
        print("bms-stale", "pack silent", "state", sep="\n", file=process.stdin, flush=True)
        assert "faults: bms-stale, silent." in lines_until(process, "Rig 1")
    assert "SG_ CellVoltage6 " in path.read_text()
    path.write_text("The maker's own file.")
    assert main(["emulate", "--port", "0", "--pack", str(path)]) == 2
    assert "exists" in capsys.readouterr().err and path.read_text() == "The maker's own file."


def test_it_names_the_fields_of_the_form_and_takes_faults():
    with emulating("--chamber", "none") as process:
        assert "Pilot temperature channels" in lines_until(process, "Ctrl-C")
        print("silent", "drift", "fire", "clear", sep="\n", file=process.stdin, flush=True)
        replies = lines_until(process, "No faults")
    assert all(text in replies for text in ("Fault: silent", "Not done", "no fault 'fire'"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--benches", "0"], "--benches"), (["--port", "70000"], "--port"), (["--set", "chemistry=nimh"], "capacity")],
)
def test_bad_input_gets_one_message(flags, message, capsys):
    assert main(["emulate", *flags]) == 2
    assert message in capsys.readouterr().err


def test_a_port_in_use_is_named(capsys):
    with new_bench() as bench:
        assert main(["emulate", "--port", str(bench.supply.port)]) == 2
    assert f"Port {bench.supply.port} cannot be used" in capsys.readouterr().err


def test_a_program_causes_faults_and_sees_the_true_state_without_feeding_the_watchdog():
    with emulating("--json", "--benches", "2") as process:

        def tell(line):
            print(line, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        benches = json.loads(lines_until(process, "}"))["benches"]
        first, second = ([InstrumentSetup(**setup) for setup in bench] for bench in benches)
        assert [bench["faults"] for bench in tell("rig 2 frozen-probe")["benches"]] == [[], ["frozen-probe"]]
        assert tell("rig 1 probe 52,5")["ok"]
        probes_c = [test_connection(setups)[1].readings[0].value for setups in (first, second)]
        assert probes_c == pytest.approx([52.5, 25], abs=0.1)
        for line in ("fire", "rig 3 frozen", "rig", "probe hot", "probe nan"):
            assert tell(line)["ok"] is False
        assert [bench["faults"] for bench in tell("clear")["benches"]] == [[], []]

        first[0].settings["watchdog_s"] = 2
        with closing(build_rig(first)) as rig:
            rig.arm(limits_for(Ratings(chemistry="lead-acid", cells=6, nominal_capacity_ah=100)))
            rig.apply(current(-20))
            on, off = tell("state")["benches"]
            assert on["output_on"] and on["current_a"] == pytest.approx(-20, abs=0.1) and not off["output_on"]
            eventually(lambda: not tell("state")["benches"][0]["output_on"])
