import pytest

from procedures.history import History
from procedures.history.discharges import steady_discharges, to_final_voltage
from procedures.history.profiles import load_runs
from procedures.history.segments import DISCHARGE
from procedures.plans.profiles import PROFILE_A, power_pulses
from tests.procedures.builders import Builder


def charged():
    return Builder().charge(10, hours=3).rest(hours=2)


def taken(builder, labelled=False):
    history = History(builder.build(labelled=labelled), 100)
    return [
        each for each in steady_discharges(history, "test", current_a=20, final_voltage_v=1.7) if not each.broken_off
    ]


def test_a_charge_spans_its_stages_and_pauses():
    builder = Builder().charge(20, hours=1).rest(seconds=120).charge(5, hours=2).rest(hours=1).charge(5, hours=1)
    assert [charge.charge_ah for charge in History(builder.build(), 100).charges] == pytest.approx([35])


def test_a_driven_charge_spans_a_long_pause_between_its_stages():
    builder = Builder().charge(20, hours=1).rest(hours=5, role="pause").charge(5, hours=2)
    assert [charge.active_s for charge in History(builder.build(labelled=True), 100).charges] == [3 * 3600]


def test_a_run_holds_its_charge_pulses_and_ends_at_a_long_rest():
    pulses = power_pulses(PROFILE_A, 200)
    history = History(charged().pulses(pulses, repeats=2, volts=2).rest(hours=1).discharge(20, hours=1).build(), 100)
    assert len(history.charges) == 1
    (run,), (steady,) = load_runs(history), history.discharges
    assert run.net_discharge_wh == pytest.approx(200 * 90 / 3600)  # each profile takes 45 s of full power
    assert steady.rest_before().duration_s == 3644
    assert steady.rest_after() is None
    assert steady.taken_since_charge_ah() == pytest.approx(2.5)


def test_the_attempts_of_a_resumed_step_are_one_step_without_the_time_away():
    builder = Builder().discharge(20, hours=1, role="cycle", interrupted=True).gap(hours=7).rest(hours=1, role="pause")
    builder.discharge(20, hours=2, role="cycle").discharge(20, hours=1, role="cycle")
    resumed, following = History(builder.build(labelled=True), 100).steps("cycle")
    assert (resumed.discharge_ah, resumed.active_s, following.discharge_ah) == pytest.approx((60, 3 * 3600, 20))


def test_a_discharge_ends_at_the_interpolated_first_crossing():
    # From 2.0 V to 1.6 V in 4 h, sampled every 7000 s: 1.7 V falls at 3 h.
    (found,) = taken(charged().discharge(20, hours=4, volts=(2.0, 1.6), period_s=7000))
    assert (found.stretch.duration_s, found.stretch.discharge_ah) == pytest.approx((10_800, 60))
    assert found.stretch.samples().voltage_v[-1] == pytest.approx(1.7)


def test_a_crossing_is_not_interpolated_back_into_the_step_before():
    builder = charged().discharge(5, seconds=600, volts=2).discharge(90, seconds=600, volts=1.6)
    (whole,) = History(builder.build(), 100).spells(DISCHARGE)
    assert to_final_voltage(whole, 1.7).duration_s == 660


@pytest.mark.parametrize(("end_v", "count"), [(1.7085, 1), (1.7086, 0)])
def test_stopping_for_good_within_the_voltmeter_s_class_has_reached_the_voltage(end_v, count):
    assert len(taken(charged().discharge(20, hours=5, volts=(2, end_v)).rest(hours=1))) == count


def test_the_end_of_a_pulse_just_above_the_voltage_has_not_reached_it():
    builder = charged()
    for end_v in (1.702, 1.702):
        builder.discharge(20, seconds=10, volts=(1.8, end_v), period_s=1).rest(seconds=30, period_s=1)
    history = History(builder.build(), 100)
    assert to_final_voltage(history.spells(DISCHARGE)[0], 1.7) is None
    assert to_final_voltage(load_runs(history)[0], 1.7) is None


def test_a_driven_discharge_that_is_still_going_has_not_stopped_for_good():
    (found,) = taken(charged().discharge(20, hours=5, volts=(2, 1.702), role="test"), labelled=True)
    assert not found.finished


@pytest.mark.parametrize(("amps", "count"), [(22, 1), (22.1, 0), (18, 1), (17.9, 0)])
def test_a_current_more_than_a_tenth_off_is_preparation(amps, count):
    assert len(taken(charged().discharge(amps, hours=5, volts=(2, 1.7)))) == count


def test_draining_an_empty_battery_is_not_a_second_discharge():
    builder = (
        charged().discharge(20, hours=5, volts=(2, 1.7)).rest(hours=1).discharge(20, seconds=300, volts=(1.9, 1.7))
    )
    assert [found.stretch.discharge_ah for found in taken(builder)] == pytest.approx([100])


def test_a_void_discharge_never_counts():
    assert taken(charged().discharge(20, hours=5, volts=(2, 1.7), role="test", void=True), labelled=True) == []
