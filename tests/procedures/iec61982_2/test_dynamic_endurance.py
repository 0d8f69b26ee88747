import pytest

from procedures.errors import InputError
from procedures.iec61982_2.dynamic_endurance import PROCEDURE
from procedures.steps import EndedBy
from tests.procedures.builders import Builder, walk
from tests.procedures.iec61982_1.support import charged, check_named, cut_at, violated
from tests.procedures.iec61982_2.micro_cycles import LEAD, REGEN, discharged

# The first test gives 4.05 Ah in 1205 s, so a timed cycle lasts 964 s and 3.24 Ah or less is low.
FIRST = {"repeats": 20, "role": "dynamic-capacity"}
TIMED = {"repeats": 16, "empties": False, "role": "cycle"}  # 3.2 Ah
CUT = {"repeats": 15, "role": "cycle"}  # 3.05 Ah
CHECK = {"repeats": 18, "role": "check"}  # 3.65 Ah
LOW = {"repeats": 15, "role": "check"}  # 3.05 Ah
CARRIED = {"dynamic_capacity_ah": 4.05, "duration_h": 1205 / 3600}


def parameters(**settings):
    return PROCEDURE.parameters.parse({**LEAD, **settings})


def evaluate(recording, **settings):
    return PROCEDURE.evaluate(recording, parameters(**settings))


def life(*cycles):
    builder = Builder(cells=6)
    for cycle in cycles:
        cycle(builder) if callable(cycle) else discharged(builder, **{"period_s": 5, **cycle})
    return builder.charge(5, hours=3, period_s=900)


def recondition(builder):
    charged(builder).discharge(1, hours=3, volts=(2, 1.7), role="reconditioning")


@pytest.mark.parametrize("labelled", [False, True])
def test_life_ends_with_two_low_cycles_in_a_row_but_not_with_a_dip(labelled):
    evaluation = evaluate(life(FIRST, TIMED, CUT, CHECK, TIMED, CUT, LOW, CHECK).build(labelled=labelled))
    results = evaluation.results
    assert evaluation.verdict == "measured"
    assert (results["endurance_cycles"], results["cycle_count"]) == (4, 6)
    assert results["cycle_capacities_ah"] == pytest.approx([3.2, 3.05, 3.65, 3.2, 3.05, 3.05])
    assert results["check_capacities_ah"] == pytest.approx([3.65, 3.05])
    assert results["cumulative_capacity_ah"] == pytest.approx(19.2)
    assert (evaluation.life.check_ages, evaluation.life.end_of_life_value) == ([0, 3, 6], pytest.approx(3.24))


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("opening", [[], [FIRST]])
def test_the_first_capacity_may_come_from_an_earlier_run(opening, labelled):
    evaluation = evaluate(life(*opening, TIMED, LOW, LOW).build(labelled=labelled), **CARRIED)
    assert (evaluation.verdict, evaluation.results["endurance_cycles"]) == ("measured", 1)


@pytest.mark.parametrize("labelled", [False, True])
def test_a_timed_cycle_is_net_of_all_its_regenerative_pulses(labelled):
    recording = life({**FIRST, "shape": REGEN}, {**TIMED, "shape": REGEN}).build(labelled=labelled)
    evaluation = evaluate(recording, regen_current_a=18)
    assert (violated(evaluation), evaluation.results["cycle_capacities_ah"]) == ([], pytest.approx([2.8]))


def test_a_timed_cycle_with_regeneration_keeps_its_time_too():
    recording = life({**FIRST, "shape": REGEN}, {**TIMED, "shape": REGEN, "repeats": 14}).build()
    assert violated(evaluate(recording, regen_current_a=18)) == ["4.3.3"]


def test_exactly_80_per_cent_is_low():
    recording = life(LOW, LOW).build()
    assert evaluate(recording, dynamic_capacity_ah=3.8125, duration_h=0.315).verdict == "measured"
    assert evaluate(recording, dynamic_capacity_ah=3.81, duration_h=0.315).verdict == "incomplete"


@pytest.mark.parametrize(
    ("cycles", "declared", "verdict"),
    [
        ([TIMED, TIMED, CUT, LOW], 2, "pass"),
        ([TIMED, TIMED, CUT, LOW], 3, "fail"),
        ([TIMED, TIMED, CUT], 3, "incomplete"),
        ([TIMED, TIMED, TIMED], 3, "pass"),
        ([TIMED, TIMED, TIMED], None, "incomplete"),
    ],
)
def test_endurance_is_judged_against_the_declared_cycles(cycles, declared, verdict):
    assert evaluate(life(FIRST, *cycles).build(), declared_cycles=declared).verdict == verdict


@pytest.mark.parametrize(
    ("cycles", "clause"),
    [
        ([{**TIMED, "repeats": 14}], "4.3.2"),
        ([{**TIMED, "repeats": 18}], "4.3.2"),
        ([TIMED, lambda builder: builder.rest(hours=1.1)], "4.3.4.1"),
        ([{**TIMED, "rest_h": 4.5}], "3.5, 4.3.4.2"),
        ([{**TIMED, "ambient_c": 27.5}], "3.4"),
        ([{**TIMED, "shape": ((10, -37), (20, -18), (30, 0))}], "4.2.2"),
        ([TIMED, recondition, TIMED, recondition], "4.3.4.6"),
    ],
)
@pytest.mark.parametrize("labelled", [False, True])
def test_a_violated_condition_makes_the_test_invalid(cycles, clause, labelled):
    evaluation = evaluate(life(FIRST, *cycles, LOW, LOW).build(labelled=labelled))
    assert (evaluation.verdict, violated(evaluation)) == ("invalid", [clause])


