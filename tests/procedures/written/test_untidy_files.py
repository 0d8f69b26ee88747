"""Files that come close to a text without following it, and honest ones that are awkward to align."""

import pytest

from procedures.errors import InputError
from procedures.recording import AMBIENT, STEP_COUNT, STEP_TIME, probe_channel
from tests.procedures.builders import checks_with, walk
from tests.procedures.written.support import compiled, judged, new_file, simulated, violated

BOTH_LAYOUTS = pytest.mark.parametrize("without", [(), (STEP_COUNT, STEP_TIME)])
SOAK = "Set the chamber to -20 °C\nWait for the temperature\nRest for 12 h\nDischarge at 1C until 3 V as check"
CYCLE = "    Charge at C/2 until 4.2 V\n    Discharge at 1C until 3 V as check\n    Rest for 10 min\n"
COLD = {"probe_c": -20, "ambient_c": -20}


def cooled(warm_h, cold_h):
    file = new_file(period_s=60).rest(hours=warm_h, volts=4.1).rest(hours=cold_h, volts=4.1, **COLD)
    return file.discharge(10, hours=1, volts=(4, 3), **COLD)


def cycled(*discharges_h):
    file = new_file()
    for hours in discharges_h:
        file.charge(5, hours=1.5, volts=(3.5, 4.2)).discharge(10, hours=hours, volts=(4, 3)).rest(
            seconds=600, volts=3.3
        )
    return file


@BOTH_LAYOUTS
@pytest.mark.parametrize("sensor", [(), (AMBIENT,)])
def test_a_soak_is_checked_from_where_the_wait_before_it_ends(without, sensor):
    assert judged(SOAK, cooled(3, 12.5).build(without=without + sensor)).verdict == "measured"
    assert violated(judged(SOAK, cooled(11.9, 0.1).build(without=without))) == [("Line 3", "Chamber during")]


@BOTH_LAYOUTS
@pytest.mark.parametrize("sensor", [(), (AMBIENT,)])
def test_a_long_step_that_begins_with_a_new_temperature_is_checked_after_2_h(without, sensor):
    text = (
        "Set the chamber to 45 °C\nRest for 7 days\nSet the chamber to 25 °C\nRest for 3 h\nDischarge at 1C until 3 V"
    )
    file = new_file().rest(hours=171, period_s=600, volts=4.1).discharge(10, hours=1, volts=(4, 3))
    assert violated(judged(text, file.build(without=without + sensor))) == [("Line 2", "Chamber during")]


def test_a_measurement_before_the_chamber_has_arrived_is_pointed_out():
    file = new_file().discharge(10, hours=1, volts=(4, 3))
    evaluation = judged("Set the chamber to -20 °C\nDischarge at 1C until 3 V as check", file)
    assert [check.status for check in evaluation.checks if check.text.startswith("Chamber")] == ["unverified"]


@BOTH_LAYOUTS
def test_a_hole_after_which_the_voltage_has_recovered_is_no_slow_log(without):
    file = new_file().rest(seconds=60, volts=4.1).discharge(20, seconds=700, volts=(4, 3.5)).gap(seconds=280)
    file.discharge(20, seconds=700, volts=(3.6, 3), same_step=True).rest(seconds=60, volts=3.3)
    assert judged("Discharge at 2C until 3 V as check", file.build(without=without)).verdict == "invalid"


def test_a_rest_whose_end_was_not_logged_has_no_final_voltage():
    text = "Charge at C/2 until 4.2 V\nRest for 7 days as stored\nDischarge at 1C until 3 V\n"
    file = new_file().charge(5, hours=1, volts=(3.6, 4.2)).rest(seconds=600, volts=4.15).gap(seconds=7 * 86400 - 600)
    file.discharge(10, hours=0.3, volts=(3.5, 3))
    assert judged(text + "Require stored.end_voltage_v >= 4.1", file).verdict == "incomplete"


def test_a_hole_in_a_step_without_a_name_is_pointed_out():
    file = new_file().discharge(10, seconds=100, volts=(4, 3.95)).gap(seconds=1600)
    file.discharge(10, seconds=100, volts=(3.97, 3.9), same_step=True)
    assert len(checks_with(judged("Discharge at 1C for 30 min", file), "unverified")) == 1


@BOTH_LAYOUTS
def test_a_file_that_ends_under_load_does_not_meet_an_end_that_it_cannot_show(without):
    file = new_file().discharge(10, seconds=300, volts=(4, 3.9)).build(without=(*without, probe_channel(1)))
    assert judged("Discharge at 1C until 3 V or until 60 °C", file).verdict == "incomplete"


