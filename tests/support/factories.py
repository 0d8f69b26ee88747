"""Small labs for tests, made through the use cases."""

import itertools

from django.utils import timezone

from instruments.simulator import SimulationOptions, simulate
from labsys.accounts.models import User
from labsys.campaigns.use_cases import open_campaign
from labsys.rigs.models import Rig
from labsys.runs.control import end_run
from labsys.runs.evaluation import evaluate_run
from labsys.runs.models import RunStatus
from labsys.runs.start import start_run
from labsys.samples.models import BatteryType, Sample
from labsys.samples.use_cases import save_battery_type, save_sample
from labsys.series.writing import store

PASSWORD = "correct horse battery"
LEAD = {
    "chemistry": "lead-acid",
    "construction": "vented",
    "cells": 6,
    "nominal_capacity_ah": 200,
    "rated_capacity_ah": 180,
    "one_hour_current_a": 115,
    "declared_cycles": 100,
    "charge_factor": 1.15,
}
LITHIUM = {
    "chemistry": "li-ion",
    "application": "bev",
    "rated_capacity_ah": 60,
    "min_voltage_v": 2.8,
    "max_voltage_v": 4.2,
    "max_discharge_current_a": 180,
    "max_charge_current_a": 120,
}
_numbers = itertools.count(1)


def user(role="technician", username=None):
    """The user of that name, by default the role's name; made on first use."""
    username = username or role
    return User.objects.filter(username=username).first() or User.objects.create_user(username, PASSWORD, role=role)


def battery_type(ratings=LEAD, **fields):
    fields = {"maker": "Example Works", "name": f"Type {BatteryType.objects.count() + 1}", **fields}
    return save_battery_type(user(), BatteryType(), ratings=ratings, **fields)


def sample(of_type=None, **fields):
    fields = {"serial": f"S-{next(_numbers):04}", "manufactured_on": timezone.localdate(), **fields}
    return save_sample(user(), Sample(), battery_type=of_type or battery_type(), **fields)


def simulator(**fields):
    return Rig.objects.create(**{"name": f"Simulator {Rig.objects.count() + 1}", "simulated": True, **fields})


def campaign(procedure_ids=("iec60254-1-capacity",), samples=None, **fields):
    if samples is None:
        samples = [sample(battery_type(LITHIUM if procedure_ids[0].startswith("iec62660") else LEAD))]
    return open_campaign(user(), samples, procedure_ids, **fields)


def started_run(run=None, rig=None, settings=None):
    run = run or campaign().runs.get()
    return start_run(user(), run, rig or simulator(), settings or {}, confirmed=True)


def finish(run, recording=None, **simulation):
    """Do a worker's job for a started run, in this process: store the recording, end the run, evaluate it."""
    if recording is None:
        parameters = run.procedure.parameters.parse(run.parameters)
        recording = simulate(run.procedure, parameters, SimulationOptions.parse(simulation))
    run.series = store(recording)
    end_run(run, RunStatus.FINISHED)
    evaluate_run(run.pk)
    run.refresh_from_db()
    return run


def finished_run(procedure_id="iec60254-1-capacity", **simulation):
    return finish(started_run(campaign([procedure_id]).runs.get()), **simulation)
