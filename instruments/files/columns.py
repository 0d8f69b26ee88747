"""Decides from the headings, and from a sample of the cells below them, what each column is."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import polars as pl

from instruments.files.notes import Notes, quoted
from instruments.files.numbers import parse_numbers, proven_mark, split_unit
from instruments.files.options import NO_COLUMN, ReadOptions
from instruments.files.profiles import Profile
from instruments.files.times import LABVIEW_S, UNIX_TICKS, form_of, is_bare_date, is_time_of_day
from instruments.files.units import UNITS, fold, readings, unit_of
from instruments.files.vocabulary import (
    BATTERY,
    CELL,
    CHARGE_CURRENT,
    CLOCK,
    COUNTER,
    DATE,
    DAY,
    DIMENSIONS,
    DIRECTION_WORDS,
    DISCHARGE_CURRENT,
    IGNORED,
    NAMES,
    PROBE,
    STATE,
    STEP,
    TIME_WORDS,
    TIMESTAMP,
    direction_of,
)
from procedures.errors import InputError
from procedures.recording import (
    AMBIENT,
    CHARGE_COUNTER,
    CURRENT,
    CYCLE_COUNT,
    DISCHARGE_COUNTER,
    STEP_TIME,
    TIME,
    VOLTAGE,
    cell_channel,
    probe_channel,
)

# The setting that names the column for each purpose.
COLUMN_SETTINGS = {
    TIME: "time_column",
    VOLTAGE: "voltage_column",
    CURRENT: "current_column",
    DISCHARGE_CURRENT: "discharge_current_column",
    TIMESTAMP: "timestamp_column",
    STATE: "state_column",
    STEP: "step_column",
    STEP_TIME: "step_time_column",
    CYCLE_COUNT: "cycle_column",
    CHARGE_COUNTER: "charge_column",
    DISCHARGE_COUNTER: "discharge_column",
    COUNTER: "counter_column",
    AMBIENT: "ambient_column",
    BATTERY: "battery_column",
    PROBE: "temperature_columns",
}
TEMPORAL = (TIME, TIMESTAMP, DATE, DAY, CLOCK)
_CHOSEN, _LAST_RESORT = -1, 1000  # ranks; those between are places in the vocabulary


@dataclass(frozen=True)
class FileColumn:
    """A column of the file, and what it is read as."""

    number: int  # counted from 1
    heading: str
    channel: str | None = None  # a recording's channel, or one of the purposes in `vocabulary`; None if it is not read
    unit: str = ""
    examples: tuple[str, ...] = ()  # its first cells


@dataclass(frozen=True)
class Claim:
    """A column's claim to a purpose. The lowest rank wins."""

    index: int
    heading: str
    purpose: str
    rank: int
    unit: str = ""  # as the file spells it
    form: str = ""
    cells: Sequence[str] = ()


def claims_by_name(headings: Sequence[str], units: Sequence[str], profile: Profile) -> list[Claim]:
    names = (*profile.names, *NAMES)
    found = [_meaning(heading, unit, names) for heading, unit in zip(headings, units, strict=True)]
    return [Claim(index, headings[index], *meaning) for index, meaning in enumerate(found) if meaning]


@lru_cache(4096)
def _meaning(heading: str, unit_below: str, names: Sequence[tuple[str, str]]) -> tuple[str, int, str] | None:
    for name, spelled in readings(heading):
        spelled = spelled or unit_below
        unit = unit_of(spelled)
        for rank, (purpose, pattern) in enumerate(names):
            if not re.fullmatch(pattern, name):
                continue
            if (purpose == BATTERY and spelled) or (not spelled and re.fullmatch(DIRECTION_WORDS, name)):
                continue
            if purpose == STEP and unit in UNITS["time"]:
                purpose = STEP_TIME
            units = UNITS.get(DIMENSIONS.get(purpose, ""), {})
            if not spelled and unit_of(name) in units:
                return purpose, rank, name  # "Volts", "Hours"
            # An unknown unit rules out a minor column. Of a vital one, it is reported later.
            if not (units and spelled) or unit in units or (not unit and purpose in (TIME, VOLTAGE, CURRENT)):
                return purpose, rank, spelled
    return None


