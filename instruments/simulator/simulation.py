from collections.abc import Callable
from typing import Any

from instruments.executor import End, Level, execute
from instruments.safety import limits_for
from instruments.simulator.host import MemoryHost
from instruments.simulator.options import SimulationOptions
from instruments.simulator.rig import SimulatedRig
from procedures.procedure import Parameters, Procedure
from procedures.ratings import Ratings
from procedures.recording import Recording
from procedures.steps import HOUR_S, Plan


def simulate(
    procedure: Procedure[Any],
    parameters: Parameters,
    options: SimulationOptions | None = None,
    progress: Callable[[float], None] | None = None,
) -> Recording:
    """Run the procedure on a battery built from its parameters. A trip ends the recording and is in its warnings.

    `progress` gets the test time that has been simulated, in seconds.
    """
    if not procedure.needs_rig:
        return Recording([])
    options = options or SimulationOptions()
    if procedure.needs_passed and "sim_formed" not in options.model_fields_set:
        options = options.model_copy(update={"sim_formed": True})  # the earlier tests have cycled it
    return simulate_plan(procedure.plan(parameters), parameters.ratings(), options, progress)


def simulate_plan(
    plan: Plan[Any],
    ratings: Ratings,
    options: SimulationOptions | None = None,
    progress: Callable[[float], None] | None = None,
) -> Recording:
    host = MemoryHost(progress)
    ending = execute(plan, SimulatedRig(ratings, options), limits_for(ratings), host)
    if ending.end is End.FAILED and ending.error:
        raise ending.error
    warnings = [event.text for event in host.events if event.level is Level.ALARM][:10]
    if ending.end is not End.FINISHED:
        warnings.append(f"The rig {ending.end} after {ending.time_s / HOUR_S:.1f} h. {ending.reason}")
    return host.recording(tuple(warnings))
