"""Lets the simulator do the hours of a procedure in which a test stages nothing, so that emulators do only the rest."""

from instruments.executor import Command, End, execute
from instruments.safety import limits_for
from instruments.simulator import SimulatedRig


def execute_until(is_due, procedure, parameters, rig, host, history=None):
    """Drive the plan, and hand over just before the first new step for which `is_due` holds."""
    done = sum(entry["outcome"] is not None for entry in history.journal) if history else 0
    due, command = [], host.command

    def plan():
        steps, outcome, count = procedure.plan(parameters), None, 0
        while True:
            try:
                step = steps.send(outcome)
            except StopIteration:
                return
            count += 1
            if count > done:
                due.append(is_due(step))
            outcome = yield step

    host.command = lambda: Command.HAND_OVER if any(due) else command()
    try:
        return execute(plan(), rig, limits_for(parameters.ratings()), host, history)
    finally:
        host.command = command


def simulate_until(role, procedure, parameters, options, host):
    """Return the simulator's state just before the first step with this role."""
    rig = SimulatedRig(parameters.ratings(), options)
    ending = execute_until(lambda step: step.label.role == role, procedure, parameters, rig, host)
    assert ending.end is End.HANDED_OVER, ending
    return rig.state()


def take_over(bench, state):
    """Put the simulator's battery on the emulated bench, in a chamber that is as the simulator left its own."""
    bench.sample.battery.restore(state["battery"])
    if chamber := bench.chamber:
        chamber.temperature_c, chamber.setpoint_c = state["ambient_c"], state["target_c"]
        chamber.loop_mode = 10
        chamber.start(True)
