"""Texts against recordings whose figures can be worked out by hand."""

import numpy as np
import pytest

from procedures.recording import PAUSED, STEP_COUNT, STEP_TIME, TIME, Recording, Samples
from procedures.terms import Terms, judge
from tests.procedures.builders import checks_with
from tests.procedures.written.support import CELL, judged, new_file, violated

CYCLES = """
    Repeat 2 times:
        Charge at C/2 until 4.2 V
        Hold at 4.2 V until C/20 as taper
        Rest for 30 minutes
        Discharge at 1C until 3 V as check
    Result capacities_ah = check.discharge_ah
    Result energy_wh = last(check.discharge_wh)
    Require capacities_ah >= 9
"""
BOTH_LAYOUTS = pytest.mark.parametrize("without", [(), (STEP_COUNT, STEP_TIME)])


def cycle(file, hours=1.0, *, charge_a=5, top_v=4.2, end_a=0.5, rest_s=1800, amps=10, end_v=3.0):
    file.charge(charge_a, hours=1.5, volts=(3.5, top_v)).charge((charge_a, end_a), hours=0.5, volts=top_v)
    return file.rest(seconds=rest_s, volts=4.15).discharge(amps, hours=hours, volts=(4.0, end_v))


def two(second_h=0.95, **mistake):
    return cycle(cycle(new_file()), second_h, **mistake)


@BOTH_LAYOUTS
@pytest.mark.parametrize(("second_h", "verdict"), [(0.9, "pass"), (0.85, "fail")])
def test_the_require_lines_give_the_verdict(second_h, verdict, without):
    evaluation = judged(CYCLES, two(second_h).build(without=without))
    assert (evaluation.verdict, checks_with(evaluation, "unverified")) == (verdict, [])
    assert evaluation.results["capacities_ah"] == pytest.approx([10, 10 * second_h])
    assert evaluation.results["energy_wh"] == pytest.approx(35 * second_h, rel=1e-4)


@BOTH_LAYOUTS
@pytest.mark.parametrize(
    ("mistake", "line"),
    [
        ({"charge_a": 5.1}, 2),
        ({"top_v": 4.15}, 2),
        ({"top_v": 4.25}, 3),
        ({"end_a": 0.7}, 3),
        ({"end_a": 0.3}, 3),
        ({"rest_s": 1750}, 4),
        ({"rest_s": 1850}, 4),
        ({"amps": 10.15}, 5),
        ({"end_v": 3.05}, 5),
        ({"end_v": 2.95}, 5),
    ],
)
def test_a_departure_from_the_text_is_invalid_and_names_its_line(mistake, line, without):
    evaluation = judged(CYCLES, two(**mistake).rest(hours=1).build(without=without))
    assert (evaluation.verdict, violated(evaluation)[0][0]) == ("invalid", f"Line {line}")


@BOTH_LAYOUTS
@pytest.mark.parametrize(
    "slip", [{"amps": 10.08}, {"rest_s": 1815}, {"rest_s": 1785}, {"end_v": 3.01}, {"top_v": 4.19}]
)
def test_a_slip_inside_the_tolerances_passes(slip, without):
    assert judged(CYCLES, two(**slip).rest(hours=1).build(without=without)).verdict == "pass"


def test_the_text_can_state_its_own_tolerances():
    assert judged(f"    Tolerance current = 3 %{CYCLES}", two(amps=10.25)).verdict == "pass"
    assert judged(f"    Tolerance current = 0.2 %{CYCLES}", two(amps=10.08)).verdict == "invalid"


def test_rest_before_and_after_does_not_count_but_any_other_current_does():
    assert judged(CYCLES, cycle(cycle(new_file().rest(hours=5))).rest(hours=9)).verdict == "pass"
    extra = cycle(two())
    assert violated(judged(CYCLES, extra)) == [("Line 5", "The recording follows the text at")]
    assert judged(CYCLES, extra, to_s=6.95 * 3600).verdict == "pass"


@BOTH_LAYOUTS
def test_a_recording_that_stops_early_is_incomplete(without):
    samples = two().samples(without=without)
    for rows in range(0, len(samples) - 10, 37):
        assert judged(CYCLES, Recording.from_samples(samples[:rows])).verdict == "incomplete", rows


def test_a_cycler_that_logs_no_rests_still_shows_their_length():
    def file(rest_s):
        samples = two(rest_s=rest_s).samples()
        return Recording.from_samples(samples[samples.current_a != 0])

    assert [judged(CYCLES, file(rest_s)).verdict for rest_s in (1800, 900)] == ["pass", "invalid"]


