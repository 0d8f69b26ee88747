"""Cuts a history into the steps that a person sees: rests, whole charges, discharges and runs of a profile."""

from typing import Literal, cast

import numpy as np
from typing_extensions import TypedDict

from procedures.history import CHARGE, DISCHARGE, REST, History, Stretch
from procedures.history.phases import LONGEST_PAUSE_S, LONGEST_PULSE_S
from procedures.history.profiles import is_pulsed, load_runs
from procedures.history.readings import Flags, Ints
from procedures.history.segments import runs_of, spells_of
from procedures.steps import HOUR_S
from procedures.summary.totals import corrected_totals, possible_holes

Kind = Literal["rest", "charge", "discharge", "profile"]

_LOADS_OF_A_PROFILE = 4
_LEVELS_OF_A_PROFILE = 12
_MOST_TEST_PULSES = 100  # in one train; more of them are a way to empty the battery
_SAME_LEVEL = 0.2


class Step(TypedDict):
    """`first_row` and `stop_row` count the recording's rows from 0. `role` is empty without a label."""

    number: int
    kind: Kind
    role: str
    first_row: int
    stop_row: int
    start_s: float
    duration_s: float
    charge_ah: float
    discharge_ah: float
    charge_wh: float
    discharge_wh: float
    mean_current_a: float
    end_current_a: float
    start_voltage_v: float
    end_voltage_v: float
    min_voltage_v: float
    max_voltage_v: float
    max_temperature_c: float | None


def steps_of(history: History) -> tuple[list[Step], list[str]]:
    """Return the steps, which cover the whole recording, and a note for each way in which totals were corrected."""
    segments, phases = history.segments, history.phases
    if not len(segments):
        return [], []
    firsts = np.flatnonzero(_planned_opens(history) if history.driven else _seen_opens(history))
    lasts = np.append(firsts[1:], len(segments)) - 1
    start_voltages_v, late_rows = _from_the_samples(history, segments.first_row[firsts])
    ah, wh, notes = corrected_totals(history, firsts, late_rows)
    start_s, rows = segments.start_s[firsts], segments.first_row[firsts].tolist()
    recorded_s, end_current_a = np.add.reduceat(segments.duration_s, firsts), segments.end_current_a[lasts]
    hottest_c = np.fmax.reduceat(segments.max_probe_c, firsts)
    labels = history.recording.labels
    logged_rows = [phases.logged_row(row) for row in (*rows, int(segments.stop_row[-1]))]
    columns = {
        "number": np.arange(1, len(firsts) + 1),
        "kind": _kinds(history, firsts),
        "role": [labels[step].role if step in labels else "" for step in segments.step[firsts].tolist()],
        "first_row": logged_rows[:-1],
        "stop_row": logged_rows[1:],
        "start_s": start_s,
        "duration_s": segments.end_s[lasts] - start_s,
        "charge_ah": np.add.reduceat(np.maximum(ah, 0), firsts),
        "discharge_ah": np.add.reduceat(np.maximum(-ah, 0), firsts) + 0.0,
        "charge_wh": np.add.reduceat(np.maximum(wh, 0), firsts),
        "discharge_wh": np.add.reduceat(np.maximum(-wh, 0), firsts) + 0.0,
        "mean_current_a": np.divide(
            np.add.reduceat(ah, firsts) * HOUR_S, recorded_s, out=end_current_a.copy(), where=recorded_s > 0
        ),
        "end_current_a": end_current_a,
        "start_voltage_v": start_voltages_v,
        "end_voltage_v": segments.end_voltage_v[lasts],
        "min_voltage_v": np.minimum.reduceat(segments.min_voltage_v, firsts),
        "max_voltage_v": np.maximum.reduceat(segments.max_voltage_v, firsts),
        "max_temperature_c": np.where(np.isnan(hottest_c), np.array(None), hottest_c),
    }
    values = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    return [cast(Step, dict(zip(columns, row, strict=True))) for row in values], notes


