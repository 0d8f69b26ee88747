from functools import partial

import pytest

from procedures.iec60254_1.endurance import PROCEDURE
from procedures.steps import EndedBy, Mode
from tests.procedures.builders import Builder, checks_with, walk
from tests.procedures.iec60254_1.support import assert_invalid, evaluated

SHORT = {"construction": "vented", "declared_cycles": 4, "series_cycles": 2, "actual_capacity_ah": 104}
evaluate = partial(evaluated, PROCEDURE, **SHORT)


def battery():
    return Builder(temperature_c=35, period_s=900)


def vented(
    builder,
    *,
    amps=25,
    hours=3,
    end_v=1.85,
    wait_h=0,
    bulk_a=18.8,
    finish_a=5,
    finish_h=6,
    cycle_c=None,
    recharge_c=None,
):
    """Puts back 3 h × 18.8 A + 6 h × 5 A = 86.4 Ah."""
    builder.discharge(amps, hours=hours, volts=(2.05, end_v), probe_c=cycle_c, role="cycle").gap(hours=wait_h)
    builder.charge(bulk_a, hours=3, volts=2.4, role="recharge")
    return builder.charge(finish_a, hours=finish_h, probe_c=recharge_c, role="recharge")


def vrla(builder, *, amps=20, hours=3.5, end_v=1.85, wait_h=0, held_v=2.4, held_h=10, finish_a=1.5):
    builder.discharge(amps, hours=hours, volts=(2.05, end_v), role="cycle").gap(hours=wait_h)
    builder.charge((14, 1), hours=held_h, volts=held_v, role="recharge")
    return builder.charge(finish_a, hours=2, volts=2.5, role="recharge")


def check(builder, capacity_ah, rest_h=2, **step):
    builder.rest(hours=rest_h, probe_c=30).discharge(
        20, hours=capacity_ah / 20, volts=(2.05, 1.7), role="check", **step
    )
    return builder.charge(10, hours=12)


def life(*capacities_ah, cycle=vented, count=2, builder=None):
    builder = builder or battery()
    for capacity_ah in capacities_ah:
        for _ in range(count):
            cycle(builder)
        check(builder, capacity_ah)
    return builder


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize(("construction", "cycle"), [("vented", vented), ("vrla", vrla)])
@pytest.mark.parametrize(
    ("capacities_ah", "verdict", "endurance", "basis", "count"),
    [
        ([95, 79, 68], "pass", 4, "end of life", 6),
        ([79, 78, 90], "fail", 2, "end of life", 4),
        ([79, 80, 79, 78], "pass", 6, "end of life", 8),  # a dip that recovers
        ([95, 80], "pass", 4, "at least", 4),  # stopped early
        ([95, 79], "incomplete", 2, "at least", 4),
    ],
)
def test_each_ending(capacities_ah, verdict, endurance, basis, count, construction, cycle, labelled):
    evaluation = evaluate(life(*capacities_ah, cycle=cycle), construction=construction, labelled=labelled)
    results = evaluation.results
    assert (evaluation.verdict, results["endurance_cycles"], results["endurance_basis"]) == (verdict, endurance, basis)
    assert results["cycle_count"] == count
    assert results["check_capacities_ah"] == pytest.approx(capacities_ah[: count // 2])


@pytest.mark.parametrize(("count", "verdict"), [(44, "invalid"), (45, "pass"), (55, "pass"), (56, "invalid")])
def test_a_series_has_45_to_55_cycles(count, verdict):
    assert evaluate(life(90, count=count), series_cycles=50).verdict == verdict


def test_only_a_series_outside_the_standards_range_is_a_deviation():
    found = [
        PROCEDURE.parameters.parse({**SHORT, "nominal_capacity_ah": 1, "series_cycles": n}).departures()
        for n in (45, 44)
    ]
    assert [len(departures) for departures in found] == [0, 1]


def test_an_overdue_check_shows_at_once():
    assert_invalid(evaluate(vented(vented(vented(battery())))), "5.5.4", "Cycles before")


@pytest.mark.parametrize(
    ("fault", "clause", "words"),
    [
        ({"amps": 25.4}, "5.5.3.1", "Current of a cycle"),
        ({"hours": 3.1}, "5.5.3.1", "Time of a cycle"),
        ({"wait_h": 0.5}, "5.5.3.1", "at once"),
        ({"finish_h": 5.8}, "5.5.3.1", "Time of a recharge"),
        ({"bulk_a": 18.2}, "5.5.3.1", "put back"),
        ({"bulk_a": 19.4}, "5.5.3.1", "put back"),
        ({"bulk_a": 16.6, "finish_a": 6.1}, "5.5.3.1", "at the end"),
        ({"cycle_c": 32.9}, "5.5.3.3", "discharge"),
        ({"recharge_c": 43.1}, "5.5.3.3", "recharge"),
    ],
)
def test_one_faulty_vented_cycle_is_invalid(fault, clause, words):
    assert_invalid(evaluate(check(vented(vented(battery(), **fault)), 90)), clause, words)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"amps": 20.31}, "Current of a cycle"),
        ({"hours": 3.6}, "Time of a cycle"),
        ({"wait_h": 0.5}, "at once"),
        ({"held_h": 12.5}, "Time of a recharge"),
        ({"held_v": 2.42}, "Voltage"),
        ({"finish_a": 1.6}, "last 2 h"),
    ],
)
def test_one_faulty_valve_regulated_cycle_is_invalid(fault, words):
    builder = check(vrla(vrla(battery(), **fault)), 90)
    assert_invalid(evaluate(builder, construction="vrla"), "5.5.3.2", words)


