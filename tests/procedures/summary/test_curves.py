import numpy as np
import pytest
from pytest import approx

from procedures.errors import InputError
from procedures.recording import VOLTAGE, Recording, Samples
from procedures.summary import history_of, summarise
from procedures.summary.charts import Plotted, trend_charts
from procedures.summary.curves import chosen_cycles, curves_of
from tests.procedures.builders import Builder


def plateau_v(seconds):
    """At 1 A: 1 Ah from 3.0 to 3.5 V, 2 Ah up to 3.6 V, and 1 Ah up to 4.1 V. That is 2, 20 and 2 Ah/V."""
    return np.interp(seconds / 3600, [0, 1, 3, 4], [3.0, 3.5, 3.6, 4.1])


@pytest.mark.parametrize("noise_v", [0, 0.001])
def test_the_derivatives_show_the_plateau_and_not_the_voltage_hold(noise_v):
    builder = Builder(period_s=5).charge(1, hours=4, volts=plateau_v).charge((1, 0.05), hours=1, volts=4.1)
    columns = dict(builder.rest(hours=1, volts=4.1).discharge(1, hours=4, volts=(4.0, 3.0)).samples().columns)
    columns[VOLTAGE] = (columns[VOLTAGE] + np.random.default_rng(2).normal(0, noise_v, len(columns[VOLTAGE]))).round(3)
    columns[VOLTAGE][1000] = 0  # a dropout
    recording = Recording.from_samples(Samples(columns))
    charge, discharge = curves_of(recording, summarise(history_of(recording)), [1])
    assert np.interp([3.25, 3.55, 3.85], *charge.dq_dv) == approx([2, 20, 2], rel=0.05)
    assert charge.dq_dv[1].max() < 22 and charge.dq_dv[0][0] > 2.99
    assert np.interp([0.5, 2], *charge.dv_dq) == approx([0.5, 0.05], rel=0.06)
    assert charge.voltage[0][-1] == approx(4.525, rel=0.002)
    assert (np.median(discharge.dq_dv[1]), np.median(discharge.dv_dq[1])) == approx((-4, -0.25), rel=0.02)


def many(count=30):
    builder = Builder(period_s=600)
    for _ in range(count):
        builder.charge(1, hours=2).discharge(1, hours=2)
    return builder


def test_cycles_are_chosen_by_number_range_or_spread():
    summary = summarise(history_of(many().build()))
    assert chosen_cycles("2, 12-10 last", summary) == [2, 10, 11, 12, 30]
    assert chosen_cycles("", summary) == [1, 8, 15, 23, 30]
    for text, fault in (
        ("31", "no cycle 31"),
        ("0", "no cycle 0"),
        ("1-30", "at most 20"),
        ("a", "Give"),
        ("-1", "Give"),
    ):
        with pytest.raises(InputError, match=fault):
            chosen_cycles(text, summary)


def test_a_discharge_under_way_is_not_drawn_as_fade():
    summary = summarise(history_of(many(3).charge(1, hours=2).discharge(1, hours=1).build()))
    fade = trend_charts([Plotted("cell", summary, [])])[0]
    assert (fade["lines"][0]["x"], fade["lines"][0]["y"]) == ([1, 2, 3], approx([2, 2, 2]))
