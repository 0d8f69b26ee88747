"""A 10 Ah lithium-ion cell."""

from textwrap import dedent

from instruments.simulator import SimulationOptions, simulate
from procedures.written.compiling import compile_procedure
from tests.procedures.builders import Builder

CELL = {"chemistry": "li-ion", "rated_capacity_ah": 10, "min_voltage_v": 2.5, "max_voltage_v": 4.2}


def compiled(text, **settings):
    procedure = compile_procedure(dedent(text).strip())
    return procedure, procedure.parameters.parse({**CELL, **settings})


def judged(text, recording, **settings):
    procedure, parameters = compiled(text, **settings)
    return procedure.evaluate(recording.build() if isinstance(recording, Builder) else recording, parameters)


def simulated(text, **settings):
    options = SimulationOptions.parse({key: settings.pop(key) for key in list(settings) if key.startswith("sim_")})
    return simulate(*compiled(text, **settings), options)


def new_file(**options):
    return Builder(**{"rest_volts": 3.7, "period_s": 10, **options})


def violated(evaluation):
    return [(check.clause, check.text.partition(" “")[0]) for check in evaluation.checks if check.status == "violated"]