def test_a_pause_spoils_a_named_step():
    columns = dict(two().samples().columns)
    columns[TIME][-100:] += 3600
    columns[PAUSED] = np.where(columns[TIME] == columns[TIME][-100], 3600.0, 0)
    assert violated(judged(CYCLES, Recording.from_samples(Samples(columns)))) == [("Line 5", "Pause in")]


@pytest.mark.parametrize(("away_s", "verdict"), [(20, "measured"), (600, "invalid")])
def test_a_step_that_a_rig_resumed_counts_without_the_time_away(away_s, verdict):
    tags = {"number": 1, "line": 1}
    file = new_file().discharge(10, hours=0.5, volts=(4, 3.5), role="discharge", tags=tags, interrupted=True)
    file.gap(seconds=away_s).discharge(10, hours=0.5, volts=(3.5, 3), role="discharge", tags=tags)
    recording = file.rest(seconds=1, tags={"number": 0}).build(labelled=True)
    evaluation = judged("Discharge at 1C for 1 h as x\nResult x_ah = x.discharge_ah", recording)
    assert (evaluation.verdict, evaluation.results["x_ah"]) == (verdict, pytest.approx(10))


def test_labels_do_not_vouch_for_what_was_measured():
    recording = new_file().discharge(9, hours=1, volts=(4, 3), tags={"number": 1, "line": 1}).build(labelled=True)
    assert violated(judged("Discharge at 1C for 1 h", recording)) == [("Line 1", "Current in")]


@BOTH_LAYOUTS
def test_every_figure_of_a_step(without):
    figures = {
        "duration_s": 1800,
        "charge_ah": 0,
        "discharge_ah": 2,
        "charge_wh": 0,
        "discharge_wh": 7.5,
        "mean_voltage_v": 3.75,
        "end_voltage_v": 3.5,
        "end_current_a": -4,
        "min_voltage_v": 3.5,
        "max_voltage_v": 4 - 0.5 / 180,
        "max_temperature_c": 31,
    }
    text = "Rest for 1 min\nDischarge at 4 A until 3.5 V as x\nDischarge at 4 A until 3 V\n"
    file = new_file().rest(seconds=60).discharge(4, hours=1, volts=(4, 3), probe_c=(25, 37)).build(without=without)
    evaluation = judged(text + "".join(f"Result {key} = x.{key}\n" for key in figures), file)
    assert (evaluation.verdict, evaluation.results) == ("measured", pytest.approx(figures, rel=1e-4))


def test_lists_work_item_by_item_and_functions_reduce_them():
    text = CYCLES + "".join(
        f"    Result {name}_of = {name}(2 * check.discharge_ah - 1)\n"
        for name in ("first", "last", "min", "max", "mean", "sum", "count")
    )
    assert list(judged(text, two()).results.values())[2:] == pytest.approx([19, 18, 18, 19, 18.5, 37, 2])


@pytest.mark.parametrize(("value", "why"), [("1 / check.charge_ah", "divides by zero"), ("mass_kg", "set mass_kg")])
def test_a_requirement_that_cannot_be_worked_out_withholds_the_verdict(value, why):
    evaluation = judged(f'{CYCLES}    Ask "Mass" as mass_kg\n    Require {value} > 0', two().rest(seconds=60))
    assert evaluation.verdict == "incomplete" and why in evaluation.checks[-1].measured


def test_a_typed_reading_can_be_stated_for_a_file():
    text = f'    Ask "Mass" as mass_kg{CYCLES}    Result density_wh_kg = energy_wh / mass_kg'
    evaluation = judged(text, two(1), mass_kg=0.25)
    assert (evaluation.verdict, evaluation.results["density_wh_kg"]) == ("pass", pytest.approx(140, rel=1e-4))


def test_a_step_whose_end_was_at_hand_may_leave_no_row():
    text = "Charge at 1C until 4.2 V\nRest for 10 min\nDischarge at 1C until 3 V"
    for rest_v, verdict in ((4.18, "measured"), (3.7, "invalid")):
        assert (
            judged(text, new_file().rest(seconds=600, volts=rest_v).discharge(10, hours=1, volts=(4, 3))).verdict
            == verdict
        )


@pytest.mark.parametrize(("chamber_c", "verdict"), [(1.5, "measured"), (4, "invalid")])
def test_the_chamber_is_judged_from_the_end_of_the_wait(chamber_c, verdict):
    text = "Set the chamber to 0 °C\nWait for the temperature\nRest for 1 h\nDischarge at 1C until 3 V"
    file = new_file(temperature_c=1).rest(hours=2, probe_c=(25, 1)).rest(hours=1)
    assert judged(text, file.discharge(10, hours=1, volts=(4, 3), ambient_c=chamber_c)).verdict == verdict


