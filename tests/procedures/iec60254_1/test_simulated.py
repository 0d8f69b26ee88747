"""Plan, executor and evaluation together, on the simulated battery."""

import pytest

from instruments.files import read_file, write_bdf
from instruments.simulator import SimulationOptions, simulate
from procedures.iec60254_1 import capacity, charge_retention, endurance, high_rate
from procedures.recording import Recording
from tests.procedures.builders import checks_with

SHORT_LIFE = {"series_cycles": 2, "declared_cycles": 2, "stop_when_passed": True}


def simulated(procedure, settings, **options):
    parameters = procedure.parameters.parse({**procedure.example(settings), **settings})
    return simulate(procedure, parameters, SimulationOptions(**options)), parameters


@pytest.mark.parametrize(
    ("module", "settings"),
    [
        (capacity, {}),
        (charge_retention, {"storage_h": 72}),
        (high_rate, {"construction": "vrla"}),
        (endurance, SHORT_LIFE),
        (endurance, {**SHORT_LIFE, "construction": "vrla"}),
    ],
)
def test_a_healthy_battery_passes_alike_from_the_run_its_file_and_the_bare_samples(module, settings, tmp_path):
    procedure = module.PROCEDURE
    recording, parameters = simulated(procedure, settings)
    evaluation = procedure.evaluate(recording, parameters)
    assert (evaluation.verdict, checks_with(evaluation, "unverified")) == ("pass", [])
    assert set(evaluation.results) == {result.key for result in procedure.results}

    write_bdf(recording, tmp_path / "run.bdf.parquet")
    for other in (read_file(tmp_path / "run.bdf.parquet").recording, Recording(recording.chunks)):
        again = procedure.evaluate(other, parameters)
        assert (again.verdict, again.results) == ("pass", evaluation.results)


@pytest.mark.parametrize(
    ("options", "verdict"),
    [
        ({"sim_capacity_pct": 75}, "fail"),
        ({"sim_current_error_pct": 2, "sim_formed": True}, "invalid"),
        ({"sim_probes": 0, "sim_formed": True, "sim_capacity_pct": 110}, "pass"),
    ],
)
def test_a_weak_battery_fails_and_a_faulty_rig_is_invalid(options, verdict):
    assert capacity.PROCEDURE.evaluate(*simulated(capacity.PROCEDURE, {}, **options)).verdict == verdict
