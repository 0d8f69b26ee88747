"""Test conditions, and a maker's maximum current at one of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from procedures.errors import InputError
from procedures.ratings import CurrentLimit
from procedures.recording import Tag

ROOM_C = 25.0
TOLERANCE_K = 2.0
HALF_SOC_PCT = 50.0
_TABLE_REACH_K = 5.0  # how far beyond its first and last temperature a table of currents still applies

MaxCurrent = float | Sequence[CurrentLimit]


@dataclass(frozen=True)
class Condition:
    temperature_c: float
    soc_pct: float | None = None
    current_a: float | None = None

    @property
    def tags(self) -> dict[str, Tag]:
        return {key: value for key, value in vars(self).items() if value is not None}

    def __str__(self) -> str:
        return self.words(**vars(self))

    @staticmethod
    def words(**values: float | None) -> str:
        forms = {"soc_pct": "{:g} % SOC", "temperature_c": "{:g} °C", "current_a": "{:.4g} A"}
        return ", ".join(form.format(values[key]) for key, form in forms.items() if values.get(key) is not None)


ROOM = Condition(ROOM_C)
REFERENCE = Condition(ROOM_C, HALF_SOC_PCT)


def band(temperature_c: float) -> tuple[float, float]:
    return temperature_c - TOLERANCE_K, temperature_c + TOLERANCE_K


def well_inside(temperature_c: float) -> tuple[float, float]:
    """What a plan waits for, so that sensor noise cannot take the cell back out of the band."""
    return temperature_c - 0.75 * TOLERANCE_K, temperature_c + 0.75 * TOLERANCE_K


def current_at(limit: MaxCurrent, condition: Condition, key: str) -> float:
    """A table is never interpolated or extended: between its rows, the lowest neighbour applies."""
    if not isinstance(limit, Sequence):
        return limit
    soc_pct = HALF_SOC_PCT if condition.soc_pct is None else condition.soc_pct
    currents_a = []
    for temperature_c in _neighbours((row.temperature_c for row in limit), condition.temperature_c, _TABLE_REACH_K):
        rows = [row for row in limit if row.temperature_c == temperature_c]
        socs_pct = _neighbours((row.soc_pct for row in rows), soc_pct, 0.0)
        currents_a.append(min((row.current_a for row in rows if row.soc_pct in socs_pct), default=0.0))
    if not currents_a or not min(currents_a):
        raise InputError(f"the table does not cover {condition}", field=key)
    return min(currents_a)


def lowest_current_at(
    limit: MaxCurrent, temperature_c: float, key: str, socs_pct: tuple[float, float] = (0.0, 100.0)
) -> float:
    """For a step that passes through a range of SOC: the lowest of the table's rows in and around that range."""
    if not isinstance(limit, Sequence):
        return limit
    currents_a: list[float] = []
    for level_c in _neighbours((row.temperature_c for row in limit), temperature_c, _TABLE_REACH_K):
        rows = [row for row in limit if row.temperature_c == level_c]
        around = [_neighbours((row.soc_pct for row in rows), soc_pct, 100.0) for soc_pct in socs_pct]
        currents_a += (row.current_a for row in rows if min(around[0]) <= row.soc_pct <= max(around[1]))
    if not currents_a:
        raise InputError(f"the table does not cover {temperature_c:g} °C", field=key)
    return min(currents_a)


def _neighbours(levels: Iterable[float], value: float, reach: float) -> set[float]:
    """The nearest level on each side. Beyond the last level, that one if it is within reach."""
    known = set(levels)
    below, above = [level for level in known if level <= value], [level for level in known if level >= value]
    if below and above:
        return {max(below), min(above)}
    nearest = max(below) if below else min(above)
    return {nearest} if abs(nearest - value) <= reach else set()
