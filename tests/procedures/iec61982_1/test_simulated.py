import pytest

from instruments.files import read_file, write_bdf
from procedures.iec61982_1 import application_endurance, available_energy, capacity, peak_power
from procedures.recording import Recording
from tests.procedures.iec61982_1.support import PausingHost, check_named, run_on_simulator, violated

STRONG = {"test_power_w": 3000}  # keeps the runs short


@pytest.mark.parametrize("chemistry", ["lead-acid", "nicd", "nimh", "nanicl2", "li-ion"])
def test_a_healthy_battery_of_each_chemistry_reaches_its_capacity(chemistry):
    recording, p = run_on_simulator(capacity.PROCEDURE, {"chemistry": chemistry})
    assert capacity.evaluate(recording, p).verdict == "pass"


def test_without_a_probe_the_technician_is_asked_for_t0():
    recording, p = run_on_simulator(capacity.PROCEDURE, sim_probes=0)
    evaluation = capacity.evaluate(recording, p)
    assert (evaluation.verdict, evaluation.results["initial_temperature_c"]) == ("pass", 25)


@pytest.mark.parametrize(("bms", "verdict"), [("signal", "measured"), ("contactor", "measured"), ("none", "invalid")])
def test_only_the_management_system_may_end_the_available_energy(bms, verdict):
    recording, p = run_on_simulator(available_energy.PROCEDURE, {"test_power_w": 1200}, sim_bms=bms)
    evaluation = available_energy.evaluate(recording, p)
    assert evaluation.verdict == verdict
    assert check_named(evaluation, "management system").status == ("violated" if bms == "none" else "met")


def test_an_interrupted_peak_power_run_is_repeated_from_the_charge():
    recording, p = run_on_simulator(peak_power.PROCEDURE, STRONG, host=PausingHost(peak_power.ROLE, [900]))
    evaluation = peak_power.evaluate(recording, p)
    assert evaluation.verdict == "measured"
    assert check_named(evaluation, "Interrupted").measured == "1 interrupted"
    assert evaluation.results["depth_of_discharge_pct"][0] < 5


def test_an_application_life_survives_pauses_and_its_file_gives_the_same_evaluation(tmp_path):
    host = PausingHost(application_endurance.CYCLE, [250, 1030])
    recording, p = run_on_simulator(application_endurance.PROCEDURE, STRONG, host=host, sim_ageing=60)
    evaluation = application_endurance.evaluate(recording, p)
    assert (evaluation.verdict, violated(evaluation)) == ("measured", [])
    assert evaluation.results["cycle_count"] == evaluation.results["endurance_cycles"] + 2 > 3
    assert sum("was interrupted" in note for note in evaluation.notes) == 2
    write_bdf(recording, tmp_path / "life.bdf.parquet")
    assert application_endurance.evaluate(read_file(tmp_path / "life.bdf.parquet").recording, p) == evaluation


def test_labels_do_not_change_the_peak_power():
    recording, p = run_on_simulator(peak_power.PROCEDURE, STRONG)
    labelled, bare = (peak_power.evaluate(each, p).results for each in (recording, Recording(recording.chunks)))
    assert bare["peak_power_w"] == labelled["peak_power_w"]
