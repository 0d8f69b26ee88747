"""Checks on what led up to a measurement: the charge, the rest, and interruptions."""

import numpy as np

from procedures.analysis.judging import condition, within
from procedures.analysis.stretch import Stretch
from procedures.analysis.timeline import Timeline
from procedures.charge_methods import ChargeStage
from procedures.checks import Check
from procedures.errors import InputError
from procedures.plans.charging import steadiness
from procedures.plans.presets import capacity_of, stages_of
from procedures.plans.repeating import ATTEMPTS
from procedures.presentation import format_duration
from procedures.ratings import Ratings
from procedures.recording import STAGE_TAG, Floats
from procedures.steps import HOUR_S, Steady

NO_CHARGE = "the recording holds no charge before the discharge"
_NEGLIGIBLE = 0.002  # of the capacity: a contact test or a resistance pulse


def rest_window(clause: str, discharge: Stretch, min_s: float, max_s: float | None = None) -> Check:
    """The time from the end of the last charge to the start of the discharge."""
    text = "Rest between charge and discharge"
    limit = f"{format_duration(min_s)} to {format_duration(max_s)}" if max_s else f"≥ {format_duration(min_s)}"
    charge = discharge.timeline.charge_before(discharge)
    rest_s = discharge.start_s - (charge.end_s if charge else discharge.timeline.recording.start_s)
    if charge is None and within(rest_s, high=max_s):
        return condition(clause, text, None, limit=limit, measured=NO_CHARGE, at_s=discharge.start_s)
    measured = ("" if charge else "at least ") + format_duration(rest_s)
    return condition(clause, text, within(rest_s, min_s, max_s), limit=limit, measured=measured, at_s=discharge.start_s)


def starts_full(clause: str, discharge: Stretch) -> Check:
    """No other load since the charge. This is what catches the second half of a discharge that was paused."""
    timeline = discharge.timeline
    taken_ah = max(0.0, timeline.taken_since_charge_ah(discharge))
    return condition(
        clause,
        "One unbroken discharge after the charge",
        taken_ah <= _NEGLIGIBLE * timeline.capacity_ah,
        limit="nothing taken out beforehand",
        measured=f"{taken_ah:.4g} Ah taken out beforehand",
        at_s=discharge.start_s,
    )


def fully_charged(clause: str, charge: Stretch | None, ratings: Ratings, steady: Steady | None = None) -> Check:
    """Whether a finished charge ended steady for 2 h, or as the last stage of the maker's method should.

    Only a charge that a plan drove can violate this: in a file, the maker may have defined it otherwise.
    """
    text, limit = "Fully charged beforehand", "steady for 2 h, or the end of the maker's method"
    if charge is None:
        return condition(clause, text, None, limit=limit, measured=NO_CHARGE)
    driven = STAGE_TAG in charge.tags
    seen = _steady_end(charge, steady or steadiness(ratings)) or _method_end(charge, ratings, driven)
    ending = f"ended at {charge.end_voltage_v / ratings.cells:.3f} V per cell and {charge.end_current_a:.4g} A"
    met = True if seen else False if driven else None
    return condition(
        clause, text, met, limit=limit, measured=f"{ending}, {seen or 'showing neither'}", at_s=charge.end_s
    )


def not_given_up(clause: str, timeline: Timeline, *roles: str) -> list[Check]:
    """Nothing if no step with these roles is void; else a check that is violated once a plan has had to give up."""
    # From the labels, because a step can be interrupted before its first sample.
    void = [label.void for _, label in sorted(timeline.recording.labels.items()) if label.role in roles]
    if not any(void):
        return []
    gave_up = len(void) >= ATTEMPTS and all(void[-ATTEMPTS:])
    check = condition(
        clause,
        "Interrupted measurements are left out and repeated",
        not gave_up,
        limit=f"at most {ATTEMPTS} attempts in a row",
        measured=f"{sum(void)} interrupted",
        at_s=max((step.end_s for step in timeline.steps(*roles, void=True) if step.void), default=None),
    )
    return [check]


def interruption_notes(timeline: Timeline) -> list[str]:
    """One sentence for each step that was interrupted."""
    if not any(label.interrupted or label.void for label in timeline.recording.labels.values()):
        return []
    return [
        f"The {step.role} step that began {format_duration(step.start_s - timeline.recording.start_s)} into the test "
        + ("was interrupted and does not count." if step.void else "was interrupted.")
        for step in timeline.steps(void=True)
        if (step.interrupted or step.void) and step.role != "pause"
    ]


def _steady_end(charge: Stretch, steady: Steady) -> str:
    """The charger holds one of voltage and current, so both must be still."""
    if not within(charge.active_s, steady.window_s):
        return ""
    # The window counts time on charge, so that a pause neither fills it nor spoils it.
    from_s, recording = charge.last_active_from_s(steady.window_s), charge.timeline.recording
    window = recording.rows(max(recording.row_after(from_s + 1e-3), charge.first_row), charge.stop_row)
    window = window[window.current_a > 0]
    if len(window) < 3:
        return ""
    still = within(_movement(window.voltage_v), high=steady.voltage_v)
    return "steady for 2 h" if still and within(_movement(window.current_a), high=steady.current_a) else ""


def _movement(values: Floats) -> float:
    """The range of twelve successive means, so that ripple and noise are not taken for a change."""
    means = [part.mean() for part in np.array_split(values, min(len(values), 12))]
    return float(np.ptp(means)) * len(means) / (len(means) - 1)  # the means span one part less than the window


def _method_end(charge: Stretch, ratings: Ratings, driven: bool) -> str:
    try:
        stages = stages_of(ratings)
    except InputError:  # a file can be evaluated without all that charging would need
        return ""
    last = stages[-1]
    end_v = charge.end_voltage_v / ratings.cells
    at_voltage = last.voltage_v is not None and end_v >= 0.99 * last.voltage_v
    if (
        last.until_current_a
        and charge.end_current_a <= 1.05 * last.until_current_a
        and (at_voltage or not last.voltage_v)
    ):
        return "the method's end current"
    if last.mode == "current" and at_voltage:
        return "the method's end voltage"
    if last.until_voltage_drop_v and charge.max_voltage_v / ratings.cells - end_v >= 0.5 * last.until_voltage_drop_v:
        return "after the voltage drop"
    if last.until_charge_factor and charge.charge_ah >= 0.99 * last.until_charge_factor * _removed_ah(charge, ratings):
        return "the method's charge factor"
    # A preset's time limit on a stage that waits for the battery is a safeguard; the maker's own is an ending.
    waits = last.until_steady or (last.until_current_a and not isinstance(ratings.charge_method, tuple))
    if not waits and _ran_its_time(charge, stages, driven):
        return "the method's full time"
    return ""


def _removed_ah(charge: Stretch, ratings: Ratings) -> float:
    timeline = charge.timeline
    return timeline.taken_since_charge_ah(charge) if timeline.charge_before(charge) else capacity_of(ratings)


def _ran_its_time(charge: Stretch, stages: tuple[ChargeStage, ...], driven: bool) -> bool:
    segments, last = charge.segments, stages[-1]
    if driven:
        labels = charge.timeline.recording.labels
        steps = [step for step in np.unique(segments.step).tolist() if step in labels]
        in_stage = np.isin(segments.step, [step for step in steps if labels[step].tags.get(STAGE_TAG) == len(stages)])
    else:
        in_stage = np.abs(segments.mean_current_a / last.current_a - 1) <= 0.1
    return bool(segments.duration_s[in_stage].sum() >= 0.99 * last.max_duration_h * HOUR_S)