def find_column(reference: str, headings: Sequence[str]) -> int | None:
    wanted = fold(reference)
    for spell in (lambda heading: heading.strip() == reference.strip(), lambda heading: fold(heading) == wanted):
        if found := [index for index, heading in enumerate(headings) if spell(heading)]:
            return found[0]
    return int(wanted) - 1 if re.fullmatch("[0-9]{1,5}", wanted) and 0 < int(wanted) <= len(headings) else None


def choose_columns(
    headings: Sequence[str],
    units: Sequence[str],
    cells: Sequence[Sequence[str]],
    profile: Profile,
    options: ReadOptions,
    notes: Notes,
) -> dict[str, Claim]:
    """The winning column of each channel or purpose."""
    settings = {purpose: getattr(options, key) for purpose, key in COLUMN_SETTINGS.items() if getattr(options, key)}
    chosen = list(_chosen(settings, headings, units))
    taken = {claim.index for claim in chosen}
    named = [claim for claim in claims_by_name(headings, units, profile) if claim.index not in taken]
    named = _with_one_current(named, chosen)
    named += _by_unit(headings, units, [*chosen, *named])
    named += _by_form(headings, cells, [*chosen, *named])
    claims = [
        _with_cells(claim, cells[claim.index]) for claim in (*chosen, *(c for c in named if c.purpose not in settings))
    ]
    dated = any(map(_gives_the_day, claims))
    claims = [_by_content(claim, dated and not profile.is_cycler) for claim in claims]
    claims = [claim for claim in claims if claim.purpose != BATTERY or _names_batteries(claim, profile, options)]
    winners: dict[str, Claim] = {}
    for claim in sorted(claims, key=lambda claim: (claim.rank, not claim.cells, _wanders(claim))):
        if claim.purpose in (PROBE, CELL, IGNORED) or (claim.purpose in settings and claim.rank != _CHOSEN):
            continue
        winner = winners.setdefault(claim.purpose, claim)
        if claim.purpose in (TIME, VOLTAGE, CURRENT):
            _note_doubt(winner, claim, profile, notes)
    _drop_spare(winners)
    return winners | _numbered(claims, PROBE) | _numbered(claims, CELL)


def _wanders(claim: Claim) -> bool:
    """Whether a column of time mostly stands still or falls."""
    if claim.purpose != TIME or claim.form != "number":
        return False
    numbers = parse_numbers(pl.Series(claim.cells, dtype=pl.String), proven_mark(claim.cells))
    return (numbers.diff() > 0).sum() < len(numbers) / 2


def _chosen(
    settings: dict[str, str | tuple[str, ...]], headings: Sequence[str], units: Sequence[str]
) -> Iterator[Claim]:
    taken = set()
    for purpose, references in settings.items():
        key = COLUMN_SETTINGS[purpose]
        for reference in [references] if isinstance(references, str) else references:
            index = find_column(reference, headings)
            if index is None and fold(reference) == NO_COLUMN:
                continue
            if index is None:
                raise InputError(f"{key}: no column is called {quoted(reference)}. {listing(headings)}", field=key)
            if index in taken:
                raise InputError(f"{key}: column {quoted(headings[index])} is chosen twice.", field=key)
            taken.add(index)
            yield Claim(index, headings[index], purpose, _CHOSEN, _spelled_unit(headings[index], units[index]))


def _spelled_unit(heading: str, unit_below: str) -> str:
    return readings(heading)[-1][1] or unit_below or (heading if unit_of(heading) else "")


def _with_one_current(named: list[Claim], chosen: Sequence[Claim]) -> list[Claim]:
    """Without a column for the current, those for its two directions serve. The first then stands for both."""
    halves = {claim.purpose: claim for claim in reversed(named) if claim.purpose in (CHARGE_CURRENT, DISCHARGE_CURRENT)}
    others = [claim for claim in named if claim.purpose not in halves]
    purposes = {claim.purpose for claim in (*chosen, *others)}
    if CURRENT in purposes or not halves:
        return others
    if len(halves) == 1 and DISCHARGE_CURRENT not in purposes:
        return [*others, replace(*halves.values(), purpose=CURRENT)]
    return [*others, *(replace(c, purpose=CURRENT) if p == CHARGE_CURRENT else c for p, c in halves.items())]


