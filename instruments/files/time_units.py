"""Measures a file's columns of elapsed time against its stamps, and takes their unit from those."""

from dataclasses import replace

import numpy as np

from instruments.files.layout import Field, Layout
from instruments.files.notes import Notes, quoted
from instruments.files.options import ReadOptions
from instruments.files.rows import Rows, changes
from instruments.files.units import FACTORS
from instruments.files.vocabulary import TIMESTAMP
from procedures.errors import InputError
from procedures.recording import STEP_TIME, TIME, Floats

_UNITS = ("s", "ms", "min", "h", "d")


def settle_time_units(layout: Layout, rows: Rows, options: ReadOptions, notes: Notes) -> Layout:
    """`rows` are the file's first, with whatever clocks it has."""
    fields = dict(layout.fields)
    channel = TIME if TIME in fields else STEP_TIME
    field = fields[channel]
    if TIMESTAMP in rows and field.form == "number" and not options.time_unit:
        factor, error = _factor(rows[channel], rows[TIMESTAMP])
        unit = _unit_for(field, factor, 0.05 + error if field.assumed else 0.3)
        if unit:
            rows = rows | {channel: rows[channel] * FACTORS[unit] / FACTORS[field.unit]}
            fields[channel] = _in_unit(field, unit, "the time stamps", notes)
            layout = replace(layout, time_is_confirmed=True)
        elif _is_dispensable(layout, options) and (factor or _is_no_clock(rows[TIME], rows[TIMESTAMP])):
            notes.add(
                f"Column {quoted(field.heading)} (number {field.index + 1}) does not keep time with the time stamps, "
                "which were used instead. If that is wrong, set time_column."
            )
            del fields[TIME]
        elif factor and not 0.7 < factor < 1.4:
            layout = replace(layout, stamps_contradict_time=True)
    if TIME in fields and STEP_TIME in fields:
        is_sure = bool(layout.time_is_confirmed or options.time_unit)
        fields |= _in_step(field, fields[TIME], fields[STEP_TIME], rows, is_sure, notes)
    return replace(layout, fields=fields)


def _in_step(as_read: Field, time: Field, step: Field, rows: Rows, is_sure: bool, notes: Notes) -> dict[str, Field]:
    """Test time and step time, in units in which they run at the same speed."""
    factor = _factor(rows[STEP_TIME], rows[TIME])[0]
    if not factor:
        follows = step.form == time.form == "number" and step.unit == as_read.unit
        return {STEP_TIME: replace(step, unit=time.unit)} if follows else {}
    step_unit = _unit_for(step, factor, 0.3) if step.form == "number" else None
    time_unit = _unit_for(time, 1 / factor, 0.3) if time.form == "number" and not is_sure else None
    if step_unit == step.unit:
        return {STEP_TIME: replace(step, assumed=step.assumed and time.assumed)}
    if step_unit and (is_sure or step.assumed or time.form != "number"):
        return {STEP_TIME: _in_unit(step, step_unit, f"column {quoted(time.heading)}", notes)}
    if time_unit and (step.form != "number" or (time.assumed and not step.assumed)):
        return {TIME: _in_unit(time, time_unit, f"column {quoted(step.heading)}", notes)}
    if step_unit or time_unit:
        raise InputError(
            f"Columns {quoted(time.heading)} and {quoted(step.heading)} do not run at the same speed, so a unit is "
            "wrong. Set time_unit to that of the first.",
            field="time_unit",
        )
    return {}


def _is_dispensable(layout: Layout, options: ReadOptions) -> bool:
    """A plain table's column "Time" without a unit may be anything, such as a row number or the user's own sums."""
    time = layout.fields.get(TIME)
    return bool(time and time.assumed and not (options.time_column or layout.header.profile.is_cycler))


def _factor(read_s: Floats, true_s: Floats) -> tuple[float, float]:
    """True seconds to each second as read, or 0 if there is no steady ratio; and its relative error from rounding."""
    known = ~np.isnan(read_s + true_s)
    read_s, true_s = read_s[known], true_s[known]
    # Either clock may be coarse, so only the rows count in which the coarser one moves.
    moves = min((changes(values, -np.inf) != 0 for values in (read_s, true_s)), key=np.count_nonzero)
    read_s, true_s = np.diff(read_s[moves]), np.diff(true_s[moves])
    together = read_s * true_s > 0
    if not together.any():
        return 0.0, 0.0
    read_s, true_s = np.abs(read_s[together]), np.abs(true_s[together])
    usual = np.abs(np.log(true_s / read_s / np.median(true_s / read_s))) < np.log(2.5)
    if usual.sum() < max(0.6 * len(together), 2) or true_s[usual].sum() < 10:
        return 0.0, 0.0
    rounding_s = 1 if (np.round(true_s) % 60).any() else 60
    return true_s[usual].sum() / read_s[usual].sum(), min(2 * rounding_s / true_s[usual].sum(), 0.25)


def _is_no_clock(read_s: Floats, stamp_s: Floats) -> bool:
    known = ~np.isnan(read_s + stamp_s)
    moves_s, passed_s = np.diff(read_s[known]), np.diff(stamp_s[known])
    if np.count_nonzero(passed_s) < 5:
        return False
    return bool(np.count_nonzero(moves_s * passed_s > 0) < 0.6 * np.count_nonzero(passed_s))


def _unit_for(field: Field, factor: float, tolerance: float) -> str | None:
    return next((unit for unit in _UNITS if abs(factor * FACTORS[field.unit] / FACTORS[unit] - 1) < tolerance), None)


def _in_unit(field: Field, unit: str, witness: str, notes: Notes) -> Field:
    if unit != field.unit:
        said = "names no unit" if field.assumed else f"is headed {field.unit}"
        notes.add(f"Column {quoted(field.heading)} {said}. By {witness} it counts in {unit}.")
    return replace(field, unit=unit, assumed=False)
