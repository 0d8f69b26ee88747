"""Which procedures a recording looks like. Each rule gives a procedure, a weight from 0 to 100, and what it saw."""

from collections.abc import Iterator, Sequence
from statistics import median

from typing_extensions import TypedDict

from procedures.catalogue import PROCEDURES, standard_of
from procedures.history import History
from procedures.presentation import format_duration, format_value
from procedures.suggestions.battery import BatteryGuess, guess_battery
from procedures.suggestions.features import Features, mean_power_w
from procedures.summary import Summary
from procedures.summary.steps import Step

Clue = tuple[str, int, str]

_MOST = 5
_LIFE_CYCLES = 8  # more repeats than a test of performance takes


class Suggestion(TypedDict):
    procedure: str
    title: str
    reason: str


def suggest(history: History, summary: Summary) -> tuple[BatteryGuess | None, list[Suggestion]]:
    """Return the likely battery, and the likely procedures with the likeliest first."""
    battery = guess_battery(summary.steps)
    if battery is None:
        return None, []
    seen = Features(history, summary, battery)
    clues = [clue for rule in (_steady, _cycling, _storage, _pulses, _profiles, _efficiency) for clue in rule(seen)]
    found: dict[str, Suggestion] = {}
    for procedure_id, _, evidence in sorted(clues, key=lambda clue: -clue[1]):
        standard = standard_of(procedure_id)
        if battery["chemistry"] in standard.chemistries and procedure_id not in found:
            title = f"{standard.name.partition(':')[0]}: {PROCEDURES[procedure_id].title}"
            found[procedure_id] = Suggestion(procedure=procedure_id, title=title, reason=f"{evidence}.")
    return battery, list(found.values())[:_MOST]


def _steady(seen: Features) -> Iterator[Clue]:
    if five := seen.lasting(5, 0.3):
        yield "iec60254-1-capacity", 70, _discharged(seen, five, "five-hour")
        yield "iec61982-1-capacity", 50, _discharged(seen, five, "five-hour")
    if three := seen.lasting(3, 0.25):
        evidence = _discharged(seen, three, "three-hour")
        yield "iec62660-1-capacity", 66, evidence
        yield "iec62660-1-energy", 62, evidence
        yield "iec61982-1-capacity", 64, evidence
        yield "iec61982-2-conditioning", 60, evidence
    if one := seen.lasting(1, 0.3):
        evidence = _discharged(seen, one, "one-hour")
        yield "iec60254-1-high-rate", 72, evidence
        yield "iec62660-1-capacity", 66, evidence
        yield "iec62660-1-energy", 62, evidence
        yield "iec61982-1-capacity", 50, evidence
    if half := seen.lasting(0.5, 0.3):
        yield "iec61982-1-capacity", 50, _discharged(seen, half, "half-hour")
    if seen.steady:
        evidence = f"{_discharged(seen, seen.steady)}, though that may not be the standard's rate"
        for procedure_id in ("iec60254-1-capacity", "iec62660-1-capacity", "iec61982-1-capacity"):
            yield procedure_id, 20, evidence
    if powered := seen.at_constant_power:
        power_w = format_value(mean_power_w(powered[0]), 3)
        yield "iec61982-1-available-energy", 80, f"A discharge at a constant power of {power_w} W"
        if len(powered) >= _LIFE_CYCLES:
            yield "iec61982-1-application-endurance", 91, f"{len(powered)} discharges at a constant {power_w} W"


def _cycling(seen: Features) -> Iterator[Clue]:
    partial = seen.partial if len(seen.partial) >= _LIFE_CYCLES else seen.lasting(3.25, 0.15)
    if len(partial) >= _LIFE_CYCLES:
        length = format_duration(median(step["duration_s"] for step in partial))
        yield "iec60254-1-endurance", 90, f"{len(partial)} cycles that each discharge for about {length}"


def _storage(seen: Features) -> Iterator[Clue]:
    days = seen.longest_rest_days
    if days >= 14:
        evidence = f"{days:.0f} days of storage"
        yield "iec60254-1-charge-retention", 88, evidence
        yield "iec62660-1-charge-retention", 94 if days < 35 else 86, evidence
        yield "iec62660-1-storage-life", 86 if days < 35 else 94, evidence


