"""Checks on the temperatures of the battery and of the air."""

from collections.abc import Sequence

from procedures.checks import Check
from procedures.history import Stretch
from procedures.history.temperatures import Range, Sensor, extremes, just_before, time_of
from procedures.judging import condition, within

_NAMES = {"probe": "battery", "ambient": "ambient"}


def readings_within(clause: str, text: str, readings_c: Sequence[float], range_c: Range, at_s: float | None) -> Check:
    """Unverified without readings."""
    limit = f"{range_c[0]:g} to {range_c[1]:g} °C"
    if not readings_c:
        return condition(clause, text, None, limit=limit, measured="no temperature was recorded", at_s=at_s)
    low_c, high_c = min(readings_c), max(readings_c)
    measured = " to ".join(dict.fromkeys([f"{low_c:.1f}", f"{high_c:.1f}"])) + " °C"
    met = within(low_c, *range_c) and within(high_c, *range_c)
    return condition(clause, text, met, limit=limit, measured=measured, at_s=at_s)


def temperature_at_start(
    clause: str, stretch: Stretch, range_c: Range, sensor: Sensor = "probe", *, of: str = "the discharge"
) -> Check:
    text = f"{_NAMES[sensor].capitalize()} temperature at the start of {of}"
    return readings_within(clause, text, just_before(stretch, sensor), range_c, stretch.start_s)


def temperature_throughout(
    clause: str, stretch: Stretch, range_c: Range, sensor: Sensor = "probe", *, of: str = "the discharge"
) -> Check:
    """Every reading in the stretch. A violation points at the worst one."""
    text = f"{_NAMES[sensor].capitalize()} temperature throughout {of}"
    found, at_s = extremes(stretch, sensor), stretch.start_s
    if found and not (within(found[0], *range_c) and within(found[1], *range_c)):
        too_hot = found[1] - range_c[1] >= range_c[0] - found[0]
        at_s = time_of(stretch, sensor, "max" if too_hot else "min", found[too_hot])
    return readings_within(clause, text, found or (), range_c, at_s)