def _planned_opens(history: History) -> Flags:
    """For each segment, whether one of a plan's steps begins with it."""
    opens = np.zeros(len(history.segments) + 1, dtype=bool)
    opens[[0, *(edge for step in history.steps(void=True) for edge in (step.first, step.stop))]] = True
    return opens[:-1]


def _seen_opens(history: History) -> Flags:
    opens = np.append(np.diff(history.segments.direction, prepend=np.inf) != 0, True)
    for whole in (*history.charges, *filter(_is_profile, load_runs(history))):
        opens[whole.first + 1 : whole.stop] = False
    for rest in history.spells(REST, min_s=LONGEST_PAUSE_S):  # a charge may have a long pause in it
        opens[[rest.first, rest.stop]] = True
    return opens[:-1]


def _is_profile(run: Stretch) -> bool:
    segments = run.segments
    firsts, stops = spells_of(segments.direction == DISCHARGE)
    longest_s = (segments.end_s[stops - 1] - segments.start_s[firsts]).max()
    repeats = len(firsts) >= _LOADS_OF_A_PROFILE and longest_s <= 3 * LONGEST_PULSE_S
    return bool(repeats or len(segments) >= _LEVELS_OF_A_PROFILE and is_pulsed(run)) and not _is_pulse_test(run)


def _is_pulse_test(run: Stretch) -> bool:
    """Whether each load has one level, and the battery rests for at least as long as it is loaded."""
    segments = run.segments
    firsts, stops = runs_of(segments.direction)
    loads = segments.direction[firsts] != REST
    duration_s = (segments.end_s[stops - 1] - segments.start_s[firsts])[loads]
    mean_a = np.add.reduceat(segments.ah, firsts)[loads] * HOUR_S / np.maximum(duration_s, 1e-9)
    one_level = np.abs(segments.end_current_a[stops - 1][loads] - mean_a) <= _SAME_LEVEL * np.abs(mean_a)
    rests_s = run.duration_s - duration_s.sum()
    return bool(loads.sum() <= _MOST_TEST_PULSES and one_level.mean() >= 0.8 and rests_s >= duration_s[:-1].sum())


def _kinds(history: History, firsts: Ints) -> list[Kind]:
    direction, loads = history.segments.direction, history.segments.direction == DISCHARGE
    opens = np.zeros(len(direction), dtype=bool)
    opens[firsts] = True

    def count(flags: Flags) -> Ints:
        return np.add.reduceat(flags, firsts, dtype=np.int64)

    load_spells, charges = count(loads & (opens | ~np.roll(loads, 1))), count(direction == CHARGE)
    kinds: list[Kind] = ["charge" if flowing else "rest" for flowing in charges.tolist()]
    levels = count(loads)
    for index in np.flatnonzero(load_spells).tolist():
        first, stop = int(firsts[index]), int(firsts[index + 1]) if index + 1 < len(firsts) else len(direction)
        if history.phases.charging[first]:  # some chargers discharge briefly between their pulses
            continue
        varied = levels[index] >= _LEVELS_OF_A_PROFILE and is_pulsed(Stretch(history.phases, first, stop))
        mixed = charges[index] or load_spells[index] >= _LOADS_OF_A_PROFILE
        kinds[index] = "profile" if mixed or varied else "discharge"
    return kinds


def _from_the_samples(history: History, rows: Ints) -> tuple[list[float], list[int]]:
    """Return, from one pass, the voltages of these rows, and all the rows that follow a possible hole."""
    voltages_v: list[float] = []
    late_rows: list[int] = []
    first, last_s = 0, np.inf
    for block in history.recording.blocks():
        own = rows[np.searchsorted(rows, first) : np.searchsorted(rows, first + len(block))]
        voltages_v += block.voltage_v[own - first].tolist()
        late_rows += (first + possible_holes(np.diff(block.time_s, prepend=last_s))).tolist()
        first, last_s = first + len(block), block.time_s[-1]
    return voltages_v, late_rows
