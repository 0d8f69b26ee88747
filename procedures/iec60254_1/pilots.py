"""5.2.1: the pilot cells, whose mean just before a discharge is t0."""

from math import ceil, isfinite
from statistics import fmean

from procedures.analysis.temperatures import readings_within
from procedures.checks import Check, Status
from procedures.errors import InputError
from procedures.history import Stretch
from procedures.history.temperatures import just_before
from procedures.iec60254_1.common import LeadAcidParameters
from procedures.judging import condition
from procedures.plans.basic import confirm
from procedures.steps import Entry, Outcome, Plan

PILOT_RANGE_C = (15.0, 40.0)
PILOT_AIM_C = (15.5, 39.5)  # inside the range, so that sensor noise cannot undo it
_CELLS_PER_PILOT = 6
_BY_HAND = Entry("initial_temperature_c", "Mean temperature of the pilot cells", "°C", 30, minimum=-40, maximum=80)


def read_pilots(p: LeadAcidParameters, rested: Outcome) -> Plan[float]:
    """t0 at the end of a rest. On a rig without probes, the technician measures it."""
    if readings_c := [reading for reading in rested.end_temperatures_c if isfinite(reading)]:
        return fmean(readings_c)
    if p.initial_temperature_c is not None:
        return p.initial_temperature_c
    answered = yield from confirm("Measure each pilot cell. Every one must be at 15 to 40 °C.", _BY_HAND)
    return float(answered.answers[_BY_HAND.key])


def initial_temperature_c(discharge: Stretch, p: LeadAcidParameters) -> float:
    readings_c = just_before(discharge)
    t0_c = fmean(readings_c) if readings_c else _stated_c(discharge, p)
    if t0_c is None:
        raise InputError(
            "The recording has no pilot cell temperature at the start of the discharge; "
            "give it as initial_temperature_c.",
            field="initial_temperature_c",
        )
    return t0_c


def pilot_checks(clause: str, discharge: Stretch, p: LeadAcidParameters) -> list[Check]:
    readings_c, needed = just_before(discharge), ceil(p.cells / _CELLS_PER_PILOT)
    text = "Each pilot cell just before the discharge"
    in_range = readings_within(clause, text, readings_c, PILOT_RANGE_C, discharge.start_s)
    if not readings_c and (stated_c := _stated_c(discharge, p)) is not None:
        # A mean outside the range proves a cell outside it; one inside proves nothing about each cell.
        stated = readings_within(clause, text, [stated_c], PILOT_RANGE_C, discharge.start_s)
        in_range = condition(
            clause,
            text,
            False if stated.status is Status.VIOLATED else None,
            limit=stated.limit,
            measured=f"not recorded; their mean was entered as {stated.measured}",
            at_s=discharge.start_s,
        )
    enough = len(readings_c) >= needed or None
    count = condition(
        clause, "One pilot cell in six", enough, limit=f"≥ {needed}", measured=f"pilot probes: {len(readings_c)}"
    )
    return [count, in_range]


def _stated_c(discharge: Stretch, p: LeadAcidParameters) -> float | None:
    rest = discharge.rest_before()
    return float(rest.tags[_BY_HAND.key]) if rest and _BY_HAND.key in rest.tags else p.initial_temperature_c
