"""Each procedure's simulated test, with the life tests shortened."""

from functools import cache

from instruments.simulator import SimulationOptions, simulate
from procedures.catalogue import PROCEDURES

DRIVEN = [key for key, procedure in PROCEDURES.items() if procedure.needs_rig]
# Life tests: how much faster the battery ages, and the settings that go with so short a life.
SHORTENED = {
    "iec60254-1-endurance": (17, {"declared_cycles": 50}),
    "iec61982-1-application-endurance": (150, {}),
    "iec61982-2-dynamic-endurance": (150, {}),
    "iec62660-1-storage-life": (1, {"periods": 1, "storage_days": 7}),
    "iec62660-1-cycle-life-bev": (1, {"blocks": 1, "block_days": 0.4}),
    "iec62660-1-cycle-life-hev": (1, {"cycling_days": 1, "check_days": 1}),
}


def arranged(key):
    procedure = PROCEDURES[key]
    ageing, settings = SHORTENED.get(key, (1, {}))
    parameters = procedure.parameters.parse({**procedure.example(settings), **settings})
    return procedure, parameters, SimulationOptions(sim_ageing=ageing, sim_formed=bool(procedure.needs_passed))


@cache
def undisturbed(key):
    procedure, parameters, options = arranged(key)
    recording = simulate(procedure, parameters, options)
    return recording, procedure.evaluate(recording, parameters)