@BOTH_LAYOUTS
@pytest.mark.parametrize(
    ("peak_a", "rest_s", "verdict"), [(20, 10, "measured"), (21, 10, "invalid"), (20, 15, "invalid")]
)
def test_a_profile_is_followed_level_by_level(peak_a, rest_s, verdict, without):
    text = 'Rest for 1 min\nFollow "p" for 10 min as x\nRest for 1 min\nResult net_ah = x.discharge_ah - x.charge_ah\n'
    file = new_file(period_s=1).rest(seconds=60)
    for _ in range(10):
        file.rest(seconds=rest_s).hold(-peak_a, seconds=20, volts=3.5).hold(4, seconds=10, volts=3.8).rest(seconds=20)
    table = 'Profile "p":\n  duration_s, current_a\n  10, 0\n  20, -20\n  10, 4\n  20, 0'
    evaluation = judged(text + table, file.rest(seconds=60).build(without=without))
    assert evaluation.verdict == verdict
    assert verdict == "invalid" or evaluation.results["net_ah"] == pytest.approx(1)


LIFE = """
    Repeat 100 times:
        Charge at 1C for 1 h
        Discharge at 1C for 30 min
        Every 2 cycles:
            Discharge at C/2 until 3 V as check
    End of life when check.discharge_ah < 4
    Require endurance_cycles >= 4
"""


@pytest.mark.parametrize(
    ("checks_ah", "verdict", "endurance", "basis"),
    [
        ([5, 4.5, 3.5], "pass", 4, "end of life"),
        ([5, 3.5], "fail", 2, "end of life"),
        ([5, 4.5], "incomplete", 4, "at least"),
    ],
)
def test_a_life_test_ends_at_its_line(checks_ah, verdict, endurance, basis):
    file = new_file(period_s=60)
    for check_ah in checks_ah:
        for _ in range(2):
            file.charge(10, hours=1, volts=(3.5, 4.1)).discharge(10, hours=0.5, volts=(4, 3.6))
        file.discharge(5, hours=check_ah / 5, volts=(3.7, 3))
    evaluation = judged(LIFE, file)
    assert (evaluation.verdict, *list(evaluation.results.values())[:2]) == (verdict, endurance, basis)
    assert (evaluation.life.check_ages, evaluation.life.check_values) == (
        [2, 4, 6][: len(checks_ah)],
        pytest.approx(checks_ah),
    )
    assert (evaluation.life.end_of_life_value, evaluation.life.next_check_age) == (
        4,
        6 if basis == "at least" else None,
    )


METER = {"name": "M", "current_reading_pct": 0.3, "voltage_range_pct": 0.01, "voltage_range_v": 10}


def under_terms(text, file, **terms):
    written = {"text": text, "revision": 1}
    return judge(
        file.build(), Terms(procedure="lab-1-r1", parameters=CELL, instruments=[METER], written=written, **terms)
    )


def test_the_uncertainty_follows_the_arithmetic_of_each_result():
    text = "Rest for 1 min as a\nDischarge at 1C for 10 s as b\nResult b_ah = b.discharge_ah\n"
    text += "Result r_ohm = (a.end_voltage_v - b.end_voltage_v) / 10"
    document = under_terms(text, new_file(period_s=1).rest(seconds=60).discharge(10, seconds=10, volts=3.6))
    # Charge: 0.3 % and the clock's 0.01 %. Resistance: 0.3 %, and twice 1 mV in 100 mV.
    expected_pct = [2 * np.hypot(0.3, 0.01) / 3**0.5, 2 * np.sqrt(0.3**2 + 1 + 1) / 3**0.5]
    assert [each["expanded_pct"] for each in document["uncertainty"]] == pytest.approx(expected_pct)


@pytest.mark.parametrize(("least_ah", "verdict"), [(9.9, "pass"), (9.99, "incomplete"), (10.01, "fail")])
def test_a_guard_band_and_a_customers_limit_apply_to_a_text(least_ah, verdict):
    text, file = (
        "Discharge at 1C for 1 h as x\nResult x_ah = x.discharge_ah",
        new_file().discharge(10, hours=1, volts=(4, 3)),
    )
    limit = {"procedure": "lab-1-r1", "result": "x_ah", "minimum": least_ah}
    assert under_terms(f"{text}\nRequire x_ah >= {least_ah}", file, decision_rule="guard-band")["verdict"] == verdict
    assert under_terms(text, file, decision_rule="guard-band", customer_limits=[limit])["verdict"] == verdict
