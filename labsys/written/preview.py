"""What the editor shows beside a text: its duration, the rig that it needs, and its first simulated curves."""

import time
from dataclasses import dataclass
from typing import Any

from instruments.executor import Command, End, Json, StepStart, execute
from instruments.executor.guarded_rig import Leave
from instruments.preflight import Preflight, preflight
from instruments.safety import limits_for
from instruments.simulator import SimulatedRig, SimulationOptions
from instruments.simulator.host import MemoryHost
from labsys.samples.models import BatteryType
from labsys.series.peaks import thin
from procedures.evaluation import Evaluation
from procedures.presentation import ShownResult, format_choice, shown_results
from procedures.procedure import Parameters, Procedure
from procedures.recording import CURRENT, VOLTAGE, Recording
from procedures.steps import HOUR_S

_MOST_STEPS = 80  # more would be a smear on the plot
_LONGEST_WALL_S = 1.5
_SLOTS = 400


@dataclass(frozen=True)
class Preview:
    battery: str  # in words, if it is an example
    demands: Preflight
    charts: list[dict[str, Any]]
    whole: bool  # the simulation got to the end of the text
    trip: str  # why the simulated rig stopped, if it did
    evaluation: Evaluation
    results: list[ShownResult]


class _BriefHost(MemoryHost):
    """Stops a simulation that would keep the author waiting."""

    def __init__(self) -> None:
        super().__init__()
        self._until_s = time.monotonic() + _LONGEST_WALL_S

    def step_started(self, start: StepStart, checkpoint: Json) -> None:
        if len(self.labels) > _MOST_STEPS:
            raise Leave(End.STOPPED, "The preview is long enough.")
        super().step_started(start, checkpoint)

    def command(self) -> Command | None:
        return Command.STOP if time.monotonic() > self._until_s else None


def preview_of(procedure: Procedure[Any], battery_type: BatteryType | None) -> Preview:
    """On a healthy battery of this type, or on an example. Raises `InputError` if the text does not suit it."""
    model = procedure.parameters
    parameters: Parameters = model.parse(
        model.values_from(battery_type.declared, {}) if battery_type else procedure.example({})
    )
    ratings, demands, host = parameters.ratings(), preflight(procedure, parameters), _BriefHost()
    options = SimulationOptions(sim_formed=True, sim_noise=0, sim_cell_voltages=bool(demands.needed_cell_voltages))
    ending = execute(procedure.plan(parameters), SimulatedRig(ratings, options), limits_for(ratings), host)
    recording = host.recording()
    evaluation = procedure.evaluate(recording, parameters)
    return Preview(
        battery="" if battery_type else f"{format_choice(ratings.chemistry)}, {ratings.rated_capacity_ah:g} Ah",
        demands=demands,
        charts=[_chart(recording, *each) for each in ((VOLTAGE, "Voltage / V"), (CURRENT, "Current / A"))],
        whole=ending.end is End.FINISHED,
        trip=ending.reason if ending.end in (End.TRIPPED, End.FAILED) else "",
        evaluation=evaluation,
        results=shown_results(procedure, evaluation.results, evaluation.notes),
    )


def _chart(recording: Recording, channel: str, title: str) -> dict[str, Any]:
    samples = recording.rows()
    time_s, values = thin((samples.time_s, samples.columns[channel]), _SLOTS)
    line = {"name": title, "x": (time_s / HOUR_S).round(5).tolist(), "y": values.tolist(), "style": channel[:-2]}
    return {"title": title, "x_title": "Time / h", "y_title": title, "lines": [line]}
