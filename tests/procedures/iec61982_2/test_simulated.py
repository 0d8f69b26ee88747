import pytest

from instruments.files import read_file, write_bdf
from procedures.iec61982_2 import dynamic_capacity, dynamic_endurance
from tests.procedures.iec61982_1.support import PausingHost, run_on_simulator, violated


@pytest.mark.parametrize(
    "settings",
    [
        {"chemistry": "lead-acid"},
        {"chemistry": "nicd", "regen_current_a": 80},
        {"chemistry": "nimh", "regen_current_a": 50, "max_voltage_v": 1.4},
        {"chemistry": "nanicl2"},
        {"chemistry": "li-ion", "regen_current_a": 50, "max_voltage_v": 4.1},
    ],
)
def test_each_chemistry_gives_about_its_rated_capacity(settings):
    recording, p = run_on_simulator(dynamic_capacity.PROCEDURE, settings)
    evaluation = dynamic_capacity.evaluate(recording, p)
    assert evaluation.verdict == "measured"
    assert evaluation.results["dynamic_capacity_ah"] == pytest.approx(p.rated_capacity_ah, rel=0.1)


def test_a_rig_whose_current_is_off_gives_an_invalid_test():
    recording, p = run_on_simulator(dynamic_capacity.PROCEDURE, sim_current_error_pct=1.5)
    assert violated(dynamic_capacity.evaluate(recording, p)) == ["4.2.2"]


def test_a_life_survives_pauses_and_its_file_gives_the_same_evaluation(tmp_path):
    host = PausingHost("cycle", [604, 1241])
    settings = {"high_current_a": 300, "regen_current_a": 80}
    recording, p = run_on_simulator(dynamic_endurance.PROCEDURE, settings, host=host, sim_ageing=120)
    evaluation = dynamic_endurance.evaluate(recording, p)
    assert (evaluation.verdict, violated(evaluation)) == ("measured", [])
    assert evaluation.results["cycle_count"] == evaluation.results["endurance_cycles"] + 2 > 3
    assert sum("was interrupted" in note for note in evaluation.notes) == 2
    write_bdf(recording, tmp_path / "life.bdf.parquet")
    assert dynamic_endurance.evaluate(read_file(tmp_path / "life.bdf.parquet").recording, p) == evaluation
