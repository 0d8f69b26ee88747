"""Readings that cannot be believed, in the capacity test of a 100 Ah cell: 5 h at 20 A, a row a minute."""

import numpy as np
import pytest

from procedures.history import History
from procedures.history.segments import BLOCK_ROWS
from procedures.iec60254_1.capacity import PROCEDURE
from procedures.recording import CURRENT, PAUSED, STEP_COUNT, STEP_TIME, TIME, VOLTAGE, Recording, Samples
from tests.procedures.builders import Builder, checks_with
from tests.procedures.iec60254_1.support import five_hour_cycle

PROBE = "probe_1_c"
FIRST, MIDDLE = 56, 206  # the rows of the discharge, after 48 of the charge and 8 of the rest


def columns_of(**discharge):
    return dict(five_hour_cycle(Builder(temperature_c=30), 100, **discharge).rest(hours=1).samples().columns)


def evaluate(columns, **settings):
    parameters = PROCEDURE.parameters.parse({"nominal_capacity_ah": 100, **settings})
    return PROCEDURE.evaluate(Recording.from_samples(Samples(columns)), parameters)


@pytest.mark.parametrize(("rows", "volts"), [(1, 0), (1, 1.69), (1, 9.99), (3, 0), (8, 0), (8, 1.5)])
def test_a_voltage_that_leaps_away_and_back_is_left_out_with_a_note(rows, volts):
    columns = columns_of()
    columns[VOLTAGE][MIDDLE : MIDDLE + rows] = volts

    evaluation = evaluate(columns)

    assert (evaluation.verdict, evaluation.results["capacity_ah"]) == ("pass", pytest.approx(100))
    assert f"contradict were left out: {rows}, the first at 59460 s." in evaluation.notes[-1]


@pytest.mark.parametrize("apart", [2, 3, 12])
def test_the_rows_between_two_dropouts_stay(apart):
    columns = columns_of()
    columns[VOLTAGE][[MIDDLE, MIDDLE + apart]] = 0

    assert len(History(Recording.from_samples(Samples(columns)), 100).recording) == len(columns[TIME]) - 2


def test_a_shallow_dip_to_the_cut_off_withholds_the_verdict():
    columns = columns_of()
    columns[VOLTAGE][MIDDLE + 75 : MIDDLE + 79] = 1.69  # from 1.787 V

    evaluation = evaluate(columns)

    assert evaluation.verdict == "invalid"
    assert ("5.2.4", "The voltage stays down at the end of the discharge") in checks_with(evaluation, "violated")


def test_a_lone_current_of_zero_that_the_voltage_ignores_is_left_out():
    columns = columns_of()
    columns[CURRENT][MIDDLE] = 0
    assert evaluate(columns).results["capacity_ah"] == pytest.approx(100)

    columns[VOLTAGE][MIDDLE] += 0.1  # now the load was really off
    assert evaluate(columns).verdict == "invalid"


@pytest.mark.parametrize("celsius", [0, 85])
def test_a_lone_wild_temperature_is_not_taken_for_t0(celsius):
    columns = columns_of()
    columns[PROBE][FIRST - 1] = celsius

    evaluation = evaluate(columns)

    assert (evaluation.verdict, evaluation.results["initial_temperature_c"]) == ("pass", 30)
    assert evaluation.notes[-1].startswith("Readings of probe_1_c that those on both sides contradict")


def test_a_dropout_on_the_edge_of_a_block_is_found_once():
    columns = columns_of(period_s=0.5)
    columns[VOLTAGE][BLOCK_ROWS - 3 : BLOCK_ROWS + 3] = 0

    assert "left out: 6," in evaluate(columns).notes[-1]


@pytest.mark.parametrize(("row", "clause"), [(MIDDLE, "5.2.4"), (FIRST - 3, "5.2.3")])
def test_a_cycler_that_stood_still_for_40_hours_makes_the_test_invalid(row, clause):
    columns = columns_of()
    columns[TIME][row:] += 40 * 3600
    columns[PAUSED] = np.where(np.arange(len(columns[TIME])) == row, 40 * 3600.0, 0)

    evaluation = evaluate(columns)

    assert evaluation.verdict == "invalid" and clause in dict(checks_with(evaluation, "violated"))
    assert any(note.startswith("The cycler stood still: 40 h") for note in evaluation.notes)


@pytest.mark.parametrize("volts_a_digit", [0.001, 0.01, 0.05])
def test_a_coarse_meter_is_not_called_frozen(volts_a_digit):
    columns = columns_of()
    columns[VOLTAGE] = np.ceil(columns[VOLTAGE] / volts_a_digit - 1e-6) * volts_a_digit

    evaluation = evaluate(columns)

    assert (evaluation.verdict, checks_with(evaluation, "unverified")) == ("pass", [])


def test_a_frozen_voltage_that_hides_the_cut_off_withholds_the_verdict():
    columns = columns_of()
    columns[VOLTAGE][MIDDLE : FIRST + 299] = columns[VOLTAGE][MIDDLE]

    assert checks_with(evaluate(columns), "violated") == [
        ("5.2.4", "The voltage reading follows the battery in the discharge")
    ]


def test_from_s_and_to_s_choose_one_of_two_tests():
    builder = five_hour_cycle(five_hour_cycle(Builder(temperature_c=30), 80), 105)
    columns, between_s = dict(builder.samples(without=(STEP_COUNT, STEP_TIME)).columns), 18 * 3600

    first, second = evaluate(columns, to_s=between_s), evaluate(columns, from_s=between_s)

    assert (first.verdict, first.results["cycle_capacities_ah"]) == ("fail", pytest.approx([80]))
    assert (second.verdict, second.results["cycle_capacities_ah"]) == ("pass", pytest.approx([105]))
    assert second.notes[0].startswith("Only the stretch from 64800 s to 134100 s was evaluated")
