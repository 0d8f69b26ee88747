"""Checks on the temperatures of the battery and of the air."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from procedures.checks import Check, Status
from procedures.history import Stretch
from procedures.history.temperatures import Range, Sensor, extremes, just_before, over, time_of
from procedures.judging import condition, within
from procedures.recording import AMBIENT, Samples
from procedures.steps import HOUR_S

PROBE_LAG_S = HOUR_S / 2
_SELF_HEATING_K = 8.0  # the most that a probe's lowest reading in a step may lie above the air
_SELF_COOLING_K = 1.0  # some reactions take up heat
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


def surroundings_throughout(clause: str, stretch: Stretch, range_c: Range, *, of: str) -> Check:
    """By the ambient sensor, or else by the battery's probes, as far as their lag and self-heating allow."""
    check = temperature_throughout(clause, stretch, range_c, "ambient", of=of)
    if check.status is not Status.UNVERIFIED or (probe_c := extremes(stretch)) is None:
        return check
    later = over(stretch.recording, stretch.start_s + min(stretch.duration_s / 2, 4 * PROBE_LAG_S), stretch.end_s)
    return _by_probes(check, probe_c, later.min_c if later else probe_c[0], range_c)


def surroundings_in(clause: str, text: str, samples: Samples, range_c: Range) -> Check:
    """Like `surroundings_throughout`, for rows that need not be whole segments. There must be at least one."""
    time_s, ambient_c = samples.time_s, samples.get(AMBIENT)
    if ambient_c is not None and np.isfinite(ambient_c).any():
        worst = np.nanargmax(np.abs(ambient_c - sum(range_c) / 2))
        return readings_within(clause, text, [np.nanmin(ambient_c), np.nanmax(ambient_c)], range_c, time_s[worst])
    check, probes_c = readings_within(clause, text, (), range_c, time_s[0]), np.array(samples.probes_c)
    if not np.isfinite(probes_c).any():
        return check
    later_c = probes_c[:, time_s >= time_s[0] + min((time_s[-1] - time_s[0]) / 2, 4 * PROBE_LAG_S)]
    coldest_c = np.nanmin(later_c if np.isfinite(later_c).any() else probes_c)
    return _by_probes(check, (np.nanmin(probes_c), np.nanmax(probes_c)), coldest_c, range_c)


def _by_probes(check: Check, probe_c: Range, coldest_c: float, range_c: Range) -> Check:
    """`coldest_c` is the lowest reading once the probes have had time to follow the air."""
    status = Status.MET if within(probe_c[0], *range_c) and within(probe_c[1], *range_c) else Status.UNVERIFIED
    if coldest_c < range_c[0] - _SELF_COOLING_K or coldest_c > range_c[1] + _SELF_HEATING_K:
        status = Status.VIOLATED
    return replace(
        check, status=status, measured=f"no ambient sensor; the battery was at {probe_c[0]:.1f} to {probe_c[1]:.1f} °C"
    )
