from functools import partial

import numpy as np
import pytest

from procedures.iec60254_1.charge_retention import PROCEDURE
from procedures.steps import Ask
from tests.procedures.builders import Builder, checks_with, walk
from tests.procedures.iec60254_1.support import assert_invalid, evaluated, five_hour_cycle

evaluate = partial(evaluated, PROCEDURE, actual_capacity_ah=110)


def stored(hours=672, probe_c=20, amps=0, before=None):
    builder = (before or Builder(temperature_c=30)).charge(10, hours=3)
    return builder.hold(amps, hours=hours, probe_c=probe_c, period_s=3600, role="storage")


def drained(builder, capacity_ah=99, amps=20, start_c=30):
    builder.rest(hours=1, probe_c=start_c)
    return builder.discharge(amps, hours=capacity_ah / 20, volts=(2, 1.7), role="residual")


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize(("capacity_ah", "verdict", "retention_pct"), [(93.5, "pass", 85), (92.4, "fail", 84)])
def test_the_residual_capacity_is_judged_against_ca_not_cn(capacity_ah, verdict, retention_pct, labelled):
    evaluation = evaluate(drained(stored(), capacity_ah), labelled=labelled)
    assert (evaluation.verdict, checks_with(evaluation, "unverified")) == (verdict, [])
    assert evaluation.results["retention_pct"] == pytest.approx(retention_pct)


def test_the_residual_capacity_is_corrected_for_temperature():
    assert evaluate(drained(stored(), 94, start_c=20)).results["residual_capacity_ah"] == pytest.approx(100)


@pytest.mark.parametrize(
    ("storage", "words"),
    [
        ({"hours": 664}, "Storage time"),
        ({"hours": 740}, "Storage time"),
        ({"probe_c": 22.1}, "Mean"),
        ({"probe_c": 17.9}, "Mean"),
        ({"probe_c": lambda s: np.where(s == 360_000, 25.1, 20)}, "Every"),
        ({"probe_c": lambda s: np.where(s == 360_000, 14.9, 20)}, "Every"),
    ],
)
def test_a_wrong_storage_is_invalid(storage, words):
    assert_invalid(evaluate(drained(stored(**storage), start_c=20)), "5.3.2", words)


def test_a_storage_one_per_cent_short_is_long_enough():
    assert evaluate(drained(stored(hours=664.3), start_c=20)).verdict == "pass"


def test_a_load_during_the_storage_is_invalid():
    builder = stored(hours=300).discharge(2, hours=1, probe_c=20).rest(hours=372, probe_c=20, period_s=3600)
    found = checks_with(evaluate(drained(builder)), "violated")
    assert ("5.3.2", "Open circuit during the storage") in found
    assert ("5.3.3", "One unbroken discharge after the charge") in found


def test_a_trickle_that_may_be_an_offset_is_unverified():
    assert checks_with(evaluate(drained(stored(amps=0.1))), "unverified") == [
        ("5.3.2", "Open circuit during the storage")
    ]


def test_days_without_a_reading_leave_the_temperature_unverified():
    builder = stored(hours=100).gap(hours=500).rest(hours=72, probe_c=23, period_s=3600)
    evaluation = evaluate(drained(builder))
    assert (evaluation.verdict, len(checks_with(evaluation, "unverified"))) == ("pass", 2)


def test_the_discharge_has_its_own_conditions():
    assert_invalid(evaluate(drained(stored(), amps=20.31)), "5.3.3", "current")
    assert_invalid(evaluate(drained(stored(), 110, start_c=41)), "5.3.3", "Each pilot")


def test_a_sample_that_missed_its_nominal_capacity_is_not_eligible():
    assert_invalid(evaluate(drained(stored()), actual_capacity_ah=99), "5.3.1", "passed the capacity test")


def test_a_capacity_test_in_the_same_file_is_not_taken_for_the_residual_discharge():
    builder = stored(before=five_hour_cycle(Builder(temperature_c=30), 110))
    assert evaluate(builder).verdict == "incomplete"
    assert evaluate(drained(builder)).results["residual_capacity_ah"] == pytest.approx(99)


def test_during_the_storage_a_hot_reading_shows_at_once_but_a_warm_mean_can_recover():
    assert evaluate(Builder()).verdict == "incomplete"
    assert evaluate(stored(hours=100, probe_c=24), labelled=True).verdict == "incomplete"
    assert_invalid(evaluate(stored(hours=100, probe_c=26), labelled=True), "5.3.2", "Every")


def test_after_a_void_discharge_only_the_new_storage_counts():
    spoiled = stored(probe_c=27).discharge(20, hours=1, role="residual", void=True)
    assert evaluate(drained(stored(before=spoiled)), labelled=True).verdict == "pass"


def planned(probe_c):
    def answer(step):
        return {"end_temperatures_c": (probe_c,), **({"duration_s": 7200} if isinstance(step, Ask) else {})}

    values = {"nominal_capacity_ah": 100, "actual_capacity_ah": 110, "construction": "vrla"}
    return walk(PROCEDURE.plan(PROCEDURE.parameters.parse(values)), answer)


def test_the_wait_for_the_cleaning_is_part_of_the_storage():
    _, cleaning, storage, residual, recharge = planned(21)
    assert "Clean" in cleaning.text
    assert (storage.chamber_c, storage.duration_s / 3600) == pytest.approx((20, 670), abs=0.1)
    assert (residual.setpoint.value, recharge.label.role) == (-20, "charge")


def test_cells_that_the_charge_left_too_warm_are_cooled_and_topped_up_first():
    assert [step.label.role for step in planned(27)][:5] == ["charge", "rest", "charge", "rest", "storage"]
