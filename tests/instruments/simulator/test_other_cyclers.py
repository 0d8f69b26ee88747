"""Each procedure's simulated test, logged again as other makers' cyclers would log it.

LABSYS_TEST_SEEDS=1-60 tries more logging habits than the default.
"""

import os
from functools import cache
from random import Random

import numpy as np
import pytest
from pytest import approx

from instruments.simulator import simulate
from procedures.catalogue import PROCEDURES
from procedures.checks import Verdict
from procedures.errors import InputError
from tests.instruments.simulator import mistakes
from tests.instruments.simulator.other_cyclers import Habits, bare, logged_again, one_after_another
from tests.instruments.simulator.simulated import DRIVEN, arranged, undisturbed

FIRST_SEED, LAST_SEED = map(int, os.environ.get("LABSYS_TEST_SEEDS", "1-3").split("-"))
SEEDS = range(FIRST_SEED, LAST_SEED + 1)


def judged_as_a_file(key, recording):
    procedure, parameters, _ = arranged(key)
    return procedure.evaluate(recording, parameters.model_copy(update={"conditions": "all"}))


def habits_for(key, seed):
    return Habits.drawn(Random(f"{key} {seed}"), longest_period_s=30 if "efficiency" in key else 120)


def as_another_cycler(key, recording, seed):
    return logged_again(recording, habits_for(key, seed), arranged(key)[1].scale_ah, seed)


def assert_same_answer(found, driven, share, but=()):
    assert found.verdict is driven.verdict, [check for check in found.checks if check.status == "violated"]
    for key, value in driven.results.items():
        if key in but:
            continue
        if isinstance(value, str) or key.endswith(("_count", "_cycles")):
            assert found.results[key] == value, key
        else:
            kelvin = 0.5 if key.endswith("_c") else 0
            assert np.ravel(found.results[key]) == approx(np.ravel(value), rel=share, abs=kelvin or 1e-9), key


@pytest.mark.parametrize("key", DRIVEN)
def test_time_voltage_current_and_temperatures_alone_give_the_same_answer(key):
    recording, driven = undisturbed(key)

    assert_same_answer(judged_as_a_file(key, bare(recording)), driven, share=0.002)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("key", DRIVEN)
def test_another_cyclers_log_gives_the_same_answer(key, seed):
    recording, driven = undisturbed(key)

    found = judged_as_a_file(key, as_another_cycler(key, recording, seed))

    # Noise and a slow log cost a little; a resistance is a small difference of two noisy voltages.
    assert_same_answer(found, driven, share=0.03 if key.endswith(("peak-power", "current-voltage")) else 0.012)


@cache
def another_test(key, other):
    """Another procedure's simulated test, on the same battery."""
    _, parameters, options = arranged(key)
    procedure = PROCEDURES[other]
    given = procedure.parameters.values_from(parameters.ratings(), {})
    return simulate(procedure, procedure.parameters.parse({**procedure.example(given), **given}), options)


LITHIUM = "iec62660-1-"
# Each test, with the one before it and the one after it in the file.
NEIGHBOURS = {
    "iec60254-1-capacity": ("iec60254-1-high-rate", "iec60254-1-charge-retention"),
    "iec60254-1-charge-retention": ("iec60254-1-capacity", "iec60254-1-high-rate"),
    "iec60254-1-high-rate": ("iec60254-1-charge-retention", "iec60254-1-capacity"),
    "iec60254-1-endurance": ("iec60254-1-high-rate", "iec60254-1-high-rate"),
    "iec61982-1-capacity": ("iec61982-1-peak-power", "iec61982-1-available-energy"),
    "iec61982-1-available-energy": ("iec61982-1-peak-power", "iec61982-1-capacity"),
    "iec61982-1-peak-power": ("iec61982-1-capacity", "iec61982-1-available-energy"),
    "iec61982-1-application-endurance": ("iec61982-1-capacity", "iec61982-1-capacity"),
    "iec61982-2-conditioning": ("iec61982-2-dynamic-capacity", "iec61982-2-dynamic-capacity"),
    "iec61982-2-dynamic-capacity": ("iec61982-2-conditioning", "iec61982-2-conditioning"),
    "iec61982-2-dynamic-endurance": ("iec61982-2-conditioning", "iec61982-2-conditioning"),
} | {
    LITHIUM + key: (LITHIUM + before, LITHIUM + after)
    for key, before, after in [
        ("capacity", "efficiency-fast-charge", "efficiency-hev"),
        ("energy", "dynamic-capacity", "efficiency"),
        ("current-voltage", "capacity", "dynamic-capacity"),
        ("power", "energy", "efficiency"),
        ("dynamic-capacity", "power", "energy"),
        ("efficiency", "capacity", "efficiency-fast-charge"),
        ("efficiency-fast-charge", "efficiency", "energy"),
        ("efficiency-temperature", "capacity", "efficiency"),
        ("efficiency-hev", "energy", "efficiency"),
        ("charge-retention", "power", "efficiency"),
        ("storage-life", "efficiency", "dynamic-capacity"),
        ("cycle-life-bev", "efficiency", "efficiency"),
        ("cycle-life-hev", "efficiency", "efficiency"),
    ]
}


