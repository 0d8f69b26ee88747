"""Questions about a file that its header leaves open. Each reads ahead only until it has its answer."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from instruments.files.frames import Frame, frames
from instruments.files.layout import Layout
from instruments.files.notes import Notes, quoted
from instruments.files.options import DateOrder, ReadOptions
from instruments.files.rows import Rows, select, stacked, to_rows
from instruments.files.times import DAY_S, HOUR_S, needs_order
from instruments.files.units import FACTORS
from instruments.files.vocabulary import CLOCK, DATE, STATE, STEP, TIMESTAMP
from procedures.errors import InputError
from procedures.recording import CURRENT, STEP_TIME, TIME

_ORDERS: tuple[DateOrder, DateOrder] = ("mdy", "dmy")
_ORDER_NAMES = {"mdy": "month first", "dmy": "day first"}


def survey(layout: Layout, options: ReadOptions, notes: Notes) -> Layout:
    layout = replace(layout, date_order=_date_order(layout, options, notes))
    layout = _settle_kind_of_time(layout, notes)
    layout = _settle_time_unit(layout, notes)
    if STATE in layout.fields and CURRENT in layout.fields:
        layout = replace(layout, unsigned=_is_unsigned(layout))
    return layout


def _frames(layout: Layout, *channels: str) -> Iterator[tuple[Frame, Layout]]:
    narrow = replace(layout, fields={name: field for name, field in layout.fields.items() if name in channels})
    return ((frame, narrow) for frame in frames(narrow, Notes()))


def _complete(rows: Rows) -> Rows:
    return select(rows, ~np.any([np.isnan(values) for values in rows.values()], axis=0))


def _batches(layout: Layout, *channels: str) -> Iterator[Rows]:
    """The rows that have all these channels. Each batch repeats the last row of the one before."""
    last: list[Rows] = []
    for frame, narrow in _frames(layout, *channels):
        rows = stacked([*last, _complete(to_rows(frame, narrow))])
        last = [select(rows, slice(-1, None))]
        yield rows


def _date_order(layout: Layout, options: ReadOptions, notes: Notes) -> DateOrder:
    field = layout.fields.get(TIMESTAMP) or layout.fields.get(DATE)
    if options.date_order or not (field and needs_order(field.example)):
        return options.date_order or "dmy"
    if re.match(r"\d+\.", field.example):
        return "dmy"
    channels = (TIMESTAMP, DATE, CLOCK)
    last: dict[DateOrder, list[float]] = {order: [] for order in _ORDERS}
    differ, overnight = False, dict.fromkeys(_ORDERS, 0)
    for frame, narrow in _frames(layout, *channels):
        stamps = {order: to_rows(frame, replace(narrow, date_order=order))[TIMESTAMP] for order in _ORDERS}
        read = {order: np.concatenate([last[order], found[~np.isnan(found)]]) for order, found in stamps.items()}
        if len(read["mdy"]) != len(read["dmy"]):
            return max(_ORDERS, key=lambda order: len(read[order]))
        # Over midnight, the wrong order leaps by a month. The right one may leap too, where the test was paused.
        leaps_s = {order: np.abs(np.diff(read[order])) for order in _ORDERS}
        for order, other in (_ORDERS, _ORDERS[::-1]):
            worse = leaps_s[other] - leaps_s[order] > DAY_S
            differ |= bool(worse.any())
            overnight[order] += int(np.count_nonzero(worse & (leaps_s[order] < 4 * DAY_S)))
        if overnight["mdy"] != overnight["dmy"]:
            return max(_ORDERS, key=overnight.__getitem__)
        last = {order: list(read[order][-1:]) for order in _ORDERS}
    if layout.header.profile.date_order:
        return layout.header.profile.date_order
    if differ and TIME not in layout.fields:
        raise InputError(
            f"Dates such as {quoted(field.example)} in column {quoted(field.heading)} can have the day or the month "
            "first. Set date_order to dmy or mdy.",
            field="date_order",
        )
    order = "mdy" if layout.header.profile.is_cycler or "m" in field.example.lower() else "dmy"
    if differ or last["mdy"] != last["dmy"]:
        affected = "and the length of a pause" if differ else "but no duration"
        notes.add(
            f"The dates were read {_ORDER_NAMES[order]}, which affects the date of the test {affected}. "
            "If that is wrong, set date_order."
        )
    return order


def _settle_kind_of_time(layout: Layout, notes: Notes) -> Layout:
    """Where there is one column of elapsed time, a change of step shows whether it is the test's or the step's."""
    fields = dict(layout.fields)
    if (TIME in fields) == (STEP_TIME in fields):
        return layout
    channel = TIME if TIME in fields else STEP_TIME
    if STEP in fields:
        for rows in _batches(layout, channel, STEP):
            time_s = rows[channel]
            ends = np.flatnonzero((np.diff(rows[STEP])[:-1] != 0) & (time_s[:-2] > 0))
            if len(ends):
                # Some exports write one zero at each change of step, and go on where they were.
                restarts = np.mean(time_s[ends + 2] < time_s[ends]) > 0.5
                field = fields.pop(channel)
                fields[STEP_TIME if restarts else TIME] = field
                if restarts and channel == TIME:
                    notes.add(f"Column {quoted(field.heading)} starts again with each step, and was read as step time.")
                break
    return replace(layout, fields=fields)


def _settle_time_unit(layout: Layout, notes: Notes) -> Layout:
    """Time without a unit is measured against the wall clock."""
    time = layout.fields.get(TIME)
    if not (time and time.assumed and layout.has_wall_clock):
        return layout
    rows = next(_batches(layout, TIME, TIMESTAMP, DATE, CLOCK), None)
    if rows is None or len(rows[TIME]) < 2:
        return layout
    ticks, wall_s = np.diff(rows[TIME]), np.diff(rows[TIMESTAMP])
    usual = (ticks >= 0) & (wall_s >= 0) & (wall_s <= max(HOUR_S / 2, 2 * np.median(wall_s)))
    if wall_s[usual].sum() < 10 or not ticks[usual].sum():
        return layout
    tick_s = wall_s[usual].sum() / ticks[usual].sum()
    unit = next((unit for unit in ("s", "ms", "min", "h", "d") if 0.7 < tick_s / FACTORS[unit] < 1.4), None)
    if unit is None:
        return layout
    if unit != "s":
        notes.add(f"Column {quoted(time.heading)} names no unit. By the time stamps it counts in {unit}.")
    settled = {
        name: replace(field, unit=unit, assumed=False)
        for name, field in layout.fields.items()
        if name in (TIME, STEP_TIME) and field.assumed
    }
    return replace(layout, fields=layout.fields | settled)


def _is_unsigned(layout: Layout) -> bool:
    """Whether the current is positive in both directions, or in the only direction that the file has."""
    charging = discharging = 0.0
    for rows in _batches(layout, CURRENT, STATE):
        charging += rows[CURRENT][rows[STATE] > 0].sum()
        discharging += rows[CURRENT][rows[STATE] < 0].sum()
        if discharging < 0 or charging < 0:
            return discharging < 0 and charging < 0
        if discharging and charging:
            break
    return discharging > 0
