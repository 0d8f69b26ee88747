"""The segments of a recording, and what is looked up across them: pauses, spells and whole charges."""

from functools import cached_property

import numpy as np

from procedures.history.directions import charger_voltage_v, is_charge, labelled, settle_directions
from procedures.history.readings import Flags, Ints, without_rows
from procedures.history.segments import CHARGE, DISCHARGE, REST, cut, runs_of, spells_of
from procedures.history.unseen_charges import unseen_charges
from procedures.ratings import Ratings
from procedures.recording import STAGE_TAG, Floats, Recording

LONGEST_PULSE_S = 120.0  # without a label, a shorter charge on its own is a pulse
LONGEST_PAUSE_S = 300.0  # a longer rest ends a train of pulses
NEGLIGIBLE = 0.002  # of the capacity: a contact test or a resistance pulse
_CONTACT_TEST_S = 3.0
_REVERSE_PULSE_S = 1.5  # some chargers discharge for this long between their pulses
_TEST_PULSE_S = 15.0


class Phases:
    """`recording` has only the rows that are believed, and `logged` all of them. Places count segments."""

    def __init__(self, logged: Recording, capacity_ah: float, ratings: Ratings | None, from_s: float | None) -> None:
        self.logged, self.capacity_ah, self.ratings = logged, capacity_ah, ratings
        self.charger_v = charger_voltage_v(ratings)
        found = cut(logged, capacity_ah, self.charger_v)
        settle_directions(found, logged.labels, capacity_ah, self.charger_v)
        self.segments, self.left_out, self._left_out_rows = found.segments, found.left_out, found.left_out_rows
        self.spikes = {name: rows for name, rows in found.spikes.items() if len(rows)}
        self.recording = without_rows(logged, found.left_out_rows, self.spikes)
        self.counted_ah = found.counted_ah  # for each segment, how far the cycler's counters moved
        if from_s is not None and len(self.segments) and (cut_s := from_s - self.segments.start_s[0]) > 0:
            # The first sample must not stand for the part of its step that was cut off.
            first = self.recording.rows(0, 1)
            self.segments.start_s[0] = from_s
            self.segments.ah[0] -= first.current_a[0] * cut_s / 3600
            self.segments.wh[0] -= first.current_a[0] * first.voltage_v[0] * cut_s / 3600

    def logged_row(self, row: int) -> int:
        """Where a believed row stands among the logged ones. Rows left out go with the row after them."""
        believed_before = self._left_out_rows - np.arange(len(self._left_out_rows))
        return row + int(np.searchsorted(believed_before, row))

    @cached_property
    def driven(self) -> bool:
        """Whether a plan made this recording, so that its labels are complete and each step ends at its limit."""
        return any(STAGE_TAG in label.tags for label in self.logged.labels.values())

    @cached_property
    def unseen_charges(self) -> dict[int, float]:
        """By the first segment of the rest that hides it, when a charge on a separate charger had ended."""
        if self.driven:
            return {}
        return unseen_charges(self.recording, self.segments, self.active, self.capacity_ah, self.ratings)

    @cached_property
    def paused(self) -> Flags:
        """For each segment, whether it lies in a pause that a person asked for."""
        return labelled(self.segments, self.logged.labels, lambda label: label.role == "pause")

    @cached_property
    def void(self) -> Flags:
        return labelled(self.segments, self.logged.labels, lambda label: label.void)

    @cached_property
    def spells(self) -> tuple[Ints, Ints]:
        """Where each unbroken spell of charge, rest or discharge starts and stops. A pause breaks one."""
        kind = self.segments.direction + 4 * self.void.view(np.int8)
        opens = np.append(True, kind[1:] != kind[:-1])[: len(kind)] | self.segments.after_pause.astype(bool)
        firsts = np.flatnonzero(opens).astype(np.int32)
        return firsts, np.append(firsts[1:], np.int32(len(kind)))[: len(firsts)]

    def spell_durations_s(self) -> Floats:
        firsts, stops = self.spells
        return self.segments.end_s[stops - 1] - self.segments.start_s[firsts]

    @cached_property
    def active(self) -> Ints:
        """The segments in which current flows, without lone contact tests."""
        segments = self.segments
        flowing = segments.direction != REST
        firsts, stops = spells_of(flowing)
        for index in np.flatnonzero(segments.end_s[stops - 1] - segments.start_s[firsts] <= _CONTACT_TEST_S).tolist():
            spell = slice(firsts[index], stops[index])
            flowing[spell] = np.abs(segments.ah[spell]).sum() > NEGLIGIBLE * self.capacity_ah
        return np.flatnonzero(flowing).astype(np.int32)

    @cached_property
    def charging(self) -> Flags:
        """For each segment, whether it belongs to a charge, be that steady or pulsed, and not to a profile."""
        segments, (firsts, stops), duration_s = self.segments, self.spells, self.spell_durations_s()
        named = labelled(segments, self.logged.labels, is_charge)
        direction, in_charge = segments.direction[firsts], np.zeros(len(firsts), dtype=bool)
        own = np.flatnonzero(direction == CHARGE)
        if len(own) and not self.driven:
            # A train of charge pulses ends at a discharge or a long rest.
            loads = np.cumsum((direction == DISCHARGE) & (duration_s > _REVERSE_PULSE_S), dtype=np.int32)[own]
            waits_s = segments.start_s[firsts[own[1:]]] - segments.end_s[stops[own[:-1]] - 1]
            opens = np.append(True, (np.diff(loads) > 0) | (waits_s > LONGEST_PAUSE_S))
            heads, train, own_s = np.flatnonzero(opens), np.cumsum(opens) - 1, duration_s[own]
            long = own_s > LONGEST_PULSE_S
            whole = np.logical_or.reduceat(long, heads) | (np.add.reduceat(own_s, heads) > LONGEST_PAUSE_S)
            # The last pulse of a profile or a power test may come shortly before a charge.
            last_pulse = opens & ~long & ((direction[own - 1] == DISCHARGE) | (own_s <= _TEST_PULSE_S))
            in_charge[own] = whole[train] & ~(last_pulse & np.append(long[1:], False))
        return (segments.direction == CHARGE) & (np.repeat(in_charge, stops - firsts) | named)

    @cached_property
    def charges(self) -> tuple[Ints, Ints]:
        """Where each charge starts and stops: all charging between two discharges, whatever its pauses."""
        firsts, stops = spells_of(self.charging)
        if not len(firsts):
            return firsts, stops
        loads = self.spells[0][
            (self.segments.direction[self.spells[0]] == DISCHARGE)
            & ((self.spell_durations_s() > _REVERSE_PULSE_S) | self.driven)
        ]
        heads, tails = runs_of(np.searchsorted(loads, firsts))
        return firsts[heads], stops[tails - 1]