@pytest.mark.parametrize("seed", SEEDS[:1] if len(SEEDS) <= 3 else SEEDS)
@pytest.mark.parametrize("key", DRIVEN)
def test_a_test_is_found_between_two_others(key, seed):
    recording, driven = undisturbed(key)
    before, after = (another_test(key, other) for other in NEIGHBOURS[key])

    found = judged_as_a_file(key, as_another_cycler(key, one_after_another(before, recording, after), seed))

    assert_same_answer(found, driven, share=0.03, but=["waiting_h"])


ANY_STEP = [mistakes.wrong_current, mistakes.wrong_temperature, mistakes.half_charged]
ANY_DISCHARGE = [*ANY_STEP, mistakes.cycler_paused, mistakes.log_stops, mistakes.stopped_early]
AFTER_A_REST = [*ANY_DISCHARGE, mistakes.no_rest]
UNLIMITED = [mistakes.wrong_current, mistakes.half_charged, mistakes.cycler_paused, mistakes.log_stops]
# The role of a step that the result rests on, and the mistakes that its clause forbids there.
FORBIDDEN = {
    "iec60254-1-capacity": ("capacity", AFTER_A_REST),
    "iec60254-1-charge-retention": ("residual", ANY_DISCHARGE),
    "iec60254-1-high-rate": ("high-rate", AFTER_A_REST),
    "iec60254-1-endurance": ("check", AFTER_A_REST),
    "iec61982-1-capacity": ("capacity", AFTER_A_REST),
    "iec61982-1-available-energy": ("available-energy", UNLIMITED),
    "iec61982-1-peak-power": ("peak-power", AFTER_A_REST),
    "iec61982-1-application-endurance": ("initial-energy", UNLIMITED),
    "iec61982-2-conditioning": ("capacity", AFTER_A_REST),
    "iec61982-2-dynamic-capacity": ("dynamic-capacity", AFTER_A_REST),
    "iec61982-2-dynamic-endurance": ("dynamic-capacity", AFTER_A_REST),
} | {
    LITHIUM + key: found
    for key, found in {
        "capacity": ("capacity", AFTER_A_REST),
        "energy": ("capacity", AFTER_A_REST),
        "current-voltage": ("series-pulse", [mistakes.wrong_current, mistakes.half_charged, mistakes.stopped_early]),
        "power": ("pulse", [*ANY_STEP, mistakes.stopped_early]),
        "dynamic-capacity": ("dynamic", AFTER_A_REST),
        "efficiency": ("efficiency", AFTER_A_REST),
        "efficiency-fast-charge": ("efficiency", AFTER_A_REST),
        "efficiency-temperature": ("efficiency", AFTER_A_REST),
        "efficiency-hev": ("series-pulse", [*ANY_STEP, mistakes.stopped_early]),
        "charge-retention": ("retained", AFTER_A_REST),
        "storage-life": ("retained", AFTER_A_REST),
        "cycle-life-bev": ("dynamic", AFTER_A_REST),
        "cycle-life-hev": ("capacity", AFTER_A_REST),
    }.items()
}


@pytest.mark.parametrize("seed", SEEDS[:1] if len(SEEDS) <= 3 else SEEDS)
@pytest.mark.parametrize(
    ("key", "mistake"),
    [(key, mistake) for key in DRIVEN for mistake in FORBIDDEN[key][1]],
    ids=lambda x: getattr(x, "__name__", x),
)
def test_one_broken_condition_in_another_cyclers_log_is_caught(key, mistake, seed):
    procedure, parameters, _ = arranged(key)
    recording, _ = undisturbed(key)
    steps = {count: label.tags for count, label in recording.labels.items() if label.role == FORBIDDEN[key][0]}
    # A file is judged at 25 °C and 50 % SOC unless another condition is set.
    usual = [
        count for count, tags in steps.items() if (tags.get("temperature_c", 25), tags.get("soc_pct", 50)) == (25, 50)
    ]
    spoiled = as_another_cycler(key, mistakes.with_mistake(recording, max(usual or steps), mistake), seed)

    try:
        verdict = procedure.evaluate(spoiled, parameters).verdict
    except InputError as refusal:  # it names what to set
        assert refusal.field in procedure.parameters.model_fields
    else:
        assert verdict in (Verdict.INVALID, Verdict.INCOMPLETE)