def _by_form(headings: Sequence[str], cells: Sequence[Sequence[str]], claims: Sequence[Claim]) -> Iterator[Claim]:
    """In a language that we do not know, a column of dates or times is still one."""
    taken, served = {claim.index for claim in claims}, {claim.purpose for claim in claims}
    if served & {TIME, TIMESTAMP, DATE, DAY, STEP_TIME}:
        return
    forms = {index: form_of(cells[index]) for index in range(len(headings)) if index not in taken}
    for form, purpose in (("stamp", TIMESTAMP), ("date", DATE), ("duration", CLOCK)):
        fitting = [index for index in forms if forms[index] == form]
        if len(fitting) == 1 and purpose not in served and (purpose != CLOCK or "date" in forms.values()):
            yield Claim(fitting[0], headings[fitting[0]], purpose, _LAST_RESORT)


def _names_batteries(claim: Claim, profile: Profile, options: ReadOptions) -> bool:
    if claim.rank == _CHOSEN:
        return True
    names = set(claim.cells)
    are_names = 0 < len(names) <= max(len(claim.cells) / 2, 1) and not proven_mark(list(names))
    if re.fullmatch("chl?|batt(ery|erie)?|cell|zelle", readings(claim.heading)[0][0]):
        # So short a heading may also stand over a flag or a percentage, which seldom changes.
        first = claim.cells[:100]
        are_names &= sum(a != b for a, b in pairwise(first)) > len(first) / 3
    return are_names and (len(names) > 1 or bool(options.battery) or not profile.is_cycler)


def _by_unit(headings: Sequence[str], units: Sequence[str], claims: Sequence[Claim]) -> Iterator[Claim]:
    """In a language that we do not know, the only column in volts is the voltage."""
    taken, served = {claim.index for claim in claims}, {claim.purpose for claim in claims}
    spelled = {i: _spelled_unit(headings[i], units[i]) for i in range(len(headings)) if i not in taken}
    for purpose in (TIME, VOLTAGE, CURRENT):
        fitting = [index for index, unit in spelled.items() if unit_of(unit) in UNITS[DIMENSIONS[purpose]]]
        if len(fitting) == 1 and not served & ({*TEMPORAL, STEP_TIME} if purpose == TIME else {purpose}):
            yield Claim(fitting[0], headings[fitting[0]], purpose, _LAST_RESORT, spelled[fitting[0]])


def _with_cells(claim: Claim, cells: Sequence[str]) -> Claim:
    form = form_of(cells)
    if claim.purpose in (DATE, TIMESTAMP) and cells and all(map(is_bare_date, cells[:40])):
        form = "date"
    suffix = split_unit(cells[0])[1] if form == "number" else ""
    return replace(claim, form=form, cells=cells, unit=claim.unit or suffix)


def _gives_the_day(claim: Claim) -> bool:
    if claim.form == "number":
        return claim.purpose in (DATE, DAY)
    return claim.purpose in TEMPORAL and claim.form == "date" and not is_time_of_day(claim.cells, expected=False)


def _by_content(claim: Claim, dated: bool) -> Claim:
    """A heading such as "Time" or "Step" says little until one has seen what stands below it."""
    purpose, form = claim.purpose, claim.form
    if purpose in (TIME, CLOCK) and not claim.unit and is_time_of_day(claim.cells, dated or purpose == CLOCK):
        claim = replace(claim, form="duration")
    if purpose in TEMPORAL:
        purpose = _kind_of_time(claim, dated)
    elif purpose in (STATE, STEP) and form == "text":
        known = claim.rank == _CHOSEN or any(direction_of(cell) is not None for cell in set(claim.cells))
        if not known:
            return replace(claim, purpose=STATE if purpose == STATE else IGNORED, rank=_LAST_RESORT)
        purpose = STATE
    elif claim.rank != _CHOSEN and (purpose == STATE or (purpose == STEP and _counts_rows(claim.cells))):
        purpose = IGNORED
    elif purpose == PROBE and not claim.unit and readings(claim.heading)[0][0].startswith("aux"):
        purpose = PROBE if "temp" in fold(claim.heading) else IGNORED
    return replace(claim, purpose=purpose)


def _counts_rows(cells: Sequence[str]) -> bool:
    """To some writers of Battery Data Format, a step index is the row's place within its step."""
    numbers = [int(cell) for cell in cells[:100] if re.fullmatch("[0-9]{1,9}", cell)]
    return len(numbers) > 50 and sum(b - a == 1 for a, b in pairwise(numbers)) > 0.8 * len(numbers)


