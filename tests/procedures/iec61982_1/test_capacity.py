import pytest

from procedures.errors import InputError
from procedures.iec61982_1.capacity import PROCEDURE
from procedures.ratings import Ratings
from procedures.recording import AMBIENT
from procedures.steps import EndedBy, Mode
from tests.procedures.builders import Builder, walk
from tests.procedures.iec61982_1.support import charged, check_named, cut_at, violated

LEAD = {"chemistry": "lead-acid", "cells": 6, "rated_capacity_ah": 90}
NO_TEMPERATURES = ("probe_1_c", AMBIENT)


def parameters(**settings):
    return PROCEDURE.parameters.parse({**LEAD, **settings})


def evaluate(recording, **settings):
    return PROCEDURE.evaluate(recording, parameters(**settings))


def cycles(*hours, builder=None, amps=30, to_v=1.68, rest_h=2, **step):
    for each in hours:
        builder = charged(builder, rest_h=rest_h)
        builder.discharge(amps, hours=each, volts=(2.8, to_v), role="capacity", period_s=300, **step)
    return builder


def test_the_capacity_is_corrected_to_25_degrees():
    evaluation = evaluate(cycles(3, builder=Builder(cells=6, temperature_c=21)).build())
    assert evaluation.verdict == "pass"
    assert evaluation.results["capacity_ah"] == pytest.approx(90)
    assert evaluation.results["actual_capacity_ah"] == pytest.approx(90 / 0.974)
    assert evaluation.formulas[-1].worked == "Ca = 90 Ah / (1 + 0.0065 × (21 − 25)) = 92.402 Ah"
    assert check_named(evaluation, "declared capacity").margin.minimum == 90


@pytest.mark.parametrize(
    ("chemistry", "rate_h", "final_v", "divisor"),
    [
        ("lead-acid", 5, 1.70, 1.024),
        ("lead-acid", 3, 1.68, 1.026),
        ("lead-acid", 1, 1.60, 1.028),
        ("lead-acid", 0.5, 1.50, 1.032),
        ("nicd", 5, 1.0, 1),
        ("nicd", 0.5, 0.9, 1),
        ("nimh", 1, 1.0, 1),
        ("nanicl2", 3, 2.2, 1),
    ],
)
def test_table_1_gives_the_final_voltage_and_the_correction(chemistry, rate_h, final_v, divisor):
    # The voltage falls 0.1 V an hour, and passes the final voltage after exactly the rated time.
    builder = charged(Builder(cells=6, temperature_c=29))
    builder.discharge(90 / rate_h, hours=rate_h + 1, volts=(final_v + 0.1 * rate_h, final_v - 0.1))
    evaluation = evaluate(builder.build(), chemistry=chemistry, rate_h=str(rate_h))
    assert evaluation.results["actual_capacity_ah"] == pytest.approx(90 / divisor)


@pytest.mark.parametrize("settings", [{"chemistry": "li-ion"}, {"chemistry": "nanicl2", "rate_h": 1}])
def test_a_gap_in_table_1_needs_a_declared_final_voltage_which_the_report_notes(settings):
    with pytest.raises(InputError, match="final_voltage_v: a value is required"):
        parameters(**settings)
    assert "is the maker's" in evaluate(Builder().build(), final_voltage_v=2.5, **settings).notes[0]


def test_another_final_voltage_than_that_of_table_1_is_a_deviation():
    assert [found["kind"] for found in parameters(final_voltage_v=1.75).departures()] == ["deviation"]
    assert parameters(final_voltage_v=1.68).departures() == []


def test_a_battery_type_supplies_the_capacity_of_the_chosen_rate():
    ratings = Ratings(chemistry="nanicl2", rated_capacity_ah=40, one_hour_capacity_ah=33, final_voltage_v=2.0)
    at_1_h = PROCEDURE.parameters.values_from(ratings, {"rate_h": "1"})
    assert (at_1_h["rated_capacity_ah"], at_1_h["final_voltage_v"]) == (33, 2.0)
    assert PROCEDURE.parameters.parse({**at_1_h, "rate_h": 1}).ratings() == ratings
    at_3_h = PROCEDURE.parameters.parse(PROCEDURE.parameters.values_from(ratings, {}))
    assert (at_3_h.rated_capacity_ah, at_3_h.end_voltage_v) == (40, 2.2)


@pytest.mark.parametrize(
    "settings", [{"rate_h": 2}, {"rate_h": "fast"}, {"min_voltage_v": 1.7}, {"max_voltage_v": 1.6}]
)
def test_parameters_that_cannot_be_run_are_refused(settings):
    with pytest.raises(InputError):
        parameters(**settings)


@pytest.mark.parametrize(
    ("hours", "verdict", "count"),
    [
        ([2.9] * 19, "incomplete", 19),
        ([2.9] * 19 + [3], "pass", 20),
        ([2.9] * 20 + [3], "fail", 20),
        ([2.9, 3.1, 2], "pass", 2),
    ],
)
def test_the_first_of_twenty_cycles_to_reach_the_capacity_decides(hours, verdict, count):
    evaluation = evaluate(cycles(*hours).build())
    assert (evaluation.verdict, evaluation.results["cycle_count"]) == (verdict, count)
    assert evaluation.results["cycle_capacities_ah"] == pytest.approx([30 * each for each in hours[:count]])


def test_what_goes_wrong_after_the_deciding_cycle_does_not_count():
    assert evaluate(cycles(3, builder=cycles(3), rest_h=9).build()).verdict == "pass"