def test_the_maker_may_name_another_recharge():
    builder = life(90, 90, cycle=partial(vrla, held_v=2.45))
    assert evaluate(builder, construction="vrla", vrla_recharge_voltage_v=2.45).verdict == "pass"
    assert evaluate(life(90, 90, cycle=partial(vented, bulk_a=21.25)), charge_factor=1.25).verdict == "pass"
    assert evaluate(life(90, 90, cycle=partial(vented, bulk_a=22.5)), charge_factor=1.3).verdict == "pass"


def test_a_missing_recharge_is_invalid():
    builder = battery().discharge(25, hours=3).rest(hours=1)
    assert_invalid(evaluate(vented(builder)), "5.5.3.1", "at once")


def test_a_pause_between_cycles_is_invalid_in_a_file_and_needs_acknowledging_after_an_outage():
    builder = check(vented(vented(life(95)).gap(hours=30)), 90)
    assert_invalid(evaluate(builder), "5.5.3", "without a pause")
    driven = evaluate(builder, labelled=True)
    assert (driven.verdict, [clause for clause, _ in checks_with(driven, "unverified")]) == ("pass", ["5.1.2", "5.5.3"])


def test_a_check_has_the_conditions_of_the_capacity_test():
    assert_invalid(evaluate(check(vented(vented(battery())), 90, rest_h=0.5)), "5.2.3", "Rest")
    assert_invalid(evaluate(life(90), actual_capacity_ah=99), "5.5.2", "passed the capacity test")


def test_the_full_charge_before_a_check_is_not_part_of_the_last_recharge():
    builder = check(vented(vented(life(95))).charge(4, hours=3), 90)
    assert [evaluate(builder, labelled=labelled).verdict for labelled in (False, True)] == ["pass", "pass"]


def test_the_opening_capacity_test_is_not_a_check():
    builder = life(95, 90, builder=check(battery().charge(10, hours=3), 104))
    assert evaluate(builder).results["check_capacities_ah"] == pytest.approx([95, 90])


def test_a_discharge_that_hits_the_floor_counts_and_is_reported():
    evaluation = evaluate(check(vented(vented(life(95), hours=2.5, end_v=1.6)), 81))
    assert (evaluation.verdict, evaluation.results["cycle_count"]) == ("pass", 4)
    assert evaluation.notes == ["Discharges that reached the safety floor early: 1, the first in cycle 3."]


