"""Answers the questions about a file that its header leaves open. Each reads ahead only until it has its answer."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from instruments.files.batteries import refuse_unnamed_turns
from instruments.files.cleaning import time_channel
from instruments.files.frames import Frame, frames
from instruments.files.layout import Layout
from instruments.files.notes import Notes, quoted
from instruments.files.options import DateOrder, ReadOptions
from instruments.files.rows import PLACE, Rows, select, stacked, to_rows
from instruments.files.time_units import settle_time_units
from instruments.files.times import DAY_S, needs_order
from instruments.files.vocabulary import BATTERY, CLOCK, DATE, DISCHARGE_CURRENT, STATE, STEP, TIMESTAMP
from procedures.errors import InputError
from procedures.recording import CURRENT, STEP_TIME, TIME, VOLTAGE

_ORDERS: tuple[DateOrder, DateOrder] = ("mdy", "dmy")
_FIRST_ROWS = 500
_ENOUGH_ROWS = 20  # to tell the sign of a state
_ORDER_NAMES = {"mdy": "month first", "dmy": "day first"}


def survey(layout: Layout, options: ReadOptions, notes: Notes) -> Layout:
    if layout.is_ours:
        return layout
    layout = replace(layout, date_order=_date_order(layout, options, notes))
    layout = _settle_kind_of_time(layout, notes)
    if sum([TIME in layout.fields, STEP_TIME in layout.fields, layout.has_wall_clock]) > 1:
        layout = settle_time_units(layout, _first_rows(layout, TIME, STEP_TIME, TIMESTAMP, DATE, CLOCK), options, notes)
    could_be_several = not (layout.header.profile.is_cycler or options.battery_column or BATTERY in layout.fields)
    if could_be_several and {VOLTAGE, CURRENT} <= layout.fields.keys():
        rows = _first_rows(layout, TIME, STEP_TIME, TIMESTAMP, DATE, CLOCK, VOLTAGE, CURRENT)
        rows = _complete({name: rows[name] for name in (VOLTAGE, CURRENT, time_channel(layout))})
        refuse_unnamed_turns(rows, rows[time_channel(layout)], layout)
    if STATE in layout.fields and CURRENT in layout.fields and DISCHARGE_CURRENT not in layout.fields:
        layout = replace(layout, unsigned=_is_unsigned(layout))
    return layout


def _frames(layout: Layout, *channels: str) -> Iterator[tuple[Frame, Layout]]:
    channels += (BATTERY,) * bool(layout.battery)
    narrow = replace(layout, fields={name: field for name, field in layout.fields.items() if name in channels})
    return ((frame, narrow) for frame in frames(narrow, Notes()))


def _first_rows(layout: Layout, *channels: str) -> Rows:
    batches: list[Rows] = []
    for frame, narrow in _frames(layout, *channels):
        batches.append(to_rows(frame, narrow))
        if sum(len(rows[PLACE]) for rows in batches) >= _FIRST_ROWS:
            break
    if not batches:
        raise InputError("There are no rows with a time, a voltage and a current below the headings.")
    return select(stacked(batches), slice(20 * _FIRST_ROWS))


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


def _is_unsigned(layout: Layout) -> bool:
    """Whether the current is positive in both directions, or in the only direction that the file has."""
    sums, counts = np.zeros(2), np.zeros(2, int)  # while charging, and while discharging
    for rows in _batches(layout, CURRENT, STATE):
        for index, direction in enumerate((1, -1)):
            current_a = rows[CURRENT][(rows[STATE] == direction) & (rows[CURRENT] != 0)]
            sums[index] += np.copysign(np.sqrt(np.abs(current_a)), current_a).sum()
            counts[index] += len(current_a)
        known = counts >= _ENOUGH_ROWS
        if known.all() or (known[1] and sums[1] < 0):
            break
    return bool(sums[0] * sums[1] > 0 or (sums[1] > 0 and not sums[0]))
