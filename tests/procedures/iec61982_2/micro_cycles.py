"""Recordings of dynamic discharges. A micro-cycle takes out 0.2 Ah, and its regenerative pulse puts 0.025 Ah back."""

from procedures.steps import Mode, Pulse, Setpoint
from tests.procedures.iec61982_1.support import charged

LEAD = {
    "chemistry": "lead-acid",
    "cells": 6,
    "rated_capacity_ah": 2,
    "high_current_a": 36,
    "low_current_a": 18,
    "final_voltage_v": 1.5,
}
PLAIN = ((10, -36), (20, -18), (30, 0))
REGEN = ((10, -36), (20, -18), (5, 18), (25, 0))


def pulses_of(shape):
    return [Pulse(seconds, Setpoint(Mode.CURRENT, amps)) for seconds, amps in shape]


def discharged(builder, repeats, shape=PLAIN, *, empties=True, rest_h=2, volts=2.0, **step):
    """If it `empties`, Uf is crossed 5 s into one more micro-cycle, after another 0.05 Ah."""
    builder = charged(builder, rest_h=rest_h).pulses(pulses_of(shape), repeats=repeats, volts=volts, **step)
    if empties:
        last = {key: value for key, value in step.items() if key in ("period_s", "role")}
        builder.hold(shape[0][1], seconds=10, volts=(1.6, 1.4), **{"period_s": 1, **last}, same_step=repeats > 0)
    return builder
