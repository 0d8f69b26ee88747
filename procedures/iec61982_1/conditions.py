"""Clause 4: the conditions that apply to several tests."""

from procedures.analysis.conditions import fully_charged
from procedures.checks import Check
from procedures.history import Stretch
from procedures.history.temperatures import extremes
from procedures.iec61982_1.parameters import Part1Parameters
from procedures.judging import condition
from procedures.ratings import Ratings
from procedures.steps import HOUR_S

REST_S = (1 * HOUR_S, 4 * HOUR_S)
TYPE_TEST_TOLERANCE_K = 5.0
MIN_CELLS = 5
MIN_MONOBLOCS = 2

CHECKLIST = (
    "The temperature probe is where the maker says; otherwise at the centre of a cell's longer side (4.4).",
    "The voltage is sensed at the terminals.",
    "Observations and all maintenance will be logged (4.5).",
)
APPLICATION_CHECKLIST = (
    *CHECKLIST,
    "The battery is arranged as in the vehicle (4.3.2).",
    "Any thermal management is running, fed by the test battery if it is in the vehicle (4.3.2).",
    "Fans stand in for any slipstream that cools the battery in service (4.3.2).",
)


def enough_samples(p: Part1Parameters) -> Check:
    text, limit = "Number of samples", f"≥ {MIN_CELLS} cells; of monoblocs, two samples with that many each"
    if p.sample_count is None:
        return condition("4.2", text, None, limit=limit, measured="one recording cannot tell; see the campaign")
    enough = p.sample_count * p.cells >= MIN_CELLS
    if p.monobloc:
        enough = p.sample_count >= MIN_MONOBLOCS and p.cells >= MIN_CELLS
    measured = f"{p.sample_count} × {p.cells} cells" + (", as monoblocs" if p.monobloc else ", not monoblocs")
    # More samples can follow, so too few spoil no single run: they leave the campaign incomplete.
    return condition("4.2", text, enough or None, limit=limit, measured=measured + ("" if enough else "; too few"))


def charged_before(clause: str, discharge: Stretch, ratings: Ratings) -> Check:
    return fully_charged(clause, discharge.charge_before(), ratings)


def temperature_recorded(discharge: Stretch) -> Check:
    """An application test has no temperature limits, but the temperature is part of its record."""
    found = extremes(discharge)
    measured = f"{found[0]:.1f} to {found[1]:.1f} °C" if found else "no temperature was recorded"
    return condition("4.5", "Battery temperature is recorded", True if found else None, measured=measured)