def _kind_of_time(claim: Claim, dated: bool) -> str:
    if claim.form in ("stamp", "date"):
        return TIMESTAMP if claim.form == "stamp" else DATE
    name = readings(claim.heading)[0][0]
    if claim.form == "duration":
        of_day = claim.purpose != TIME or (dated and re.fullmatch(TIME_WORDS, name))
        return CLOCK if of_day else TIME
    if claim.form != "number":
        return claim.purpose if claim.purpose == TIME else IGNORED
    if stamp_unit(claim) and (
        claim.purpose != TIME or (re.fullmatch(f"{TIME_WORDS}|xvalue", name) and stamp_unit(claim) != "d")
    ):
        return TIMESTAMP
    return DAY if claim.purpose in (DATE, DAY) else TIME


def stamp_unit(claim: Claim) -> str | None:
    """What a numeric time stamp counts, judged by its size: days since 1900, s since 1904, or s to ns since 1970."""
    cells = pl.Series(claim.cells[:1], dtype=pl.String)
    size = float(parse_numbers(cells, proven_mark(claim.cells) or ".").fill_null(0).sum())
    for unit, ticks in UNIX_TICKS.items():
        if 1e9 <= size / ticks < 2.9e9:
            return unit
    if 2.9e9 <= size < 5e9:
        return LABVIEW_S  # as Unix time, it would be after 2061
    if re.search("unix|epoch", fold(claim.heading)):
        return "s"
    return "d" if 30_000 < size < 70_000 and not claim.unit and (claim.purpose == DATE or size % 1) else None


def _note_doubt(winner: Claim, claim: Claim, profile: Profile, notes: Notes) -> None:
    what, key = DIMENSIONS[claim.purpose], COLUMN_SETTINGS[claim.purpose]
    if claim is winner and claim.rank == _LAST_RESORT:
        notes.add(f"Column {quoted(claim.heading)} was taken for the {what}, going by its unit. If not, set {key}.")
    elif claim is not winner and claim.rank == winner.rank and not profile.is_cycler:
        notes.add(
            f"Columns {winner.index + 1} and {claim.index + 1} could both be the {what}. "
            f"{quoted(winner.heading)} was taken; to take the other, set {key}."
        )


def _drop_spare(winners: dict[str, Claim]) -> None:
    paired = CHARGE_COUNTER in winners and DISCHARGE_COUNTER in winners
    spare = [CHARGE_COUNTER, DISCHARGE_COUNTER]
    if paired and not (COUNTER in winners and winners[COUNTER].rank == _CHOSEN):
        spare = [COUNTER]
    if TIMESTAMP in winners:
        spare += [DATE, CLOCK, DAY]
    elif DATE in winners:
        spare.append(DAY)
        if CLOCK not in winners and TIME in winners:
            spare.append(DATE)
        elif CLOCK not in winners:
            winners[TIMESTAMP] = winners.pop(DATE)
    elif TIME in winners:
        spare += [CLOCK, DAY]
    elif CLOCK in winners:
        winners[TIME] = winners.pop(CLOCK)
    elif DAY in winners:
        winners[TIME] = replace(winners.pop(DAY), unit="d")
    for purpose in spare:
        winners.pop(purpose, None)


def _numbered(claims: Sequence[Claim], purpose: str) -> dict[str, Claim]:
    """Probes and cells keep the numbers in their headings if each has its own."""
    found = [claim for claim in claims if claim.purpose == purpose]
    digits = [re.findall("[0-9]+", readings(claim.heading)[0][0]) for claim in found]
    numbers = [int(groups[-1]) if groups else 0 for groups in digits]
    if 0 in numbers or len(set(numbers)) < len(numbers):
        found.sort(key=lambda claim: bool(re.search(r"\d", claim.heading)))
        numbers = list(range(1, len(found) + 1))
    channel = probe_channel if purpose == PROBE else cell_channel
    return {channel(number): claim for number, claim in zip(numbers, found, strict=True)}


def listing(headings: Sequence[str]) -> str:
    names = [quoted(heading) for heading in headings if heading]
    return f"The columns are {', '.join(names[:30])}{' and more' if len(names) > 30 else ''}."
