"""Decides which small currents are a sensor's offset at rest, and which are a charger that is still on."""

from collections.abc import Callable, Mapping

import numpy as np

from procedures.history.readings import Flags
from procedures.history.segments import CHARGE, DISCHARGE, FLOWING, OFFSET, REST, VOLTAGE_BAND, Cut, Segments, spells_of
from procedures.ratings import Ratings
from procedures.recording import STAGE_TAG, Floats, Label
from procedures.steps import HOUR_S, MINUTE_S

_OFFSET_WHEN_OFF = 0.02  # of the capacity per hour, where the output is known to be off: a big rig on a small cell
_TAPERED = 0.01  # a charge that has fallen to this may go on below what looks like a rest
_PROFILE_REST_S = 120.0
_TRICKLE = 0.0001
_LEAD_FLOAT_V = 2.2  # per cell: a lead-acid battery sinks below this on open circuit within hours
_LEAD_CHARGER_V = 2.3  # and below this within minutes


def charger_voltage_v(ratings: Ratings | None) -> float | None:
    """The terminal voltage that only a charger can hold this battery above, where the chemistry has one."""
    return _LEAD_FLOAT_V * ratings.cells if ratings and ratings.chemistry == "lead-acid" else None


def is_charge(label: Label) -> bool:
    return label.role == "charge" or STAGE_TAG in label.tags


def labelled(segments: Segments, labels: Mapping[int, Label], wanted: Callable[[Label], bool]) -> Flags:
    """For each segment, whether its step has such a label."""
    steps = [step for step, label in labels.items() if wanted(label)]
    return np.isin(segments.step, steps) if steps else np.zeros(len(segments), dtype=bool)


def settle_directions(found: Cut, labels: Mapping[int, Label], capacity_ah: float, charger_v: float | None) -> None:
    """Correct the segments' directions, which so far follow the current alone, by all the other evidence."""
    segments = found.segments
    if not len(segments):
        return
    rate = segments.mean_current_a / capacity_ah
    off = labelled(segments, labels, lambda label: label.role in ("rest", "pause", "storage"))
    on = labelled(segments, labels, is_charge)
    if found.stated is not None:
        off |= found.stated == REST
        on |= found.stated == CHARGE
    uncounted = np.zeros(len(segments), dtype=bool)
    if found.counted_ah is not None:
        uncounted = (np.abs(segments.ah) > 0.001 * capacity_ah) & (found.counted_ah < 0.1 * np.abs(segments.ah))
    small = np.abs(rate) < _OFFSET_WHEN_OFF
    segments.direction[(np.abs(rate) < OFFSET) | (small & (off | uncounted))] = REST
    segments.direction[_noise_at_rest(segments, rate)] = REST
    segments.direction[_constant_offset(segments, rate, small & ~on)] = REST
    segments.direction[on & (rate > 0)] = CHARGE
    if found.stated is not None:  # with the output off, nothing flowed
        switched_off = (found.stated == REST) & (segments.direction == REST)
        segments.ah[switched_off] = segments.wh[switched_off] = 0
    _end_at_switch_off(segments)
    _keep_tapers(segments, off, capacity_ah)
    if charger_v:
        _keep_floats(segments, rate, off, charger_v)
    if not labels:  # an offset in the rests of a profile must not count as capacity
        short_rests = (segments.direction == REST) & (segments.duration_s <= _PROFILE_REST_S)
        segments.ah[short_rests] = segments.wh[short_rests] = 0


def _noise_at_rest(segments: Segments, rate: Floats) -> Flags:
    """Lone rows after a rest whose current is barely more than an offset."""
    found = (np.abs(rate) < 2 * OFFSET) & (segments.stop_row - segments.first_row == 1)
    found[1:] &= segments.direction[:-1] == REST
    return found


