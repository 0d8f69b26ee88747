"""Takes a heading apart into a name and a unit, however it is spelled."""

import re
import unicodedata
from functools import lru_cache

from procedures.recording import Floats

# Factors to s, V, A, Ah and °C. The clock forms of time are parsed, not scaled.
UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1, "ms": 1e-3, "min": 60, "h": 3600, "d": 86_400, "h:m": 1, "m:s": 1, "h:m:s": 1},
    "voltage": {"V": 1, "mV": 1e-3},
    "current": {"A": 1, "mA": 1e-3, "uA": 1e-6, "kA": 1e3},
    "counter": {"Ah": 1, "mAh": 1e-3, "uAh": 1e-6, "As": 1 / 3600},
    "temperature": {"degC": 1, "degF": 5 / 9, "K": 1},
}
FACTORS = {unit: factor for units in UNITS.values() for unit, factor in units.items()}
_ZEROS = {"degF": 32.0, "K": 273.15}
_SPELLINGS = {
    "s": r"s|secs?|sek|seconde?s?|sekunden?|秒",
    "ms": r"ms|msec|millis|milliseconds?",
    "min": r"m|mn|mins?|minute[sn]?",
    "h": r"h|hrs?|hours?|std|stunden?|heures?",
    "d": r"d|days?|tage?|jours?",
    "h:m": r"h+:m+(in)?",
    "m:s": r"m+(in)?:s+\w*",
    "h:m:s": r".*h+:m+(in)?:s.*",
    "V": r"v|vdc|volts?",
    "mV": r"mv|millivolts?",
    "A": r"a|adc|amps?|amperes?",
    "mA": r"ma|mamps?|milliamp(ere)?s?",
    "uA": r"[uμ]a|microamp(ere)?s?",
    "kA": r"ka",
    "Ah": r"ah|ahrs?|amp(ere)?(hour|hr)s?",
    "mAh": r"mah|mahr|mamphr|milliamp(ere)?hours?",
    "uAh": r"[uμ]ah",
    "As": r"as|coulombs?",
    # The degree sign comes through a wrong code page as almost anything.
    "degC": r"(deg|degrees?|grad|o|\?+|.?[^\x00-\x7f].{0,4})?(c|celsius)|\?+|[^\x00-\x7f]{1,3}",
    "degF": r"(deg|degrees?|o|\?+|.?[^\x00-\x7f].{0,4})?(f|fahrenheit)",
    "K": r"k|kelvin",
}
_UNIT_PLACES = [
    re.compile(r"(?P<name>.+)/(?P<unit>[^/()\[\]]+)"),
    re.compile(r"(?P<name>.+)[(\[{](?P<unit>[^()\[\]]*)[)\]}](?P<rest>[\s_\d]*)"),
]
_BEFORE_LOOSE_UNIT = re.compile(r"\s+(?:in|en)\s+|[\s_,#.-]+|(?=°)")


def fold(text: str) -> str:
    """Lower case, without accents and full-width forms."""
    return "".join(c for c in unicodedata.normalize("NFKD", text).casefold() if not unicodedata.combining(c)).strip()


def name_key(text: str) -> str:
    return re.sub(r"[^a-z0-9|\u4e00-\u9fff]", "", fold(text))


@lru_cache(4096)
def unit_of(text: str) -> str | None:
    key = re.sub(r"[\s_.·*()\[\]-]", "", fold(text))
    return next((unit for unit, pattern in _SPELLINGS.items() if re.fullmatch(pattern, key)), None)


@lru_cache(4096)
def readings(heading: str) -> list[tuple[str, str]]:
    """The ways to read a heading as a name and the text of a unit, the likeliest first."""
    heading = fold(heading)[:120]
    for pattern in _UNIT_PLACES:
        if match := pattern.fullmatch(heading):
            return [(name_key(match["name"] + match.groupdict().get("rest", "")), match["unit"].strip())]
    splits = [(heading[: gap.start()], heading[gap.end() :]) for gap in _BEFORE_LOOSE_UNIT.finditer(heading)]
    return [(name_key(heading), ""), *((name_key(name), unit) for name, unit in splits if unit_of(unit))]


def stated_unit(heading: str) -> str | None:
    return unit_of(readings(heading)[-1][1])


def to_base_unit(values: Floats, unit: str) -> Floats:
    if unit in _ZEROS:
        values = values - _ZEROS[unit]
    factor = FACTORS.get(unit, 1)
    if factor == 1:
        return values
    # 2800 / 1000 is the float 2.8, and 2800 * 0.001 is not. At a final voltage that matters.
    return values / round(1 / factor, 6) if factor < 1 else values * factor
