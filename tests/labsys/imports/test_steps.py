from labsys.imports.steps import correctable_steps, corrected
from procedures.catalogue import PROCEDURES
from procedures.history import History
from procedures.recording import STEP_COUNT, STEP_TIME
from tests.procedures.builders import Builder

POWER = PROCEDURES["iec62660-1-power"]


def pulsed(**options):
    builder = Builder(period_s=2).charge(10, seconds=600).charge(2, seconds=200).rest(seconds=60)
    for _ in range(4):
        builder.discharge(30, seconds=10).rest(seconds=20).charge(30, seconds=10).rest(seconds=20)
    return builder.build(**options)


def test_a_second_correction_of_a_file_without_steps_labels_only_its_own_rows():
    recording = pulsed(without=[STEP_COUNT, STEP_TIME], chunk_rows=7)
    for number in (3, 9):
        step = correctable_steps(History(recording, 10))[number - 1]
        recording = corrected(recording, [{**step, "new_role": "pulse", "by": "someone"}], POWER)
    labelled = [(step.start_s, step.end_s) for step in History(recording, 10).steps("pulse")]
    assert labelled == [(860, 870), (950, 960)]
    assert len(recording.warnings) == 2
