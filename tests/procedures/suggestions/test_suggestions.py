import pytest

from instruments.simulator.simulation import simulate
from procedures.catalogue import PROCEDURES
from procedures.recording import Recording
from procedures.suggestions import suggest
from procedures.summary import history_of, summarise
from tests.procedures.builders import Builder

LIFE_TESTS = ("endurance", "cycle-life")


def guesses(recording):
    history = history_of(recording)
    battery, suggestions = suggest(history, summarise(history))
    return battery, suggestions, [each["procedure"] for each in suggestions]


def cycle(builder, amps, hours, charged_v, volts):
    builder.charge(amps / 2, hours=2.2 * hours, volts=(volts[0], charged_v)).rest(hours=2, volts=1.04 * volts[0])
    return builder.discharge(amps, hours=hours, volts=volts)


def test_a_five_hour_discharge_of_a_monobloc_looks_like_the_capacity_test():
    battery, suggestions, _ = guesses(cycle(Builder(cells=6), 122, 5, 2.6, (2.06, 1.70)).build())
    assert battery["text"] == "6 lead cells, about 610 Ah"
    assert suggestions[0]["title"] == "IEC 60254-1: Capacity"
    assert "5 h to 1.70 V per cell" in suggestions[0]["reason"]


@pytest.mark.parametrize(
    ("chemistry", "cells", "charged_v", "volts"),
    [
        ("lead-acid", 24, 2.4, (2.06, 1.68)),
        ("li-ion", 1, 4.2, (4.0, 3.0)),
        ("li-ion", 4, 3.65, (3.45, 2.8)),
        ("li-ion", 12, 4.2, (4.0, 3.0)),
        ("nimh", 10, 1.5, (1.35, 1.0)),
    ],
)
def test_chemistry_and_cells_are_told_by_the_voltages(chemistry, cells, charged_v, volts):
    battery, _, _ = guesses(cycle(Builder(cells=cells), 10, 3, charged_v, volts).build())
    assert (battery["chemistry"], battery["cells"]) == (chemistry, cells)


def test_partial_cycles_look_like_endurance():
    builder = cycle(Builder(cells=6, period_s=600), 20, 5, 2.6, (2.06, 1.70))
    for _ in range(10):
        cycle(builder, 25, 3, 2.6, (2.06, 1.9))
    assert guesses(builder.build())[2][0] == "iec60254-1-endurance"


def test_a_half_cell_and_an_empty_recording_get_no_guess():
    assert guesses(cycle(Builder(), 0.001, 10, 1.0, (0.3, 0.01)).build()) == (None, [], [])
    assert guesses(Recording([])) == (None, [], [])


@pytest.mark.parametrize(
    "procedure",
    [p for p in PROCEDURES.values() if p.needs_rig and not any(w in p.id for w in LIFE_TESTS)],
    ids=lambda p: p.id,
)
def test_each_simulated_test_without_its_labels_is_among_the_suggestions(procedure):
    recording = simulate(procedure, procedure.parameters.parse(procedure.example({})))
    assert procedure.id in guesses(Recording(recording.chunks))[2][:4]
