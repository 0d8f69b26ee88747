"""Logs a simulated test again as another maker's cycler would. It uses nothing of the code that reads recordings."""

from dataclasses import dataclass

import numpy as np

from procedures.recording import (
    AMBIENT,
    BMS_STOP,
    CURRENT,
    CYCLER_STATE,
    PAUSED,
    STEP_COUNT,
    STEP_TIME,
    TIME,
    VOLTAGE,
    Recording,
    Samples,
    probe_channels,
)


@dataclass(frozen=True)
class Habits:
    step_columns: tuple[str, ...] = ()
    period_s: float = 0.0  # of long steps under load; 0 keeps every row
    rest_period_s: float = 0.0
    profile_period_s: float = 0.0
    on_change: float = 0.0  # also logs when the voltage has moved by this share
    first_row: float | None = None  # an extra row just after each change, with this share of the change made
    first_row_s: float = 0.01
    noise: float = 0.0  # the greatest error of a current, as a share; a voltage has a tenth of it
    offset: float = 0.0  # what the ammeter reads at rest, as a share of the capacity per hour
    digits: int = 6  # of a voltage
    temperature_period_s: float = 0.0
    ambient: bool = True
    dropouts: int = 0  # rows of 0 V
    starts_at_s: float = 0.0

    @classmethod
    def drawn(cls, random, longest_period_s=120):
        steps = random.choice(
            [(), (STEP_COUNT,), (STEP_TIME,), (STEP_COUNT, STEP_TIME), (STEP_COUNT, STEP_TIME, CYCLER_STATE)]
        )
        return cls(
            step_columns=steps,
            period_s=min(random.choice([0, 10, 30, 120]), longest_period_s),
            rest_period_s=random.choice([0, 300, 600]),
            profile_period_s=random.choice([0, 2, 5, 10]) if STEP_TIME in steps else 0,
            on_change=random.choice([0, 0, 0.001, 0.004]) if STEP_TIME in steps else 0,
            first_row=random.choice([None, 0, 0.4, 1, 1.08]),
            first_row_s=random.choice([0.002, 0.01, 0.1]),
            noise=random.choice([0, 0.001, 0.003]),
            offset=random.choice([0, 0.0004, -0.001, 0.003] + [0.007] * (CYCLER_STATE in steps)),
            digits=random.choice([3, 4, 6]),
            temperature_period_s=random.choice([0, 0, 300]),
            ambient=random.random() < 0.7,
            dropouts=random.choice([0, 0, 3]),
            starts_at_s=random.choice([0, 1234.5]),
        )


def bare(recording):
    """Only time, voltage, current and temperatures."""
    columns = recording.rows().columns
    kept = {TIME, VOLTAGE, CURRENT, AMBIENT, *probe_channels(columns)}
    return Recording.from_samples(Samples({name: column for name, column in columns.items() if name in kept}))


def one_after_another(*recordings):
    """Several simulated tests in one recording, with their labels."""
    parts, labels, end_s, steps = [], {}, 0.0, 0
    for recording in recordings:
        columns = dict(recording.rows().columns)
        columns[TIME], columns[STEP_COUNT] = columns[TIME] + end_s, columns[STEP_COUNT] + steps
        labels |= {count + steps: label for count, label in recording.labels.items()}
        parts.append(Samples(columns))
        end_s, steps = columns[TIME][-1], int(columns[STEP_COUNT][-1])
    return Recording.from_samples(Samples.join(parts), labels)


def logged_again(recording, habits, capacity_ah, seed=0):
    """The recording without its labels, in which each pulse of a profile is a step of its own."""
    random, source = np.random.default_rng(seed), recording.rows().columns
    names = [TIME, VOLTAGE, CURRENT, *probe_channels(source), *[AMBIENT] * habits.ambient, BMS_STOP, PAUSED]
    columns = {name: source[name].copy() for name in names if name in source}
    test_time_s = source[TIME] - np.cumsum(source.get(PAUSED, 0))
    step, start_s, length_s, in_profile, resting = _steps(recording, {**source, TIME: test_time_s}, capacity_ah)
    columns |= {STEP_COUNT: step.astype(float), STEP_TIME: test_time_s - start_s}
    columns[CYCLER_STATE] = np.where(resting, 0, np.sign(np.bincount(step, source[CURRENT]))[step])

    period_s = np.where(resting, habits.rest_period_s, habits.period_s)
    period_s = np.where(in_profile, habits.profile_period_s, np.where(length_s <= 60, 0, period_s))
    due = _changes(np.floor((columns[STEP_TIME] + 1e-6) / np.maximum(period_s, 1e-3))) & ~_changes(step)
    due |= (period_s == 0) | np.append(np.diff(step) != 0, True)
    if PAUSED in columns:  # a cycler logs the rows on both sides of a pause
        due |= (columns[PAUSED] > 0) | np.roll(columns[PAUSED] > 0, -1)
    if habits.on_change:
        due |= _changes(np.floor(np.log(source[VOLTAGE]) / habits.on_change))
    rows = Samples(columns)[due]
    if habits.first_row is not None:
        rows = _with_first_rows(rows, Samples(columns), habits)
    return _as_measured(dict(rows.columns), habits, capacity_ah, random)