def _pulses(seen: Features) -> Iterator[Clue]:
    pulses = seen.ten_second_pulses
    if not pulses:
        return
    peak_a = max(abs(pulse["current_a"]) for pulse in pulses)
    evidence = f"{_count(len(pulses), 'pulse')} of 10 s, at up to {format_value(peak_a, 3)} A"
    if seen.rising_pulses >= 3:
        yield "iec62660-1-current-voltage", 84, f"Pulses of 10 s at {seen.rising_pulses} rising currents"
    yield "iec62660-1-power", 82, evidence
    if len({pulse["current_a"] > 0 for pulse in pulses}) == 2:
        yield "iec62660-1-efficiency-hev", 76, f"{evidence}, in both directions"


def _profiles(seen: Features) -> Iterator[Clue]:
    if not seen.profiles:
        return
    period_s = seen.profile_period_s
    evidence = f"A load profile{f' that repeats every {format_duration(period_s)}' if period_s else ''}"
    cycled = sum(1 for cycle in seen.summary.cycles if _has_profile(seen, cycle["first_step"], cycle["last_step"]))
    repeated = f"{evidence}, in {cycled} cycles"
    longest = max(seen.profiles, key=lambda step: step["duration_s"])
    if seen.repeats_every(60):
        yield "iec61982-2-dynamic-capacity", 85, evidence
        if cycled > 2:
            yield "iec61982-2-dynamic-endurance", 92 if cycled >= _LIFE_CYCLES else 75, repeated
    elif longest["charge_ah"] > 0.6 * longest["discharge_ah"] and longest["discharge_ah"] > 2 * seen.capacity_ah:
        yield "iec62660-1-cycle-life-hev", 96, f"{evidence}, and puts back about as much as it takes"
    elif cycled > 2:
        yield "iec62660-1-cycle-life-bev", 93 if cycled >= _LIFE_CYCLES or seen.ten_second_pulses else 74, repeated
        yield "iec61982-1-application-endurance", 91 if cycled >= _LIFE_CYCLES else 73, repeated
    like_a = seen.repeats_every(360)
    yield "iec62660-1-dynamic-capacity", 85 if like_a else 40, evidence
    yield "iec61982-1-peak-power", 79 if like_a else 68, evidence
    yield "iec61982-1-available-energy", 78 if like_a else 69, evidence


def _efficiency(seen: Features) -> Iterator[Clue]:
    rested = seen.rested_charges
    if not (rested and seen.steady):
        return
    evidence = f"{_count(len(rested), 'charge')} with 4 h of rest before and after"
    yield "iec62660-1-efficiency", 80, evidence
    if fast := [step for step in rested if step["mean_current_a"] >= 1.4 * seen.capacity_ah]:
        current_a = format_value(fast[0]["mean_current_a"], 3)
        yield "iec62660-1-efficiency-fast-charge", 83, f"A fast charge at {current_a} A, with 4 h of rest around it"
    temperatures_c = [step["max_temperature_c"] for step in rested if step["max_temperature_c"] is not None]
    if away := [value for value in temperatures_c if abs(value - 25) > 12]:
        yield "iec62660-1-efficiency-temperature", 82, f"{evidence}, one at about {away[0]:.0f} °C"


def _has_profile(seen: Features, first_step: int, last_step: int) -> bool:
    return any(step["kind"] == "profile" for step in seen.steps[first_step - 1 : last_step])


def _discharged(seen: Features, steps: Sequence[Step], rate: str = "") -> str:
    length = format_duration(median(step["duration_s"] for step in steps))
    final_v = median(step["end_voltage_v"] for step in steps) / seen.cells
    text = f"{_count(len(steps), 'steady discharge')} of {length} to {final_v:.2f} V per cell"
    return f"{text}, near the {rate} rate" if rate else text


def _count(number: int, noun: str) -> str:
    return f"One {noun}" if number == 1 else f"{number} {noun}s"
