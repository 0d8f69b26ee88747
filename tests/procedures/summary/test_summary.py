"""Steps, cycles and pulses of recordings whose totals are worked out by hand."""

import numpy as np
import pytest
from pytest import approx

from procedures.recording import CHARGE_COUNTER, CURRENT, DISCHARGE_COUNTER, STEP_COUNT, STEP_TIME, Recording, Samples
from procedures.summary import history_of, summarise
from tests.procedures.builders import Builder


def summary_of(recording):
    return summarise(history_of(recording))


def kinds(summary):
    return [step["kind"] for step in summary.steps]


def cycled(scale=1.0):
    builder = Builder(period_s=10, rest_volts=3.6).discharge(scale, hours=1, volts=3.3).rest(hours=1)
    for hours in (4.5, 3.6):
        builder.charge(2 * scale, hours=2, volts=4.0).charge(scale, hours=1, volts=4.2).rest(hours=1)
        builder.discharge(scale, hours=hours, volts=3.5).rest(hours=1)
    return builder


@pytest.mark.parametrize("scale", [1e-4, 1, 300], ids=["coin cell", "cell", "traction battery"])
@pytest.mark.parametrize("without", [(), (STEP_COUNT, STEP_TIME)])
def test_cycles_have_their_totals_and_efficiencies_at_any_size(scale, without):
    summary = summary_of(cycled(scale).build(without=without, chunk_rows=999))
    assert kinds(summary) == ["discharge", "rest", *["charge", "rest", "discharge", "rest"] * 2]
    first, second, third = summary.cycles
    assert (first["discharge_ah"], first["coulombic_efficiency_pct"]) == (approx(scale, rel=0.003), None)
    assert (second["charge_ah"], second["charge_wh"]) == approx((5 * scale, 20.2 * scale))
    assert (second["discharge_ah"], second["discharge_wh"]) == approx((4.5 * scale, 15.75 * scale))
    assert (second["coulombic_efficiency_pct"], second["energy_efficiency_pct"]) == approx((90, 1575 / 20.2))
    assert third["retention_pct"] == approx(80)
    assert [(c["first_step"], c["last_step"]) for c in summary.cycles] == [(1, 2), (3, 6), (7, 10)]
    assert (summary.steps[2]["start_voltage_v"], summary.steps[2]["end_voltage_v"]) == (4.0, 4.2)


def test_a_plans_steps_stay_apart_and_make_the_same_cycles():
    summary = summary_of(cycled().build(labelled=True))
    assert kinds(summary)[2:5] == ["charge", "charge", "rest"]
    assert [cycle["discharge_ah"] for cycle in summary.cycles] == approx([1, 4.5, 3.6])


def test_a_sensors_offset_and_noise_at_rest_make_no_step_and_no_charge():
    columns = dict(cycled().samples(without=(STEP_COUNT, STEP_TIME)).columns)
    columns[CURRENT] = columns[CURRENT] + 0.003 + np.random.default_rng(1).normal(0, 0.002, len(columns[CURRENT]))
    summary = summary_of(Recording.from_samples(Samples(columns)))
    assert len(summary.steps) == 10
    assert {step["charge_ah"] for step in summary.steps if step["kind"] == "rest"} == {0}


def test_the_charge_pulses_of_a_profile_begin_no_cycle_and_are_no_pulses():
    builder = Builder(period_s=1, rest_volts=3.7).charge(5, hours=1, volts=4.1).rest(seconds=600)
    for _ in range(30):
        builder.discharge(36, seconds=10, volts=3.4).discharge(9, seconds=20, volts=3.6).charge(
            18, seconds=5, volts=3.9
        )
        builder.rest(seconds=25)
    summary = summary_of(builder.build())
    assert kinds(summary) == ["charge", "rest", "profile", "rest"]
    assert (summary.steps[2]["discharge_ah"], summary.steps[2]["charge_ah"]) == approx((4.5, 0.75))
    assert (len(summary.cycles), summary.pulses) == (1, [])


def test_a_pulse_is_a_load_of_at_most_a_minute_after_a_rest():
    builder = Builder(period_s=1, rest_volts=3.7).rest(seconds=60)
    for _ in range(4):
        builder.discharge(20, seconds=10, volts=(3.6, 3.5)).rest(seconds=40).charge(10, seconds=10, volts=3.82)
        builder.rest(seconds=40)
    builder.rest(seconds=600).discharge(5, seconds=60, volts=3.6).rest(seconds=600)
    builder.discharge(5, seconds=62, volts=3.6).rest(seconds=600).discharge(5, seconds=3, volts=3.6)  # the file ends
    summary = summary_of(builder.build())
    assert [pulse["resistance_ohm"] for pulse in summary.pulses] == approx([0.01, 0.012] * 4 + [0.02])
    assert [summary.pulses[0][key] for key in ("start_s", "duration_s", "current_a")] == [60, 10, -20]
    assert len(summary.cycles) == 1


def test_a_hole_under_load_is_in_no_total_unless_the_voltage_went_on():
    for after_v, expected_ah in ((3.8, 2), (3.6, 3)):
        builder = Builder(period_s=10).discharge(1, hours=1, volts=(4.0, 3.8)).gap(hours=1)
        builder.discharge(1, hours=1, volts=(after_v, after_v - 0.2), same_step=True)
        summary = summary_of(builder.build())
        assert summary.steps[0]["discharge_ah"] == approx(expected_ah, rel=0.005)
        assert bool(summary.notes) == (expected_ah == 2)


def test_the_counters_decide_where_the_log_shows_only_the_pulses_of_a_pulsed_load():
    samples = Builder(period_s=10).rest(hours=1).discharge(3, hours=1, volts=(2.0, 1.8)).samples()
    counters = {CHARGE_COUNTER: 0 * samples.time_s, DISCHARGE_COUNTER: np.maximum(samples.time_s / 3600 - 1, 0)}
    summary = summary_of(Recording.from_samples(Samples({**samples.columns, **counters})))
    assert summary.steps[1]["discharge_ah"] == approx(1)
    assert "follow the counters" in summary.notes[0]


def test_an_empty_recording_and_a_single_row_are_no_error():
    assert summary_of(Recording([])).cycles == []
    assert kinds(summary_of(Builder().rest(seconds=1).build())) == ["rest"]
