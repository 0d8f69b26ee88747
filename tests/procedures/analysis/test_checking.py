import numpy as np
import pytest

from procedures.analysis.conditions import fully_charged, rest_window
from procedures.analysis.life import first_of_two_low
from procedures.analysis.temperatures import temperature_throughout
from procedures.analysis.tolerances import current_within, mean_current_within, power_within, unbroken_record
from procedures.history import History
from procedures.history.segments import DISCHARGE
from procedures.history.temperatures import just_before, over
from procedures.judging import at_least, condition, fold
from procedures.ratings import Ratings
from procedures.recording import DISCHARGE_COUNTER, STEP_COUNT, STEP_TIME, Recording, Samples
from tests.procedures.builders import Builder

BARE = (STEP_COUNT, STEP_TIME)


def no_gaps(clause, stretch):
    return unbroken_record(clause, stretch)[0]


def discharge_of(builder, **options):
    return History(builder.build(**options), 100).spells(DISCHARGE)[-1]


def test_the_first_second_is_left_out_of_a_tolerance():
    ramping = Builder().rest(seconds=60).discharge(lambda s: np.where(s <= 1, 12, 20.2), seconds=30, period_s=0.5)
    assert current_within("1", discharge_of(ramping), -20, 1).status == "met"


def test_a_violated_tolerance_points_at_the_worst_sample():
    stretch = discharge_of(Builder().discharge(lambda s: np.where(s == 600, 20.31, 20), hours=1))
    check = current_within("1", stretch, -20, 1)
    assert (check.status, check.at_s) == ("violated", 600)


def test_a_resumed_step_settles_again_after_its_pause():
    builder = Builder().discharge(20, hours=1, role="cycle", interrupted=True).rest(hours=1, role="pause")
    builder.discharge(lambda s: np.where(s <= 1, 5, 20), seconds=9, period_s=1, role="cycle")
    (step,) = History(builder.build(labelled=True), 100).steps("cycle")
    assert current_within("1", step, -20, 1).status == "met"


@pytest.mark.parametrize(("watts", "status"), [(-102, "met"), (-102.6, "violated")])
def test_power_is_voltage_times_current(watts, status):
    stretch = discharge_of(Builder().hold(watts=watts, hours=1, volts=(2.1, 1.7)))
    assert power_within("1", stretch, -100, 2).status == status


def test_a_mean_that_can_still_come_right_is_not_violated():
    stretch = discharge_of(Builder().discharge(19.5, hours=1))
    assert [mean_current_within("1", stretch, -20, 1, finished=f).status for f in (False, True)] == [
        "unverified",
        "violated",
    ]


def holed(hole_s):
    return Builder(period_s=10).discharge(20, hours=2).gap(seconds=hole_s).discharge(20, hours=3, same_step=True)


@pytest.mark.parametrize(("hole_s", "status"), [(0, "met"), (120, "unverified"), (1800, "violated")])
def test_a_hole_in_the_log_is_judged_by_its_length(hole_s, status):
    assert no_gaps("1", discharge_of(holed(hole_s))).status == status


@pytest.mark.parametrize(("lost_ah", "status"), [(0, "unverified"), (10, "violated")])
def test_the_cyclers_counter_shows_whether_the_load_stayed_on_in_a_hole(lost_ah, status):
    samples = holed(1800).samples()
    counter_ah = samples.time_s / 180 - lost_ah * (samples.time_s > 7200)
    history = History(Recording.from_samples(Samples({**samples.columns, DISCHARGE_COUNTER: counter_ah})), 100)
    assert no_gaps("1", history.spells(DISCHARGE)[0]).status == status


def test_a_change_of_logging_rate_is_no_hole():
    builder = Builder().discharge(20, seconds=600, period_s=1).discharge(20, hours=4, period_s=600)
    assert no_gaps("1", discharge_of(builder.discharge(20, seconds=600, period_s=1))).status == "met"


def test_a_hole_before_a_discharge_leaves_its_start_in_doubt_unless_step_time_gives_it():
    builder = Builder().rest(hours=1).gap(hours=1).discharge(20, hours=4)
    assert no_gaps("1", discharge_of(builder, without=BARE)).status == "unverified"
    assert no_gaps("1", discharge_of(builder)).status == "met"


def test_the_reading_just_before_skips_blanks_and_ignores_the_discharge():
    blank_at_end = [lambda s: np.where(s > 3000, np.nan, 21), 23]
    builder = Builder().rest(hours=1, probe_c=blank_at_end).discharge(20, hours=1, probe_c=[30, 30])
    assert just_before(discharge_of(builder)) == [21, 23]


def test_a_reading_from_hours_ago_is_not_just_before():
    assert just_before(discharge_of(Builder().rest(hours=1).gap(hours=3).discharge(20, hours=1, probe_c=np.nan))) == []


def test_the_mean_temperature_is_weighted_by_time_not_by_samples():
    recording = (
        Builder().rest(hours=1, probe_c=24, period_s=1).rest(hours=3, probe_c=20, period_s=1800).build(chunk_rows=999)
    )
    found = over(recording, 0, 4 * 3600)
    assert (found.mean_c, found.min_c, found.max_c, found.longest_gap_s) == pytest.approx((21, 20, 24, 1800))


def test_a_temperature_violation_points_at_the_worst_reading():
    stretch = discharge_of(Builder().discharge(20, hours=1, ambient_c=lambda s: np.where(s == 1200, 19, 25)))
    check = temperature_throughout("1", stretch, (23, 27), "ambient")
    assert (check.status, check.at_s) == ("violated", 1200)


