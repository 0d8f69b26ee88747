import pytest

from procedures.iec61982_1.application_endurance import CYCLE, INITIAL, PROCEDURE
from procedures.plans.profiles import power_pulses
from procedures.steps import EndedBy
from tests.procedures.builders import walk
from tests.procedures.iec61982_1.support import charged, check_named, cut_at, violated

# A micro-cycle takes out 10 Wh: 100 Wh in the full discharge, and 80 Wh in a reference cycle.
LEAD = {
    "chemistry": "lead-acid",
    "cells": 6,
    "rated_capacity_ah": 10,
    "test_power_w": 3600,
    "power_profile": "10 rest, 10 D 100",
}
GOOD, LOW = {"repeats": 8}, {"repeats": 7, "empties": True}


def parameters(**settings):
    return PROCEDURE.parameters.parse({**LEAD, **settings})


def evaluate(recording, **settings):
    return PROCEDURE.evaluate(recording, parameters(**settings))


def discharged(builder, repeats, *, empties=False, watts=3600, **step):
    def volts(repeat, pulse):
        return (
            (1.9, 1.68)
            if empties and repeat == repeats - 1 and pulse.setpoint.value
            else 1.9
            if pulse.setpoint.value
            else 2.0
        )

    return charged(builder).pulses(power_pulses([(10, 0), (10, -100)], watts), repeats=repeats, volts=volts, **step)


def life(*cycles, first=None):
    builder = discharged(None, **(first or {"repeats": 10, "empties": True}), role=INITIAL)
    for cycle in cycles:
        discharged(builder, **cycle, role=CYCLE)
    return builder.charge(5, hours=3, period_s=900)


@pytest.mark.parametrize("labelled", [False, True])
def test_life_ends_with_two_low_cycles_in_a_row_but_not_with_a_dip(labelled):
    evaluation = evaluate(life(GOOD, GOOD, LOW, GOOD, LOW, LOW, GOOD).build(labelled=labelled))
    assert evaluation.verdict == "measured"
    assert evaluation.results == pytest.approx({"endurance_cycles": 4, "cycle_count": 6, "initial_energy_wh": 100})
    assert evaluation.life.next_check_age is None


@pytest.mark.parametrize(
    ("cycles", "declared", "verdict"),
    [
        ([GOOD, GOOD, LOW, LOW], 2, "pass"),
        ([GOOD, GOOD, LOW, LOW], 3, "fail"),
        ([GOOD, GOOD, LOW], 3, "incomplete"),
        ([GOOD, GOOD, LOW, GOOD], 3, "pass"),
        ([GOOD, GOOD, GOOD], None, "incomplete"),
    ],
)
def test_endurance_is_judged_against_the_declared_cycles(cycles, declared, verdict):
    assert evaluate(life(*cycles).build(), declared_cycles=declared).verdict == verdict


def test_a_cycle_that_reaches_the_voltage_with_its_energy_delivered_is_not_low():
    just = {"repeats": 8, "empties": True}
    assert evaluate(life(just, just).build()).results["endurance_cycles"] == 2


def test_a_contactor_that_ended_the_full_discharge_also_ends_the_life():
    evaluation = evaluate(life(GOOD, {"repeats": 7}, {"repeats": 6}, first={"repeats": 10}).build())
    assert (evaluation.verdict, evaluation.results["endurance_cycles"]) == ("measured", 1)
    assert check_named(evaluation, "empties the battery").status == "unverified"


@pytest.mark.parametrize(
    ("cycle", "clause"), [({"repeats": 6}, "6.4"), ({"repeats": 10}, "6.4"), ({"repeats": 8, "watts": 3700}, "6.2")]
)
def test_a_wrong_reference_cycle_makes_the_test_invalid(cycle, clause):
    evaluation = evaluate(life(GOOD, cycle, LOW, LOW).build())
    assert (evaluation.verdict, violated(evaluation)) == ("invalid", [clause])


def test_a_first_discharge_that_gives_nothing_is_invalid():
    builder = charged().hold(0, seconds=3, role=INITIAL).rest(seconds=60)
    assert "5.3" in violated(evaluate(builder.build(labelled=True)))


@pytest.mark.parametrize("labelled", [False, True])
def test_there_are_interim_results_at_any_moment(labelled):
    recording = life(GOOD, GOOD, LOW).build(labelled=labelled)
    counts = []
    for time_s in recording.rows().time_s[:0:-37][::-1]:
        evaluation = evaluate(cut_at(recording, time_s), declared_cycles=5)
        assert evaluation.verdict == "incomplete"
        counts.append(evaluation.results.get("cycle_count", 0))
    assert counts == sorted(counts)
    assert (counts[-1], evaluation.life.age, evaluation.life.target_age) == (3, 3, 5)


def cycles_planned(endings, **settings):
    left = iter(endings)

    def answer(step):
        if step.label.role == INITIAL:
            return {"ended_by": EndedBy.VOLTAGE, "discharge_wh": 110, "charge_wh": 10}
        if step.label.role == CYCLE:
            ended_by = EndedBy(next(left))
            return {"ended_by": ended_by, "discharge_wh": 80 if ended_by is EndedBy.ENERGY else 75}
        return None

    return [step for step in walk(PROCEDURE.plan(parameters(**settings)), answer) if step.label.role == CYCLE]


def test_the_plan_takes_80_per_cent_until_two_cycles_in_a_row_fail():
    steps = cycles_planned(["energy", "voltage", "energy", "bms", "voltage"])
    assert len(steps) == 5
    assert {(step.until.discharged_wh, step.interruption) for step in steps} == {(80, "resumes")}


def test_the_plan_does_not_cycle_a_battery_that_cannot_finish_one_micro_cycle():
    def answer(step):
        return (
            {"ended_by": EndedBy.VOLTAGE, "duration_s": 12, "discharge_wh": 2} if step.label.role == INITIAL else None
        )

    assert CYCLE not in [step.label.role for step in walk(PROCEDURE.plan(parameters()), answer)]


def test_the_plan_stops_at_its_limit_unless_the_last_cycle_was_low():
    assert len(cycles_planned(["energy"] * 9, max_cycles=2)) == 2
    assert len(cycles_planned(["energy", "voltage", "energy"], max_cycles=2)) == 3