def test_a_discharge_at_a_plainly_different_current_is_preparation():
    assert evaluate(cycles(3, builder=cycles(5, amps=18)).build()).results["cycle_count"] == 1


@pytest.mark.parametrize(
    ("builder", "clause", "words"),
    [
        (cycles(3.1, rest_h=0.9), "4.3.1", "Rest"),
        (cycles(3.1, rest_h=4.1), "4.3.1", "Rest"),
        (cycles(3.1, probe_c=(25, 30.5)), "4.3.1", "throughout"),
        (charged(probe_c=19).discharge(30, hours=3.1, volts=(2, 1.68)), "4.3.1", "at the start"),
        (cycles(3.1, amps=30.46), "5.2.1", "Discharge current"),
        (
            charged().discharge(30, hours=1).rest(hours=0.1).discharge(30, hours=3, volts=(2, 1.68)),
            "5.1",
            "One unbroken",
        ),
        (
            charged().discharge(30, hours=1).gap(hours=1).discharge(30, hours=1, volts=(2, 1.68), same_step=True),
            "5.2.1",
            "Unbroken record",
        ),
    ],
)
def test_a_violated_condition_makes_the_test_invalid(builder, clause, words):
    evaluation = evaluate(builder.build())
    assert (evaluation.verdict, violated(evaluation)) == ("invalid", [clause])
    assert check_named(evaluation, words).status == "violated"


def test_a_driven_charge_that_was_not_full_is_invalid():
    builder = Builder(cells=6).charge(5, hours=3, volts=(2.0, 2.3)).rest(hours=2)
    builder.discharge(30, hours=3, volts=(2, 1.68), role="capacity")
    assert violated(evaluate(builder.build(labelled=True))) == ["5.1"]
    assert evaluate(builder.build()).verdict == "pass"


@pytest.mark.parametrize(
    ("settings", "status"),
    [
        ({}, "unverified"),
        ({"sample_count": 5, "cells": 1}, "met"),
        ({"sample_count": 4, "cells": 1}, "unverified"),
        ({"sample_count": 2, "monobloc": True}, "met"),
        ({"sample_count": 1, "monobloc": True}, "unverified"),
        ({"sample_count": 2, "monobloc": True, "cells": 3}, "unverified"),
    ],
)
def test_the_number_of_samples_is_judged_when_it_is_given(settings, status):
    assert check_named(evaluate(Builder().build(), **settings), "Number of samples").status == status


def test_at_an_extra_temperature_one_uncorrected_discharge_is_measured():
    builder = cycles(3)
    builder.temperature_c = 2
    evaluation = evaluate(cycles(2, 2.2, builder=builder).build(), test_temperature_c=0)
    assert evaluation.verdict == "measured"
    assert evaluation.results["actual_capacity_ah"] == evaluation.results["capacity_ah"] == pytest.approx(60)


def test_a_file_without_temperatures_needs_t0_only_if_the_formula_does():
    recording = cycles(3).build(without=NO_TEMPERATURES)
    with pytest.raises(InputError, match="initial_temperature_c"):
        evaluate(recording)
    assert evaluate(recording, initial_temperature_c=27).results["actual_capacity_ah"] == pytest.approx(90 / 1.013)
    assert violated(evaluate(recording, initial_temperature_c=31)) == ["4.3.1"]
    assert evaluate(recording, chemistry="nimh", final_voltage_v=1.68).verdict == "pass"


def test_a_recording_cut_before_the_final_voltage_is_incomplete():
    recording = cycles(3.2).build()
    assert {evaluate(cut_at(recording, hours * 3600)).verdict for hours in (0, 2, 4, 6, 8.1)} == {"incomplete"}


def test_a_void_discharge_is_left_out_and_three_in_a_row_are_invalid():
    repeated = evaluate(cycles(3, builder=cycles(1, amps=20, void=True)).build(labelled=True))
    assert (repeated.verdict, repeated.results["cycle_count"]) == ("pass", 1)
    assert violated(evaluate(cycles(1, 1, 1, void=True).build(labelled=True))) == ["5.2.1"]


def plan_with(outcomes, **settings):
    left = iter(outcomes)

    def answer(step):
        if step.label.role == "capacity":
            return {"ended_by": EndedBy.VOLTAGE, "start_temperatures_c": (25,), **next(left)}
        return {"duration_s": 3700, "end_temperatures_c": (25,)}

    return walk(PROCEDURE.plan(parameters(**settings)), answer)


@pytest.mark.parametrize(
    ("outcomes", "discharges"),
    [
        ([{"discharge_ah": 88}, {"discharge_ah": 91}], 2),
        ([{"discharge_ah": 88, "start_temperatures_c": (21,)}], 1),
        ([{"discharge_ah": 80}] * 20, 20),
        ([{"ended_by": EndedBy.INTERRUPTION}, {"discharge_ah": 91}], 2),
        ([{"ended_by": EndedBy.INTERRUPTION}] * 3, 3),
    ],
)
def test_the_plan_cycles_until_the_test_is_decided_and_leaves_the_battery_charged(outcomes, discharges):
    roles = [step.label.role for step in plan_with(outcomes)]
    assert (roles.count("capacity"), roles[-1]) == (discharges, "charge")


def test_a_cold_test_charges_at_25_degrees():
    steps = plan_with([{"discharge_ah": 50}], test_temperature_c=-20)
    assert {step.chamber_c for step in steps if step.label.role == "charge"} == {25}
    assert [step.chamber_c for step in steps if step.setpoint.mode is Mode.REST] == [-20]
