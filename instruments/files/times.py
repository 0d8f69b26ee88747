"""Parses durations and time stamps into seconds."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from instruments.files.numbers import is_number, trimmed
from instruments.files.options import DateOrder
from procedures.recording import Floats

DAY_S = 86_400
HOUR_S = 3600
UNIX_TICKS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
LABVIEW_S = "s since 1904"
_LABVIEW_ZERO_S = -2_082_844_800

# A spreadsheet shows a duration as a moment after its day zero.
_SHEET_DURATION = r"^(1899-12-3|190[0-3]-\d\d-\d)\d \d"
_SHEET_ZERO_S = -2_209_075_200
_DURATION = (
    r"(?i)^(?:(?P<d>\d+)(?:\s*(?:d|days?|t|tage?|j|jours?),?\s*|[-.: ]))??"
    r"(?P<a>\d+)[:h] ?(?P<b>\d{1,2}(?:[.,]\d+)?)(?::(?P<c>\d{1,2}(?:[.,]\d*)?(?:e-\d+)?)(?::(?P<ms>\d{3}))?)?"
    r"\s*(?P<half>[ap])?(?:\.?m\.?)?$"
)
_STAMP = (
    r"(?i)^(?:\w{3},? )??(?P<a>\d{1,4}|[a-zäéû]{3,9})[-/. 年]+(?P<b>\d{1,2}|[a-zäéû]{3,9})[-/., 月]+(?P<c>\d{1,4})日?"
    r"(?:[T ,_]+(?P<h>\d{1,2})[-:h._](?P<m>\d{1,2})(?:[-:._](?P<s>\d{1,2}(?:[.,]\d+)?)(?::(?P<ms>\d{3}))?)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>Z|UTC|GMT|(?P<zh>[+-]\d\d):?(?P<zm>\d\d)?)?)?$"
)
# Without separators: 20250318, 080500, and both as one.
_BARE_DATE = r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_BARE_STAMP = rf"^{_BARE_DATE}[T _-]?([01]\d|2[0-3]):?([0-5]\d)(?::?([0-5]\d)(?:[.,](\d+)|(\d{{3}}))?)?(Z?)$"
_BARE_CLOCK = r"^([01]?\d|2[0-3])([0-5]\d)([0-5]\d)$"
_DOTTED_CLOCK = r"^(\d+)\.([0-5]\d)\.([0-5]\d(?:[.,]\d+)?(?: ?[AaPp][Mm])?)$"
_MONTHS = {
    name: number
    for number, names in enumerate(
        ["jan", "feb fév", "mar mär mrz", "apr avr", "may mai", "jun juin", "jul juil", "aug aoû", "sep", "oct okt"]
        + ["nov", "dec dez déc"],
        start=1,
    )
    for name in names.split()
}
# Shapes that the library parses ten times faster than the general pattern. A and B are the day and the month.
_COMMON_STAMPS = {
    r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d": "%Y-%m-%d %H:%M:%S",
    r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d+": "%Y-%m-%d %H:%M:%S%.f",
    r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?": "%Y-%m-%dT%H:%M:%S%.f",
    r"\d\d\.\d\d\.\d{4} \d\d:\d\d:\d\d": "%A.%B.%Y %H:%M:%S",
    r"\d\d/\d\d/\d{4} \d\d:\d\d:\d\d": "%A/%B/%Y %H:%M:%S",
    r"\d+/\d+/\d{4} \d+:\d\d:\d\d [AP]M": "%A/%B/%Y %I:%M:%S %p",
}
# One zone for each calendar of daylight-saving time.
_SEASONAL_ZONES = (
    *("Europe/Berlin", "America/New_York", "Australia/Sydney", "Pacific/Auckland", "America/Santiago"),
    *("America/Mexico_City", "America/Sao_Paulo", "Asia/Jerusalem", "Africa/Cairo"),
)


def clocks_change(before_s: float, after_s: float, forward: bool) -> bool:
    """Whether some country puts its clocks forward, or back, on one of the days from one local stamp to the other."""
    if not (before_s > 0 and 0 < after_s < 7e9 and before_s < 7e9):
        return False
    first, last = (datetime(1970, 1, 1) + timedelta(days=s // DAY_S) for s in sorted((before_s, after_s)))
    for zone in map(ZoneInfo, _SEASONAL_ZONES):
        early, late = (zone.utcoffset(at) for at in (first - timedelta(seconds=1), last + timedelta(days=1)))
        if early is not None and late is not None and early != late and (late > early) == forward:
            return True
    return False


def form_of(cells: Sequence[str]) -> str:
    """What most cells hold: "number", "duration", "date", "stamp" or "text"; "" if there are none."""
    forms = [_form(cell) for cell in cells[:40]]
    if "stamp" in forms:
        forms = [form.replace("date", "stamp") for form in forms]
    return max(dict.fromkeys(forms), key=forms.count, default="")


def _form(cell: str) -> str:
    if re.match(_BARE_STAMP, cell):
        return "stamp"
    if is_number(cell):
        return "number"
    if re.match(_DURATION, cell) or re.match(_SHEET_DURATION, cell):
        return "duration"
    if match := re.match(_STAMP, cell):
        return "stamp" if any(re.search("[1-9]", match[part] or "") for part in "hms") else "date"
    return "duration" if re.match(_DOTTED_CLOCK, cell) else "text"


def is_bare_date(cell: str) -> bool:
    return bool(re.fullmatch(_BARE_DATE, cell))


def is_time_of_day(cells: Sequence[str], expected: bool) -> bool:
    """Whether the cells are times such as 08.05.00 or 080500. Unless one is `expected`, they must be no dates."""
    dotted = [re.match(_DOTTED_CLOCK, cell) for cell in cells]
    if cells and sum(map(bool, dotted)) > 0.9 * len(cells):
        return expected or any(match and not (0 < int(match[1]) <= 31 and 0 < int(match[2]) <= 12) for match in dotted)
    if len(cells) < 6 or not all(re.match(_BARE_CLOCK, cell) for cell in cells):
        return False
    # Read as plain numbers, times of day leap at each full minute.
    numbers = np.array(cells[:100], dtype=int)
    seconds = numbers // 10_000 * HOUR_S + numbers // 100 % 100 * 60 + numbers % 100
    return expected or len(np.unique(np.diff(seconds))) < len(np.unique(np.diff(numbers)))


def are_unknown_stamps(cells: Sequence[str]) -> bool:
    """Whether the cells are dates and times without separators, in an order that nothing shows."""
    return bool(cells) and all(re.fullmatch(r"(\d{6}|\d{8})([01]\d|2[0-3])[0-5]\d[0-5]\d", cell) for cell in cells)


def lacks_a_part(cell: str) -> bool:
    """Whether a duration could be hours and minutes as well as minutes and seconds."""
    return bool(re.fullmatch(r"\d+:\d\d", cell))


def names_zone(cell: str) -> bool:
    return cell.endswith("Z") or bool((match := re.match(_STAMP, cell)) and match["zone"])


def needs_order(cell: str) -> bool:
    return bool((match := re.match(_STAMP, cell)) and len(match["a"]) < 3 and match["b"].isdigit())


def parse_durations(cells: pl.Series, unit: str) -> Floats:
    cells = trimmed(cells)
    for shape in (_DOTTED_CLOCK, _BARE_CLOCK):
        if cells.drop_nulls().head(5).str.contains(shape).any():
            cells = cells.str.replace(shape, "${1}:${2}:${3}")
    parts = cells.str.split_exact(":", 3).struct.unnest()
    hours, minutes, seconds = (pl.nth(index).cast(pl.Float64, strict=False) for index in range(3))
    plain = pl.when(pl.nth(3).is_null() & ~pl.nth(0).str.contains(".", literal=True))
    found = parts.select(plain.then(hours * HOUR_S + minutes * 60 + seconds)).to_series()
    if found.null_count() == cells.null_count():
        return found.to_numpy()
    if cells.str.contains(_SHEET_DURATION).any():
        elapsed_s = np.round(parse_stamps(cells, "dmy") - _SHEET_ZERO_S, 3)
        return elapsed_s + DAY_S * (elapsed_s >= 60 * DAY_S)  # spreadsheets count a 29 February 1900
    first, second = _number("a"), _number("b")
    in_minutes = pl.col("c").is_null() & (pl.col("b").str.contains("[.,]") | (unit in ("m:s", "min")))
    clock_s = _hour(first) * HOUR_S + second * 60 + _number("c").fill_null(0) + _number("ms").fill_null(0) / 1000
    total = pl.when(in_minutes).then(first * 60 + second).otherwise(clock_s) + _number("d").fill_null(0) * DAY_S
    return cells.str.extract_groups(_DURATION).struct.unnest().select(total).to_series().to_numpy()


def parse_stamps(cells: pl.Series, order: DateOrder) -> Floats:
    """Seconds since 1970. A stamp without a zone is counted as if it were UTC."""
    cells = trimmed(cells)
    if cells.drop_nulls().head(5).str.contains(f"^{_BARE_DATE}").any():
        cells = cells.str.replace(_BARE_STAMP, "${1}-${2}-${3} ${4}:${5}:${6}.${7}${8}").str.strip_chars_end(":.")
        cells = cells.str.replace(f"^{_BARE_DATE}$", "${1}-${2}-${3}")
    first = cells.drop_nulls().first()
    for shape, form in _COMMON_STAMPS.items():
        if re.fullmatch(shape, str(first)):
            form = form.replace("%A", "%" + order[0]).replace("%B", "%" + order[1])
            stamps = cells.str.to_datetime(form, time_unit="us", strict=False, cache=False)
            if stamps.null_count() == cells.null_count():
                return stamps.dt.epoch("us").to_numpy() / 1e6
    return _parse_any_stamps(cells, order)


def _parse_any_stamps(cells: pl.Series, order: DateOrder) -> Floats:
    parts = cells.str.extract_groups(_STAMP).struct.unnest()
    a, b, c = (_number(name) for name in "abc")
    year_first = a > 31
    month_first = a.is_null() | (b.is_not_null() & (order == "mdy"))
    year = pl.when(year_first).then(a).when(c < 100).then(c + 2000).otherwise(c)
    month = pl.when(month_first & ~year_first.fill_null(False)).then(_month("a")).otherwise(_month("b"))
    day = pl.when(year_first).then(c).when(month_first).then(b).otherwise(a)
    text = pl.concat_str([part.cast(pl.Int32, strict=False) for part in (year, month, day)], separator="-")
    midnight_s = text.str.to_date("%Y-%m-%d", strict=False).dt.epoch("s")
    hour, minute, second, milli, zone_h, zone_min = (
        _number(name).fill_null(0) for name in ("h", "m", "s", "ms", "zh", "zm")
    )
    zone_s = zone_h * HOUR_S + zone_min * pl.when(zone_h < 0).then(-60).otherwise(60)
    total = midnight_s + _hour(hour) * HOUR_S + minute * 60 + second + milli / 1000 - zone_s
    valid = (hour <= 24) & (minute < 60) & (second < 61) & year.is_between(1899, 2200)
    return parts.select(pl.when(valid).then(total)).to_series().to_numpy()


def _number(group: str) -> pl.Expr:
    return pl.col(group).str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def _month(group: str) -> pl.Expr:
    name = pl.col(group).str.to_lowercase().str.extract(r"^(jui.|...)")
    return pl.coalesce(_number(group), name.replace_strict(_MONTHS, default=None, return_dtype=pl.Float64))


def _hour(hour: pl.Expr) -> pl.Expr:
    half = pl.col("half").str.to_lowercase()
    return pl.when(half.is_null()).then(hour).otherwise(hour % 12 + (half == "p") * 12)


def stamps_from_numbers(numbers: Floats, unit: str) -> Floats:
    """Unix time in s or parts of it, LabVIEW's seconds, or a spreadsheet's count of days."""
    if unit == LABVIEW_S:
        return numbers + _LABVIEW_ZERO_S
    if unit == "d":
        return np.round((numbers - 25_569) * DAY_S, 3)
    return numbers / UNIX_TICKS.get(unit, 1)
