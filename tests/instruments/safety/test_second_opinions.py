"""Comparing meters, and noticing a frozen probe, without accusing sound or coarse equipment."""

from random import Random

import pytest

from instruments.safety.meters import MeterComparison
from instruments.safety.probes import ProbeWatch


def first_doubt(terminal_v, cells_v, current_a, scan_s=5, seconds=1800):
    """Each argument is a function of the time. Returns when the comparison first objects, and why."""
    comparison = MeterComparison("the cells add up to", 6)
    for time_s in range(seconds):
        if doubt := comparison.doubt(terminal_v(time_s), cells_v(time_s - time_s % scan_s), current_a(time_s), 1.0):
            return time_s, doubt
        if comparison.other_is_frozen():
            return time_s, "cells"
    return None


def falling_v(time_s):
    return 12.4 - 0.001 * time_s


def pulsed_a(time_s):
    return (-200, 0, 100)[time_s // 7 % 3]


@pytest.mark.parametrize("scan_s", [1, 5, 30])
@pytest.mark.parametrize(
    ("terminal_v", "cells_v", "current_a"),
    [
        (lambda t: round(falling_v(t), 1), falling_v, lambda t: -100),  # a meter with steps of 0.1 V
        (falling_v, lambda t: round(falling_v(t), 1), lambda t: -100),
        (lambda t: falling_v(t) - 0.8, falling_v, lambda t: -100),  # 8 mΩ of leads
        (lambda t: 14.4, lambda t: 14.0 + 0.0002 * t, lambda t: 40 * 0.998**t),  # constant voltage
        (lambda t: 12.4 + 0.008 * pulsed_a(t), lambda t: 12.4 + 0.007 * pulsed_a(t) + t * 1e-6, pulsed_a),
    ],
)
def test_sound_meters_are_not_accused(terminal_v, cells_v, current_a, scan_s):
    assert first_doubt(terminal_v, cells_v, current_a, scan_s) is None


def test_terminals_that_freeze_are_noticed_once_the_cells_have_moved_by_5_mv_each():
    time_s, doubt = first_doubt(lambda t: round(falling_v(min(t, 100)), 3), falling_v, lambda t: -100)
    assert "frozen" in doubt and 130 < time_s <= 150


def test_a_sense_lead_that_reads_3_percent_high_is_noticed_in_three_scans():
    time_s, doubt = first_doubt(lambda t: falling_v(t) * (1.03 if t > 100 else 1), falling_v, lambda t: -100)
    assert "sense lead" in doubt and time_s <= 125


def test_cells_that_freeze_are_noticed():
    assert first_doubt(falling_v, lambda t: falling_v(min(t, 100)), lambda t: -100)[1] == "cells"


def first_frozen_s(probe_c, air_c, seconds=86_400):
    watch = ProbeWatch(1)
    return next((t for t in range(0, seconds, 10) if watch.frozen((probe_c(t),), air_c(t), 10.0)), None)


@pytest.mark.parametrize("decimals", [0, 1, 2])
def test_a_coarse_probe_may_stand_still_all_day_in_steady_air(decimals):
    assert first_frozen_s(lambda t: round(25.123, decimals), lambda t: 24.0) is None


def test_a_fine_probe_that_flickers_is_sound_and_one_that_stops_is_not():
    random = Random(1)
    assert first_frozen_s(lambda t: round(random.gauss(25, 0.003), 3), lambda t: 25.0) is None
    assert first_frozen_s(lambda t: 25.101 if t >= 1000 else 25.0 + t % 70 / 1e4, lambda t: 25.0) == 1120


def test_a_coarse_probe_is_frozen_if_it_ignores_20_k_warmer_air_for_half_an_hour():
    assert first_frozen_s(lambda t: 25.0, lambda t: 45.0 if t else 25.0) == pytest.approx(1800, abs=20)
    assert first_frozen_s(lambda t: round(45 - 20 * 0.5 ** (t / 36_000)), lambda t: 45.0 if t else 25.0) is None