@pytest.mark.parametrize(
    ("discharges_h", "verdict"),
    [((0.9, 0.807), "incomplete"), ((0.9, 0.795), "measured"), ((0.9, 0.7995, 0.78), "measured")],
)
def test_a_loop_has_not_ended_only_because_the_file_does(discharges_h, verdict):
    text = "Repeat 500 times or until check.discharge_ah < 8:\n" + CYCLE
    assert judged(text, cycled(*discharges_h)).verdict == verdict


def test_a_close_call_in_a_loop_within_a_loop():
    text = "Repeat 2 times:\n    Repeat 5 times or until x.duration_s > 59.9:\n        Discharge at 1 A for 60 s as x"
    assert judged(text, simulated(text)).verdict == "measured"


def test_a_steady_current_is_no_quick_profile():
    text = 'Follow "p" for 10 min\nProfile "p":\n    duration_s, current_a\n    2, -30\n    2, -1'
    file = new_file(period_s=1).rest(seconds=10).discharge(1, seconds=600, volts=(3.7, 3.6)).rest(seconds=10)
    assert violated(judged(text, file)) == [("Line 1", "Current in")]
    assert judged(text, simulated(text)).verdict == "measured"


def test_a_slow_charge_that_was_left_out_is_missed():
    pulse = "Discharge at 1C for 5 min"
    text = f"{pulse}\nRest for 10 min\nCharge at C/10 until 4.2 V\nRest for 10 min\n{pulse}"
    file = new_file().discharge(10, seconds=300, volts=(4.1, 4.0)).rest(seconds=1200, volts=4.08)
    assert judged(text, file.discharge(10, seconds=300, volts=(4, 3.9))).verdict == "invalid"


@BOTH_LAYOUTS
@pytest.mark.parametrize(("amps", "verdict"), [(0.5, "invalid"), (10, "measured")])
def test_a_held_voltage_may_be_slow_to_arrive_only_at_the_current_limit(without, amps, verdict):
    file = new_file().charge(amps, hours=0.5, volts=(3.6, 4.2)).charge((amps, amps / 2), hours=0.5, volts=4.2)
    assert judged("Hold at 4.2 V for 1 h", file.rest(seconds=60).build(without=without)).verdict == verdict


@BOTH_LAYOUTS
def test_rests_in_a_row_share_the_opening_rest(without):
    file = new_file().rest(hours=5).discharge(10, hours=1, volts=(3.6, 3))
    assert (
        judged("Rest for 1 h\nRest for 2 h\nDischarge at 1C until 3 V", file.build(without=without)).verdict
        == "measured"
    )


def test_an_opening_rest_before_a_question_is_the_first_hour():
    text = 'Rest for 1 h as opening\nAsk "Ready?"\nDischarge at 1C until 3 V\nResult rest_v = opening.end_voltage_v'
    file = new_file().rest(hours=1.1, volts=3.7).rest(hours=5, volts=3.6).discharge(10, hours=1, volts=(3.6, 3))
    assert judged(text, file).results["rest_v"] == pytest.approx(3.7)


@BOTH_LAYOUTS
@pytest.mark.parametrize(("name", "verdict"), [("", "measured"), (" as full", "invalid")])
def test_a_pause_that_is_logged_as_a_rest_spoils_only_a_named_step(without, name, verdict):
    file = new_file().charge(5, hours=1, volts=(3.5, 3.9)).rest(seconds=120, volts=3.85)
    file.charge(5, hours=1, volts=(3.9, 4.2)).rest(seconds=600, volts=4.15)
    evaluation = judged(f"Charge at C/2 until 4.2 V{name}\nRest for 10 min", file.build(without=without))
    assert evaluation.verdict == verdict
    assert [check.text[:8] for check in evaluation.checks if check.status != "met"] == ["Pause in"]


def test_a_chamber_temperature_beyond_the_limits_trips_before_it_is_set():
    recording = simulated("Rest for 1 min\nSet the chamber to 84 °C\nRest for 1 h")
    assert "84 °C is outside the limits" in recording.warnings[0]
    assert recording.rows().columns[AMBIENT].max() < 26


def test_a_hold_is_kept_below_the_chemistrys_ceiling_like_a_charge():
    procedure, parameters = compiled(
        "Hold at 2.84 V for 2 h", chemistry="lead-acid", min_voltage_v=None, max_voltage_v=None
    )
    with pytest.raises(InputError, match="above the battery's highest"):
        walk(procedure.plan(parameters))


def test_a_parameter_cannot_take_a_name_that_the_program_uses():
    with pytest.raises(InputError, match="NEEDED"):
        compiled("Parameter NEEDED = 2\nDischarge at NEEDED A for 5 s")