def _constant_offset(segments: Segments, rate: Floats, small: Flags) -> Flags:
    """In a log that never shows zero, a small current that comes back after charges and discharges alike."""
    nothing, long = np.zeros(len(segments), dtype=bool), segments.duration_s > 5 * MINUTE_S
    if (long & (np.abs(rate) < FLOWING)).any() or not (long & small).any():
        return nothing
    level = rate[long & small][np.abs(rate[long & small]).argmin()]
    at_level = small & (np.abs(rate - level) <= FLOWING)
    firsts, _ = spells_of(at_level)
    after_no_charge = (firsts == 0) | (segments.direction[firsts - 1] == DISCHARGE)
    # A small steady discharge that is real takes the voltage down to where the recording's discharges end.
    empties = (at_level & (segments.end_voltage_v <= segments.min_voltage_v.min())).any()
    return at_level if len(firsts) > 1 and (level < 0 or after_no_charge.any()) and not empties else nothing


def _end_at_switch_off(segments: Segments) -> None:
    """A lone row that caught the current dying away belongs to the rest that follows."""
    direction, current_a, voltage_v = segments.direction, segments.end_current_a, segments.end_voltage_v
    lone = 1 + np.flatnonzero((direction[2:] == REST) & (direction[1:-1] == direction[:-2]) & (direction[1:-1] != REST))
    lone = lone[
        (segments.stop_row[lone] - segments.first_row[lone] == 1)
        & (segments.end_s[lone] - segments.end_s[lone - 1] <= 1.5)
    ]
    relaxes = (voltage_v[lone] - voltage_v[lone - 1]) * direction[lone] < 0
    direction[lone[relaxes & (np.abs(current_a[lone]) < np.abs(current_a[lone - 1]))]] = REST


def _keep_tapers(segments: Segments, off: Flags, capacity_ah: float) -> None:
    """A charge whose current dies away goes on for as long as its voltage is held and its step lasts."""
    firsts, stops = spells_of(segments.direction == REST)
    tapered = (segments.direction[firsts - 1] == CHARGE) & (segments.end_current_a[firsts - 1] < _TAPERED * capacity_ah)
    for first, stop in zip(
        firsts[tapered & (firsts > 0)].tolist(), stops[tapered & (firsts > 0)].tolist(), strict=True
    ):
        tail = slice(first, stop)
        held = segments.min_voltage_v[tail] >= 0.997 * segments.end_voltage_v[first - 1]
        count = int(np.logical_and.accumulate(held & ~off[tail] & ~segments.new_step[tail]).sum())
        if segments.ah[first : first + count].sum() > 0:
            segments.direction[first : first + count] = CHARGE


def _keep_floats(segments: Segments, rate: Floats, off: Flags, charger_v: float) -> None:
    """A lead-acid battery that stays at one high voltage is on a charger, however little current it takes."""
    resting, duration_s = segments.direction == REST, segments.duration_s
    high = resting & (segments.min_voltage_v > charger_v)
    if not high.any():
        return
    open_circuit = resting & ~high
    offset = np.average(rate[open_circuit], weights=duration_s[open_circuit] + 1e-9) if open_circuit.any() else 0.0
    for first, stop in zip(*spells_of(high & ~off), strict=True):
        spell = slice(first, stop)
        if duration_s[spell].sum() < HOUR_S / 2:
            continue
        band = (segments.end_voltage_v[spell] / (VOLTAGE_BAND * charger_v)).astype(int)
        usual = int(np.bincount(band, duration_s[spell]).argmax())
        held = np.abs(band - usual) <= 1
        held_s = duration_s[spell][held].sum()
        plain = usual * VOLTAGE_BAND >= _LEAD_CHARGER_V / _LEAD_FLOAT_V and held_s >= HOUR_S / 2
        trickles = np.average(rate[spell][held], weights=duration_s[spell][held] + 1e-9) > offset + _TRICKLE
        if plain or (trickles and held_s >= 4 * HOUR_S):
            segments.direction[first : first + int(np.flatnonzero(held)[-1]) + 1] = CHARGE
