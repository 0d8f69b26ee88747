from labsys.imports.steps import corrected, recognise
from procedures.catalogue import PROCEDURES
from procedures.history import History
from procedures.recording import STEP_COUNT, STEP_TIME
from tests.procedures.builders import Builder

POWER, DYNAMIC = PROCEDURES["iec62660-1-power"], PROCEDURES["iec62660-1-dynamic-capacity"]


def pulsed(**options):
    builder = Builder(period_s=2).charge(10, seconds=600).charge(2, seconds=200).rest(seconds=60)
    for _ in range(4):
        builder.discharge(30, seconds=10).rest(seconds=20).charge(30, seconds=10).rest(seconds=20)
    return builder.build(**options)


def steps_of(recording, procedure):
    return recognise(History(recording, 10), procedure)


def test_pulses_stand_alone_where_a_procedure_counts_them_and_are_a_profile_elsewhere():
    apart, together = ([step["kind"] for step in steps_of(pulsed(), p)] for p in (POWER, DYNAMIC))
    assert apart == ["charge", "rest", *["discharge", "rest", "charge", "rest"] * 4]
    assert together == ["charge", "rest", "profile", "rest"]


def test_a_second_correction_of_a_file_without_steps_labels_only_its_own_rows():
    recording = pulsed(without=[STEP_COUNT, STEP_TIME], chunk_rows=7)
    for number in (3, 9):
        step = steps_of(recording, POWER)[number - 1]
        recording = corrected(recording, [{**step, "new_role": "pulse", "by": "someone"}], POWER)
    labelled = [(step.start_s, step.end_s) for step in History(recording, 10).steps("pulse")]
    assert labelled == [(860, 870), (950, 960)]
    assert len(recording.warnings) == 2