@pytest.mark.parametrize(("hours", "status"), [(0.5, "unverified"), (5, "violated")])
def test_without_a_charge_a_rest_can_only_be_shown_too_long(hours, status):
    assert (
        rest_window("1", discharge_of(Builder().rest(hours=hours).discharge(20, hours=1)), 3600, 14_400).status
        == status
    )


def full(builder, labelled=True, **ratings):
    ratings = Ratings.parse({"chemistry": "lead-acid", "rated_capacity_ah": 100, **ratings})
    return fully_charged("1", History(builder.build(labelled=labelled), 100).charges[-1], ratings).status


@pytest.mark.parametrize(("rise_v", "driven", "in_a_file"), [(0.009, "met", "met"), (0.011, "violated", "unverified")])
def test_a_charge_is_full_when_steady_for_two_hours(rise_v, driven, in_a_file):
    builder = Builder().charge(20, hours=4, volts=(2.1, 2.4)).charge(4, hours=2, volts=(2.6, 2.6 + rise_v))
    assert (full(builder), full(builder, labelled=False)) == (driven, in_a_file)


def test_ripple_is_not_a_change_but_a_falling_current_is():
    assert full(Builder().charge(4, hours=3, volts=lambda s: 2.6 + 0.008 * (-1) ** (s // 60))) == "met"
    assert full(Builder().charge((4, 3), hours=3, volts=2.4)) == "violated"
    assert full(Builder().charge(4, hours=1.5)) == "violated"


@pytest.mark.parametrize(("end_a", "status"), [(5, "met"), (9, "violated")])
def test_a_lithium_charge_is_full_at_its_end_current(end_a, status):
    assert full(Builder().charge((33, end_a), hours=1, volts=4.2), chemistry="li-ion", max_voltage_v=4.2) == status


@pytest.mark.parametrize(
    ("chemistry", "method", "volts", "speaks_of_steady"),
    [
        ("lead-acid", None, 2.6, True),
        ("nicd", "iu", 1.5, True),
        ("nimh", None, 1.45, False),
        ("nanicl2", None, 2.67, False),
        ("li-ion", None, 4.2, False),
    ],
)
def test_only_a_battery_that_is_charged_until_steady_is_told_so(chemistry, method, volts, speaks_of_steady):
    ratings = Ratings(chemistry=chemistry, rated_capacity_ah=100, max_voltage_v=volts, charge_method=method)
    check = fully_charged("1", History(Builder().charge(4, hours=3, volts=volts).build(), 100).charges[-1], ratings)
    assert check.status == "met"
    assert ("steady for 2 h" in check.limit) == ("steady for 2 h" in check.measured) == speaks_of_steady


def test_a_nickel_charge_is_full_after_its_voltage_drop_or_its_charge_factor():
    rising = Builder().charge(33, hours=1, volts=(1.3, 1.5))
    assert full(rising, chemistry="nimh") == "violated"
    assert full(rising.charge(33, seconds=300, volts=(1.5, 1.494)), chemistry="nimh") == "met"
    assert full(rising.discharge(10, hours=1).charge(13, hours=1, volts=(1.3, 1.5)), chemistry="nimh") == "met"


def test_a_makers_timed_charge_is_full_after_its_time():
    method = [{"mode": "current", "current_a": 10, "max_duration_h": 1}]
    found = [full(Builder().charge(10, hours=hours, volts=(2.1, 2.5)), charge_method=method) for hours in (1, 0.9)]
    assert found == ["met", "violated"]


def test_folding_keeps_the_first_of_the_worst():
    groups = [
        [condition("1", "Rest", met, measured=f"{n} h", at_s=n)] for n, met in enumerate([True, None, False, False])
    ]
    (check,) = fold(groups)
    assert (check.status, check.at_s, check.measured) == ("violated", 2, "cycle 3: 2 h (violated in 2 of 4)")
    assert [fold(groups[:count])[0].status for count in (1, 2)] == ["met", "unverified"]


def test_a_value_on_its_limit_meets_it_despite_binary_arithmetic():
    assert at_least("1", "Ca", "ah", 0.3, 0.1 + 0.2, "Ah").status == "met"
    assert at_least("1", "Ca", "ah", 0.29999, 0.3, "Ah").status == "violated"


@pytest.mark.parametrize(("lows", "index"), [([], None), ([1], None), ([1, 0, 1], None), ([0, 1, 0, 1, 1, 1], 3)])
def test_life_ends_with_two_low_results_in_a_row(lows, index):
    assert first_of_two_low(lows) == index


@pytest.mark.parametrize(("resumes_v", "status"), [(1.9, "unverified"), (1.95, "violated")])
def test_the_voltage_shows_whether_the_load_stayed_on_in_a_hole(resumes_v, status):
    builder = Builder().discharge(20, hours=2, volts=(2.05, 1.95)).gap(hours=1)
    builder.discharge(20, hours=2, volts=(resumes_v, resumes_v - 0.1), same_step=True)
    assert no_gaps("1", discharge_of(builder)).status == status


@pytest.mark.parametrize(
    ("values", "text"), [("11", "1 h (both cycles)"), ("123", "cycle 3: 3 h (met in all 3 cycles)")]
)
def test_a_folded_check_names_a_cycle_only_where_they_differ(values, text):
    assert fold([[condition("1", "Rest", True, measured=f"{value} h")] for value in values])[0].measured == text
