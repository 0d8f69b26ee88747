"""How any channel of a recording is named to people. A channel's name ends in its unit, so it describes itself."""

from collections.abc import Iterable
from typing import NamedTuple

from procedures import recording
from procedures.recording import cell_channels, probe_channels

# What a battery management system reports. It is part of the battery, so no result rests on these values.
BMS_PREFIX = "bms_"
BMS_VOLTAGE = "bms_voltage_v"
BMS_CURRENT = "bms_current_a"  # positive charges
BMS_CHARGE_LIMIT = "bms_charge_limit_a"
BMS_DISCHARGE_LIMIT = "bms_discharge_limit_a"

UNIT_ENDINGS = {"v": "V", "a": "A", "c": "°C", "pct": "%", "w": "W", "ah": "Ah", "wh": "Wh", "ohm": "Ω", "s": "s"}
# Clocks and counters. Plots show them on request.
COUNTERS = (
    recording.STEP_COUNT,
    recording.STEP_TIME,
    recording.CYCLE_COUNT,
    recording.UNIX_TIME,
    recording.CHARGE_COUNTER,
    recording.DISCHARGE_COUNTER,
    recording.PAUSED,
    recording.CYCLER_STATE,
)


class Described(NamedTuple):
    title: str
    unit: str  # empty for a flag, a state or a count


def describe(channel: str) -> Described:
    stem, _, ending = channel.rpartition("_")
    name, unit = (stem, UNIT_ENDINGS[ending]) if stem and ending in UNIT_ENDINGS else (channel, "")
    words = name.replace("_", " ")
    return Described(f"BMS{words[3:]}" if channel.startswith(BMS_PREFIX) else words.capitalize(), unit)


def measured_channels(channels: Iterable[str]) -> list[str]:
    """All but the time and the `COUNTERS`, with the rig's own meters first."""
    names = [name for name in channels if name != recording.TIME and name not in COUNTERS]
    main = [name for name in (recording.VOLTAGE, recording.CURRENT, recording.AMBIENT) if name in names]
    return list(dict.fromkeys([*main, *probe_channels(names), *cell_channels(names), *names]))