def _changes(values):
    return np.append(True, values[1:] != values[:-1])


def _steps(recording, source, capacity_ah):
    """For each row: its step, when that began, its length, and whether it is part of a profile or a rest."""
    counts, current_a, time_s = source[STEP_COUNT].astype(int), source[CURRENT], source[TIME]
    leaps = (
        np.abs(np.diff(current_a))
        > 0.2 * np.maximum(np.abs(current_a[1:]), np.abs(current_a[:-1])) + 0.01 * capacity_ah
    )
    leaps = np.append(False, leaps) & ~_changes(counts)
    charges = [count for count, label in recording.labels.items() if "stage" in label.tags]
    in_profile = (np.bincount(counts, leaps) > 3)[counts] & ~np.isin(counts, charges)
    opens = _changes(counts) | (leaps & in_profile)
    step, firsts = np.cumsum(opens) - 1, np.flatnonzero(opens)
    start_s = np.where(_changes(counts), time_s - source[STEP_TIME], np.roll(time_s, 1))[firsts]
    end_s = time_s[np.append(firsts[1:], len(step)) - 1]
    resting = (np.maximum.reduceat(np.abs(current_a), firsts) < 0.002 * capacity_ah)[step] & ~np.isin(counts, charges)
    return step, start_s[step], (end_s - start_s)[step], in_profile, resting


def _with_first_rows(rows, every, habits):
    firsts = np.flatnonzero(_changes(every.columns[STEP_COUNT]))[1:]
    firsts = firsts[every.columns[STEP_TIME][firsts] > 2 * habits.first_row_s]
    extra = dict(every[firsts].columns)
    extra[TIME] = extra[TIME] - extra[STEP_TIME] + habits.first_row_s
    extra[STEP_TIME] = np.full(len(firsts), habits.first_row_s)
    for name, share in ((CURRENT, habits.first_row), (VOLTAGE, 0.7 * habits.first_row)):
        before = every.columns[name][firsts - 1]
        extra[name] = before + share * (extra[name] - before)
    for name in extra.keys() - {TIME, STEP_TIME, STEP_COUNT, CYCLER_STATE, CURRENT, VOLTAGE}:
        extra[name] = every.columns[name][firsts - 1]
    if PAUSED in extra:
        extra[PAUSED] = np.zeros(len(firsts))
    joined = Samples.join([rows, Samples(extra)])
    return joined[np.argsort(joined.time_s, kind="stable")]


def _as_measured(columns, habits, capacity_ah, random):
    count = len(columns[TIME])
    columns[CURRENT] = columns[CURRENT] * (1 + habits.noise * random.uniform(-1, 1, count))
    columns[CURRENT] += np.where(columns[CYCLER_STATE] == 0, habits.offset * capacity_ah, 0)
    # A cycler stops on its own reading, so the row that ends a step is no higher for the noise.
    noise = habits.noise / 10 * random.uniform(-1, 1, count) * np.append(np.diff(columns[STEP_COUNT]) == 0, False)
    columns[VOLTAGE] = np.round(columns[VOLTAGE] * (1 + noise), habits.digits)
    inside = np.flatnonzero(
        (np.roll(columns[STEP_COUNT], 5) == np.roll(columns[STEP_COUNT], -5)) & (columns[STEP_TIME] > 100)
    )
    columns[VOLTAGE][random.choice(inside, min(habits.dropouts, len(inside)))] = 0
    if habits.temperature_period_s:
        unread = ~_changes(np.floor(columns[TIME] / habits.temperature_period_s))
        for name in {AMBIENT, *probe_channels(columns)} & columns.keys():
            columns[name] = np.where(unread, np.nan, columns[name])
    columns[TIME] = columns[TIME] + habits.starts_at_s
    dropped = {STEP_COUNT, STEP_TIME, CYCLER_STATE} - set(habits.step_columns)
    return Recording.from_samples(Samples({name: column for name, column in columns.items() if name not in dropped}))
