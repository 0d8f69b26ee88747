"""Runs of real procedures that are already hours old: the simulator does those hours, and a worker takes over."""

import time

from instruments.simulator import SimulationOptions
from instruments.simulator.host import MemoryHost
from labsys.core.use_cases import serialised
from labsys.runs.start import start_run
from labsys.worker.batch import Batch
from labsys.worker.models import Lease
from labsys.worker.records import Kind, Record
from procedures.catalogue import get_procedure
from tests.support import drill, factories
from tests.support.fast_forward import simulate_until

_simulated = []


def simulate(procedure_id, role, settings, simulation):
    """Return the ratings, and the simulator's state just before the first step with this role."""
    procedure, host = get_procedure(procedure_id), MemoryHost()
    given = procedure.example(settings) | settings
    parameters = procedure.parameters.parse(given)
    state = simulate_until(role, procedure, parameters, SimulationOptions.parse(simulation), host)
    ratings = parameters.ratings().model_dump(mode="json", exclude_none=True)
    _simulated.append((procedure_id, ratings, {key: given[key] for key in given.keys() - ratings.keys()}, host))
    return ratings, state


def go_on_from_simulation(setups, limits):
    """Start a run on these instruments, with all that the last `simulate` recorded."""
    procedure_id, ratings, settings, host = _simulated.pop()
    limits = [{"procedure": procedure_id, **limit} for limit in limits]
    with serialised():
        sample = factories.sample(factories.battery_type(ratings))
        run = factories.campaign([procedure_id], [sample], customer_limits=limits).runs.get()
        start_run(factories.user("engineer"), run, drill.rig_of(setups), settings, confirmed=True, deviation_reason="-")
        now_s, batch = time.time(), Batch()
        records = [Record(number, now_s, Kind.STEP_ENDED, entry) for number, entry in enumerate(host.journal, 1)]
        if records:
            records.append(Record(len(records) + 1, now_s, Kind.SAMPLES, {}, host.recording().rows(), host.checkpoint))
        batch.add(Lease(run=run), run.series_id, records)
        batch.save()
    return run.pk
