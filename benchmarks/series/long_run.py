"""An endurance test of any length at one sample a second, made by repeating simulated cycles with fresh noise."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from instruments.simulator import SimulationOptions
from instruments.simulator.simulation import simulate_plan
from procedures.iec61982_2.discharge import FULL
from procedures.iec61982_2.endurance_plan import CHECK, CHECK_INTERVAL, TIMED, DynamicEnduranceParameters, plan
from procedures.recording import (
    AMBIENT,
    CURRENT,
    STEP_COUNT,
    STEP_TIME,
    TIME,
    VOLTAGE,
    Chunk,
    Label,
    Recording,
    Samples,
    probe_channel,
)
from procedures.steps import Plan

# Each channel's decimals, and the standard deviation of its noise.
CHANNELS = {VOLTAGE: (4, 0.0005), CURRENT: (3, 0.005), AMBIENT: (2, 0.05), probe_channel(1): (2, 0.05)}
SPIKE_V = 0.5  # above every other sample
_JITTER_MS = 4


class LongRun:
    def __init__(self, parameters: DynamicEnduranceParameters) -> None:
        options = SimulationOptions(sim_noise=0, sim_ageing=0, sim_soc_pct=100)
        self._simulated = simulate_plan(_two_discharges(parameters), parameters.ratings(), options)
        samples = self._simulated.rows()
        self.spike_v = round(samples.voltage_v.max() + SPIKE_V, 3)
        starts = {label.role: count for count, label in self._simulated.labels.items()}
        full, timed = np.searchsorted(samples.columns[STEP_COUNT], [starts[FULL], starts[TIMED]])
        # The last two are each a discharge, with the charge and the rest that follow it.
        self._opening, self._full, self._timed = samples[:full], samples[full:timed], samples[timed:]

    def recording(self, rows: int, spike_row: int) -> Recording:
        chunks: list[Chunk] = []
        labels: dict[int, Label] = {}
        first_row = 0
        for whole, discharge in self._cycles():
            if first_row == rows:
                break
            part, counts = whole[: rows - first_row], whole.columns[STEP_COUNT]
            shift_s = (chunks[-1].end_s if chunks else 0.0) + 1 - part.time_s[0]
            shift_count = len(labels) + 1 - int(counts[0])
            for old in range(int(counts[0]), int(counts[len(part) - 1]) + 1):
                labels[old + shift_count] = discharge if discharge and old == counts[0] else self._simulated.labels[old]
            load = partial(self._noisy, part, shift_s, shift_count, spike_row - first_row)
            chunks.append(Chunk(len(part), part.time_s[0] + shift_s, part.time_s[-1] + shift_s, load))
            first_row += len(part)
        return Recording(chunks, labels)

    def _cycles(self) -> Iterator[tuple[Samples, Label | None]]:
        yield from ((self._opening, None), (self._full, None))
        for number in count(1):
            is_check = number % CHECK_INTERVAL == 0
            yield self._full if is_check else self._timed, Label(CHECK if is_check else TIMED, {"cycle": number})

    def _noisy(self, part: Samples, shift_s: float, shift_count: int, spike_row: int) -> Samples:
        noise, clean = np.random.default_rng(shift_count + 1), part.columns
        jitter_s = noise.integers(0, _JITTER_MS, len(part)) / 1000
        columns = {
            TIME: (clean[TIME] + shift_s + jitter_s).round(3),
            STEP_COUNT: clean[STEP_COUNT] + shift_count,
            STEP_TIME: (clean[STEP_TIME] + jitter_s).round(3),
        }
        for name, (decimals, deviation) in CHANNELS.items():
            columns[name] = noise.normal(clean[name], deviation).round(decimals)
        if 0 <= spike_row < len(part):
            columns[VOLTAGE][spike_row] = self.spike_v
        return Samples(columns)


def _two_discharges(parameters: DynamicEnduranceParameters) -> Plan[None]:
    """The real plan up to its second ageing cycle, with every step stored each second."""
    steps = plan(parameters)
    step = next(steps)
    while step.label != Label(TIMED, {"cycle": 2}):
        step = steps.send((yield replace(step, sample_period_s=1.0)))