@pytest.mark.parametrize(("timed", "clauses"), [(50, []), (51, ["4.3.4.5"])])
def test_there_is_a_check_every_50_cycles_and_reconditioning_may_come_as_often(timed, clauses):
    cycles = [{**TIMED, "repeats": 2, "period_s": 10}] * timed
    builder = life({**FIRST, "repeats": 3}, cycles[0], recondition, *cycles[1:], {**CHECK, "repeats": 3}, recondition)
    assert violated(evaluate(discharged(builder, **cycles[0]).build())) == clauses


def test_fewer_than_five_cells_are_invalid_and_are_not_run():
    assert violated(evaluate(Builder().build(), cells=4)) == ["4.4.5"]
    with pytest.raises(InputError, match="at least 5 cells"):
        walk(PROCEDURE.plan(parameters(cells=4)))


def test_a_first_test_that_ends_at_once_is_invalid():
    assert violated(evaluate(life({**FIRST, "repeats": 0}).build(labelled=True))) == ["4.3.1"]


def test_the_cooling_method_is_recorded():
    assert check_named(evaluate(Builder().build()), "cooling").status == "unverified"
    assert check_named(evaluate(Builder().build(), cooling="oil"), "cooling").measured == "oil"


def test_a_long_charge_and_few_cycles_a_day_are_only_noted():
    evaluation = evaluate(life(FIRST, TIMED, lambda builder: builder.charge(5, hours=20), LOW, LOW).build())
    assert evaluation.verdict == "measured"
    assert sum("prefers" in note for note in evaluation.notes) == 2


def test_a_void_check_is_not_a_cycle_and_three_in_a_row_are_invalid():
    void = {**LOW, "empties": False, "void": True}
    repeated = evaluate(life(FIRST, CUT, void, lambda builder: builder.gap(hours=5), LOW).build(labelled=True))
    assert (repeated.verdict, repeated.results["cycle_count"]) == ("measured", 2)
    assert violated(evaluate(life(FIRST, CUT, void, void, void).build(labelled=True))) == ["4.3.4.5"]


@pytest.mark.parametrize("labelled", [False, True])
def test_there_are_interim_results_at_any_moment(labelled):
    recording = life(FIRST, TIMED, CUT).build(labelled=labelled)
    counts = []
    for time_s in recording.rows().time_s[::-23][::-1]:
        evaluation = evaluate(cut_at(recording, time_s))
        assert evaluation.verdict == "incomplete"
        counts.append(evaluation.results.get("cycle_count", 0))
    assert counts == sorted(counts)
    assert (evaluation.results["endurance_cycles"], evaluation.life.age, evaluation.life.next_check_age) == (1, 2, 3)


@pytest.mark.parametrize(
    "settings",
    [
        {"duration_h": 0.33},
        {**CARRIED, "regen_current_a": 18},
        {"reconditioning_interval": 50},
        {"reconditioning_interval": 49, "reconditioning_current_a": 1, "reconditioning_voltage_v": 1.7},
    ],
)
def test_parameters_that_do_not_go_together_are_refused(settings):
    with pytest.raises(InputError):
        parameters(**settings)


def planned(capacity_in_cycle, **settings):
    """The discharges of the plan, on a battery with this dynamic capacity in each cycle."""

    def answer(step):
        if step.label.role in ("charge", "rest", "reconditioning"):
            return None
        capacity_ah = capacity_in_cycle(step.label.tags.get("cycle", 0))
        if step.label.role == "cycle" and capacity_ah > 3.24:
            return {"discharge_ah": 3.24}
        return {"ended_by": EndedBy.VOLTAGE, "discharge_ah": capacity_ah, "duration_s": 1205}

    steps = walk(PROCEDURE.plan(parameters(**settings)), answer)
    assert steps[-1].label.role == "charge"
    return [step for step in steps if step.label.role not in ("charge", "rest")]


def test_the_plan_checks_every_50_cycles_and_after_each_low_one():
    steps = planned(lambda number: 3.0 if number == 60 or number >= 110 else 4.05)
    assert [step.label.tags["cycle"] for step in steps if step.label.role == "check"] == [50, 61, 100, 111]
    assert len(steps) == 112
    assert {(step.duration_s, step.interruption) for step in steps if step.label.role == "cycle"} == {(964, "resumes")}
    assert {step.interruption for step in steps if step.label.role != "cycle"} == {"void"}


def test_the_plan_reconditions_as_often_as_the_maker_says():
    maker = {"reconditioning_interval": 60, "reconditioning_current_a": 1, "reconditioning_voltage_v": 1.7}
    roles = [step.label.role for step in planned(lambda number: 4.05, max_cycles=130, **maker, **CARRIED)]
    assert [index for index, role in enumerate(roles) if role == "reconditioning"] == [60, 121]
    assert len(roles) == 132


def test_a_file_without_the_first_test_needs_its_figures():
    with pytest.raises(InputError, match="dynamic_capacity_ah"):
        evaluate(life(TIMED, TIMED, CHECK).build())


@pytest.mark.parametrize("labelled", [False, True])
def test_one_low_cycle_may_be_followed_by_a_timed_one(labelled):
    evaluation = evaluate(life(FIRST, CUT, TIMED, LOW, LOW).build(labelled=labelled))
    assert (evaluation.verdict, evaluation.results["endurance_cycles"]) == ("measured", 2)
