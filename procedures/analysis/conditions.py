"""Checks on what led up to a measurement: the charge, the rest, and interruptions."""

import numpy as np

from procedures.checks import Check
from procedures.history import CHARGE, History, Stretch
from procedures.history.charges import Fill, charge_end, is_charged_until_steady
from procedures.history.phases import NEGLIGIBLE
from procedures.judging import condition, within
from procedures.plans.repeating import ATTEMPTS
from procedures.presentation import format_duration
from procedures.ratings import Ratings
from procedures.steps import Steady

NO_CHARGE = "the recording holds no charge before the discharge"


def rest_window(clause: str, discharge: Stretch, min_s: float, max_s: float | None = None) -> Check:
    """The time from the end of the last charge to the start of the discharge."""
    text = "Rest between charge and discharge"
    limit = f"{format_duration(min_s)} to {format_duration(max_s)}" if max_s else f"≥ {format_duration(min_s)}"
    charge = discharge.charge_before()
    rest_s = discharge.start_s - discharge.charged_by_s()
    if (boost := _boost_before(discharge)) and not within(since_s := discharge.start_s - boost.end_s, min_s):
        measured = f"{format_duration(since_s)} after a further {boost.charge_ah:.4g} Ah were put in"
        return condition(clause, text, False, limit=limit, measured=measured, at_s=boost.end_s)
    if charge is None and within(rest_s, high=max_s):
        return condition(clause, text, None, limit=limit, measured=NO_CHARGE, at_s=discharge.start_s)
    # The charge ended, and the discharge began, somewhere between two rows.
    met = within(rest_s, min_s - _unseen_s(discharge), max_s and max_s + _unseen_s(charge and charge.up_to(None)))
    measured = ("" if charge else "at least ") + format_duration(rest_s)
    return condition(clause, text, met, limit=limit, measured=measured, at_s=discharge.start_s)


def _boost_before(discharge: Stretch) -> Stretch | None:
    """The pulses of charge since the last real charge, if they are more than a contact test."""
    since = discharge.since_charge()
    if since is None or not len(pulses := np.flatnonzero(since.segments.direction == CHARGE)):
        return None
    boost = since.part(since.first + int(pulses[0]), since.first + int(pulses[-1]) + 1)
    return boost if -boost.net_discharge_ah > NEGLIGIBLE * discharge.phases.capacity_ah else None


def _unseen_s(stretch: Stretch | None) -> float:
    """How far the start of a stretch may be off: a second of rounding, or a row's interval if no step column says."""
    if stretch is None or stretch.segments.new_step[0]:
        return 1.0
    return max(
        1.0,
        min(float(stretch.recording.rows(stretch.first_row, stretch.first_row + 1).time_s[0]) - stretch.start_s, 60),
    )


def starts_full(clause: str, discharge: Stretch) -> Check:
    """No other load since the charge, and no pause. This catches a discharge that was stopped and went on."""
    text, limit = "One unbroken discharge after the charge", "nothing taken out beforehand"
    if discharge.resumes and not discharge.role:
        first, second = discharge.attempts()[:2]
        measured = f"paused for {format_duration(second.start_s - first.end_s)} after {first.discharge_ah:.4g} Ah"
        return condition(clause, text, False, limit="no pause", measured=measured, at_s=first.end_s)
    return began_full(clause, discharge, text, limit)


def began_full(
    clause: str,
    discharge: Stretch,
    text: str = "The cycle begins with a full battery",
    limit: str = "nothing taken out",
) -> Check:
    """No other load since the charge. An ageing cycle may be paused later on."""
    taken_ah = max(0.0, discharge.taken_since_charge_ah())
    measured = f"{taken_ah:.4g} Ah taken out beforehand"
    return condition(clause, text, is_first_load(discharge), limit=limit, measured=measured, at_s=discharge.start_s)


def is_first_load(discharge: Stretch) -> bool:
    return discharge.taken_since_charge_ah() <= NEGLIGIBLE * discharge.phases.capacity_ah


def fully_charged(clause: str, charge: Stretch | None, ratings: Ratings, steady: Steady | None = None) -> Check:
    """Whether a finished charge filled the battery, and kept to the maker's limits."""
    text = "Fully charged beforehand"
    limit = (
        "steady for 2 h, or the end of the maker's method" if is_charged_until_steady(ratings) else "the maker's method"
    )
    if charge is None:
        return condition(clause, text, None, limit=limit, measured=NO_CHARGE)
    end = charge_end(charge, ratings, steady)
    ending = f"ended at {charge.end_voltage_v / ratings.cells:.3f} V per cell and {charge.end_current_a:.4g} A"
    met = False if end.excess else {Fill.FULL: True, Fill.SHORT: False}.get(end.fill)
    return condition(clause, text, met, limit=limit, measured=end.excess or f"{ending}, {end.why}", at_s=charge.end_s)


def not_given_up(clause: str, history: History, *roles: str) -> list[Check]:
    """Nothing if no step with these roles is void; else a check that is violated once a plan has had to give up."""
    # From the labels, because a step can be interrupted before its first sample.
    void = [label.void for _, label in sorted(history.recording.labels.items()) if label.role in roles]
    if not any(void):
        return []
    gave_up = len(void) >= ATTEMPTS and all(void[-ATTEMPTS:])
    check = condition(
        clause,
        "Interrupted measurements are left out and repeated",
        not gave_up,
        limit=f"at most {ATTEMPTS} attempts in a row",
        measured=f"{sum(void)} interrupted",
        at_s=max((step.end_s for step in history.steps(*roles, void=True) if step.void), default=None),
    )
    return [check]
