"""The examples that ship, and two harder texts: simulated, and then logged as other cyclers would."""

from functools import cache
from random import Random

import pytest

from procedures.recording import Recording
from tests.instruments.simulator.other_cyclers import Habits, bare, logged_again
from tests.instruments.simulator.test_other_cyclers import SEEDS, assert_same_answer
from tests.procedures.written.support import judged, simulated
from tests.procedures.written.test_parser import EXAMPLES

TEXTS = {path.stem: path.read_text(encoding="utf-8") for path in EXAMPLES} | {
    "modes": """
        Set the chamber to 10 °C
        Wait for the temperature
        Discharge at 15 W for 20 minutes as power
        Discharge at 2 Ohm for 20 minutes as resistance
        Rest for 5 minutes
        Rest for 10 minutes as rest
        Charge at C/2 until 4.1 V
        Hold at 4.1 V for 3 hours as held
        Discharge at C/2 until 2 Ah
        Discharge at 1C until 3 V as last_part
        Result taken_wh = power.discharge_wh + resistance.discharge_wh + last_part.discharge_wh
        Result rest_v = rest.end_voltage_v
    """,
    "profile": """
        Rest for 5 minutes
        Follow "drive" until 3.3 V as drive
        Rest for 10 minutes
        Result net_wh = drive.discharge_wh - drive.charge_wh
        Profile "drive":
            duration_s, power_w
            20, -20
            10, -60
            10, 15
            20, 0
    """,
}
SETTINGS = {"7-cycle-life": {"cycles_between_checks": 3}}


@cache
def driven(name):
    recording = simulated(TEXTS[name], **SETTINGS.get(name, {}), sim_ageing=100 if name in SETTINGS else 1)
    return recording, judged(TEXTS[name], recording, **SETTINGS.get(name, {}))


@pytest.mark.parametrize("name", TEXTS)
def test_a_simulated_run_is_valid_and_its_bare_readings_give_the_same(name):
    recording, evaluation = driven(name)
    assert (recording.warnings, evaluation.verdict in ("pass", "measured")) == ((), True), evaluation.checks
    assert [check for check in evaluation.checks if check.status != "met"] == [] and evaluation.results
    assert_same_answer(judged(TEXTS[name], bare(recording), **SETTINGS.get(name, {})), evaluation, share=0.002)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", TEXTS)
def test_another_cyclers_log_gives_the_same(name, seed):
    recording, evaluation = driven(name)
    file = logged_again(recording, Habits.drawn(Random(f"{name} {seed}")), 10, seed)
    assert_same_answer(judged(TEXTS[name], file, **SETTINGS.get(name, {})), evaluation, share=0.02)


@pytest.mark.parametrize("name", TEXTS)
def test_a_run_under_way_is_incomplete(name):
    recording, _ = driven(name)
    samples = recording.rows()
    for rows in Random(name).sample(range(1, len(samples) - 1), 8):
        labels = {n: label for n, label in recording.labels.items() if n <= samples.columns["step_count"][rows]}
        evaluation = judged(TEXTS[name], Recording.from_samples(samples[:rows], labels), **SETTINGS.get(name, {}))
        assert evaluation.verdict == "incomplete", (rows, evaluation.checks)