def test_a_resumed_cycle_counts_once_and_a_void_check_not_at_all():
    builder = life(95).discharge(25, hours=1, role="cycle", interrupted=True).gap(hours=5)
    check(check(vented(vented(builder, hours=2)), 20, void=True), 90)
    evaluation = evaluate(builder, labelled=True)
    assert (evaluation.verdict, evaluation.results["cycle_count"], len(evaluation.notes)) == ("pass", 4, 2)
    assert evaluation.results["check_capacities_ah"] == pytest.approx([95, 90])


def test_three_void_checks_in_a_row_are_invalid():
    builder = vented(vented(battery()))
    for _ in range(3):
        check(builder, 20, void=True)
    assert_invalid(evaluate(builder, labelled=True), "5.5.4", "Interrupted")


def test_a_fault_in_cycles_that_the_verdict_does_not_need_is_ignored():
    assert evaluate(vented(life(95, 90), cycle_c=50)).verdict == "pass"
    assert evaluate(vented(life(95, 79, 78), cycle_c=50)).verdict == "pass"


def test_a_running_test_has_interim_results():
    assert evaluate(battery()).verdict == "incomplete"
    evaluation = evaluate(
        life(95).discharge(25, hours=3, role="cycle").charge(19, hours=1, role="recharge"), labelled=True
    )
    assert (evaluation.verdict, evaluation.results["cycle_count"]) == ("incomplete", 3)
    progress = evaluation.life
    assert (progress.age, progress.check_ages, progress.next_check_age, progress.end_of_life_value) == (3, [2], 4, 80)


def planned(capacities_ah, bulk_ah=65, **settings):
    left = iter(capacities_ah)

    def answer(step):
        outcome = {"end_temperatures_c": (30,) if step.label.role == "rest" else (35,)}
        if step.label.role == "check":
            return {**outcome, "discharge_ah": next(left), "ended_by": EndedBy.VOLTAGE}
        if step.label.role == "recharge" and step.setpoint.mode is Mode.VOLTAGE:
            return {**outcome, "charge_ah": bulk_ah, "duration_s": 4 * 3600}
        if step.label.role == "recharge":
            return {**outcome, "charge_ah": step.setpoint.value * step.duration_s / 3600}
        return outcome

    return walk(PROCEDURE.plan(PROCEDURE.parameters.parse({**SHORT, "nominal_capacity_ah": 100, **settings})), answer)


@pytest.mark.parametrize(("settings", "checks"), [({}, 5), ({"stop_when_passed": True}, 3), ({"max_cycles": 3}, 2)])
def test_the_plan_ends_with_the_life_or_when_told_and_leaves_the_battery_charged(settings, checks):
    roles = [step.label.role for step in planned([90, 79, 85, 79, 78, 77], **settings)]
    assert (roles.count("check"), roles.count("cycle"), roles[-1]) == (checks, 2 * checks, "charge")


@pytest.mark.parametrize("bulk_ah", [65, 40])
def test_the_planned_vented_recharge_puts_back_the_tables_charge_in_nine_hours(bulk_ah):
    steps = planned([90], bulk_ah, series_cycles=1, max_cycles=1)
    _, *rest = [step for step in steps if step.label.role == "recharge"]
    assert sum(step.duration_s for step in rest) == pytest.approx(5 * 3600)
    assert bulk_ah + sum(step.setpoint.value * step.duration_s / 3600 for step in rest) == pytest.approx(86.4)
    assert rest[-1].setpoint.value <= 6


def test_cycles_that_all_stop_early_above_the_floor_are_invalid():
    assert_invalid(evaluate(life(90, 90, cycle=partial(vented, hours=2.5))), "5.5.3.1", "set time")


def test_a_driven_recharge_counts_however_small_its_last_current():
    worn = partial(vented, hours=0.5, end_v=1.6, bulk_a=4.4, finish_a=0.2)  # 14.4 Ah for 12.5 Ah
    assert evaluate(life(20, 10, cycle=worn), labelled=True).verdict == "fail"


def test_the_example_declares_fewer_cycles_for_a_battery_that_ages_faster():
    assert [PROCEDURE.example(given)["declared_cycles"] for given in ({}, {"sim_ageing": "20"})] == [300, 15]
