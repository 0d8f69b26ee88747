"""Digests of the steps that a plan yields for made-up outcomes.

Releases have stored digests made by this file, so the outcomes here must never change. They come from no simulator for
that reason, and only need to be varied enough to take a plan down its branches.
"""

import hashlib
from math import inf
from random import Random

from instruments.executor.journal import Cursor, fingerprint, outcome_from_json
from instruments.executor.moves import with_moves
from procedures.steps import Ask, Profile

# By name: the first capacity as a share of the rated one, its fade per discharge, the share of void steps, and the
# battery's temperature.
BATTERIES = {
    "sound": (1.04, 0.0, 0.0, 25.0),
    "fading": (1.02, 0.012, 0.0, 30.0),
    "weak": (0.86, -0.004, 0.0, 21.0),
    "interrupted": (1.0, 0.003, 0.25, 26.0),
    "without probes": (0.97, 0.03, 0.05, None),
    "hot": (0.95, 0.05, 0.03, 47.0),
}
STEPS = 600
_ENDS = {
    "voltage_below_v": "voltage",
    "voltage_above_v": "voltage",
    "voltage_drop_v": "voltage",
    "current_below_a": "current",
    "charged_ah": "charge",
    "discharged_ah": "charge",
    "discharged_wh": "energy",
    "steady": "steady",
    "temperature_within_c": "temperature",
}


def digest(plan, parameters, battery):
    """Return the number of steps and their digest, such as "31 5f0c81d2a7". `parameters` are the run's JSON."""
    share, fade, void_share, temperature_c = BATTERIES[battery]
    rated_ah = parameters.get("rated_capacity_ah") or parameters.get("nominal_capacity_ah") or 100.0
    random, sha256 = Random(battery), hashlib.sha256()
    cursor = Cursor(with_moves(plan) if battery == "hot" else plan)
    while (step := cursor.step) and cursor.index < STEPS:
        sha256.update(fingerprint(step).encode())
        outcome = _outcome(step, rated_ah * share, temperature_c, random)
        if step.interruption == "void" and random.random() < void_share:
            outcome |= {"ended_by": "interruption", "duration_s": outcome["duration_s"] / 2}
        elif random.random() < void_share / 2:
            outcome["away_s"] = 100_000.0
        share = max(share - fade * (outcome["discharge_ah"] > rated_ah * share / 4), 0.3)
        cursor.advance(outcome_from_json(outcome))
    return f"{cursor.index} {sha256.hexdigest()[:10]}"


def _outcome(step, capacity_ah, temperature_c, random):
    """Return an outcome as the journal stores it."""
    around_c = temperature_c if step.chamber_c is None else step.chamber_c
    probes_c = [] if temperature_c is None else [around_c + random.random()] * 2
    outcome = {
        "start_temperatures_c": probes_c,
        "end_temperatures_c": probes_c,
        "max_temperature_c": max(probes_c, default=None),
    }
    outcome |= {"discharge_ah": 0.0, "away_s": 0.0, "cooling_s": 0.0, "repeats": 0, "answers": {}}
    if isinstance(step, Ask):
        answers = {entry.key: entry.example for entry in step.entries}
        return outcome | {"ended_by": "answer", "duration_s": 60.0, "answers": {**answers, "confirmed": True}}
    until = step.until
    pulses = [(p.duration_s, p.setpoint) for p in step.pulses] if isinstance(step, Profile) else [(1.0, step.setpoint)]
    period_s, voltage_v = sum(s for s, _ in pulses), 1.15 * (until.voltage_below_v or 3.2)
    current_a = sum(s * _current_a(setpoint, voltage_v) for s, setpoint in pulses) / period_s
    ends = [(step.duration_s, "time")]
    if isinstance(step, Profile) and step.repeats:
        ends.append((period_s * step.repeats, "repeats"))
    for conditions in (until, getattr(step, "finish_repeat_after", until)):
        for name, ended_by in _ENDS.items():
            if (limit := getattr(conditions, name)) is not None:
                amount_ah = (
                    limit if name.endswith("_ah") else limit / voltage_v if name.endswith("_wh") else capacity_ah
                )
                by_current_s = amount_ah / abs(current_a) * 3600 if current_a else inf
                ends.append((7200.0 if name in ("steady", "temperature_within_c") else by_current_s, ended_by))
    duration_s, ended_by = min(ends)
    if ended_by == "time" and step.timeout_is_fault:
        ended_by = ends[-1][1]
    charge_ah, discharge_ah = (max(sign * current_a, 0.0) * duration_s / 3600 for sign in (1, -1))
    end_v = until.voltage_below_v if ended_by == "voltage" and until.voltage_below_v else voltage_v
    end_v *= 1 if ended_by == "voltage" else 1 + current_a / capacity_ah / 300
    return outcome | {
        "ended_by": ended_by,
        "duration_s": duration_s,
        "charge_ah": charge_ah,
        "discharge_ah": discharge_ah,
        "charge_wh": charge_ah * voltage_v,
        "discharge_wh": discharge_ah * voltage_v,
        "end_voltage_v": end_v,
        "end_current_a": current_a,
        "min_voltage_v": min(end_v, voltage_v),
        "max_voltage_v": max(end_v, voltage_v),
        "mean_voltage_v": voltage_v,
        "repeats": int(duration_s / period_s + 1e-6) if isinstance(step, Profile) else 0,
    }


def _current_a(setpoint, voltage_v):
    if setpoint.mode == "voltage":
        return setpoint.current_limit_a / 2
    return setpoint.value / voltage_v if setpoint.mode == "power" else setpoint.value
