import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from instruments.executor import End, execute
from instruments.safety import limits_for
from instruments.simulator import SimulatedRig, SimulationOptions
from instruments.simulator import rig as rig_module
from instruments.simulator.host import MemoryHost
from instruments.simulator.simulation import simulate_plan
from procedures.ratings import Ratings
from procedures.recording import CHUNK_ROWS, Label, cell_channels
from procedures.steps import DAY_S, HOUR_S, Ask, EndedBy, Until
from tests.instruments.executor.bench import hold, rest

BLOCK = Ratings(chemistry="lead-acid", cells=12, nominal_capacity_ah=100)
DISCHARGE = hold(-20, DAY_S, until=Until(voltage_below_v=20.4), sample_period_s=60)


def plan(steps, outcomes=None):
    for step in steps:
        outcome = yield step
        if outcomes is not None:
            outcomes.append(outcome)


def recorded(*steps, **options):
    return simulate_plan(plan(steps), BLOCK, SimulationOptions(**options))


def outcomes_on(rig, *steps):
    outcomes = []
    assert execute(plan(steps, outcomes), rig, limits_for(BLOCK), MemoryHost()).end is End.FINISHED
    return outcomes


class WallClock:
    def __init__(self):
        self.seconds = 0.0

    def monotonic(self):
        return self.seconds

    def sleep(self, seconds):
        self.seconds += seconds


@pytest.fixture
def wall(monkeypatch):
    monkeypatch.setattr(rig_module, "time", clock := WallClock())
    return clock


def test_striding_gives_the_capacity_of_reading_every_second():
    (striding,) = outcomes_on(SimulatedRig(BLOCK), replace(DISCHARGE, sample_period_s=600))
    (every_second,) = outcomes_on(SimulatedRig(BLOCK), replace(DISCHARGE, sample_period_s=1))

    assert striding.discharge_ah == approx(every_second.discharge_ah, rel=2e-4)
    assert striding.discharge_wh == approx(every_second.discharge_wh, rel=2e-4)


def test_the_seed_decides_the_noise_and_readings_have_a_meters_digits():
    first, again, other = (recorded(hold(-20, 200), sim_seed=seed).rows() for seed in (1, 1, 2))

    assert np.array_equal(first.current_a, again.current_a)
    assert not np.array_equal(first.current_a, other.current_a)
    assert np.array_equal(first.voltage_v, first.voltage_v.round(3))
    assert first.current_a == approx(-20, rel=1e-3)


def test_there_is_a_probe_per_six_cells_and_cell_voltages_on_request():
    samples = recorded(hold(-20, 10), sim_cell_voltages=True).rows()

    assert len(samples.probes_c) == 2
    assert sum(samples.get(name) for name in cell_channels(samples.columns)) == approx(samples.voltage_v, abs=1e-3)


@pytest.mark.parametrize("chamber", [True, False])
def test_the_battery_follows_the_chamber_or_is_carried_there(chamber):
    samples = recorded(rest(6 * HOUR_S, chamber_c=-20, sample_period_s=600), sim_chamber=chamber).rows()

    after = int(np.searchsorted(samples.time_s, 1200))
    assert samples.get("ambient_c")[after] < -19 and samples.probes_c[0][after] > 0
    assert samples.probes_c[0][-1] == approx(-20, abs=0.4)


@pytest.mark.parametrize(
    ("bms", "ended_by"), [("signal", EndedBy.BMS), ("contactor", EndedBy.BMS), ("none", EndedBy.VOLTAGE)]
)
def test_the_management_system_stops_just_above_the_final_voltage_and_then_lets_it_charge(bms, ended_by):
    managed = replace(DISCHARGE, until=Until(voltage_below_v=12 * 1.68, bms_stop=True))
    stopped, charged = outcomes_on(SimulatedRig(BLOCK, SimulationOptions(sim_bms=bms)), managed, hold(20, 180))

    assert stopped.ended_by is ended_by
    assert stopped.min_voltage_v / 12 == approx(1.7, abs=0.025)
    assert (stopped.end_current_a == 0) == (bms == "contactor")
    assert charged.charge_ah == approx(1, rel=1e-3)


def test_a_rig_can_be_made_to_err_and_drift():
    samples = recorded(hold(-20, HOUR_S), sim_current_error_pct=1, sim_current_drift_pct_h=2).rows()
    drifting = recorded(rest(2 * HOUR_S, chamber_c=25, sample_period_s=60), sim_chamber_drift_k_h=3)

    assert samples.current_a[[0, -1]] == approx([-20.2, -20.6], abs=0.02)
    assert "has drifted from 25 °C" in drifting.warnings[0]


def test_a_trip_ends_the_simulation_with_a_warning():
    (warning,) = recorded(hold(-20, DAY_S, sample_period_s=60)).warnings

    assert "tripped" in warning and "below the limit of 15.6 V" in warning


def test_a_saved_sample_goes_on_where_it_was():
    rig = SimulatedRig(BLOCK)
    outcomes_on(rig, hold(-20, HOUR_S, chamber_c=5, sample_period_s=60))
    saved = json.dumps(rig.state())

    (restored,) = outcomes_on(SimulatedRig(BLOCK, state=json.loads(saved)), DISCHARGE)
    (original,) = outcomes_on(rig, DISCHARGE)

    assert len(saved) < 600
    assert restored.discharge_ah == approx(original.discharge_ah, rel=1e-4)
    assert restored.end_temperatures_c == approx((5.5, 5.5), abs=1)


def test_a_speed_up_paces_it_against_the_wall_clock(wall):
    outcomes_on(SimulatedRig(BLOCK, speedup=600), rest(HOUR_S, sample_period_s=60))

    assert wall.seconds == approx(6, abs=0.01)


def test_a_head_start_takes_no_wall_time(wall):
    rig = SimulatedRig(BLOCK, SimulationOptions(sim_head_start_days=0.5), speedup=600)
    outcomes_on(rig, rest(12 * HOUR_S, sample_period_s=60), rest(HOUR_S, sample_period_s=60))

    assert wall.seconds == approx(6, abs=0.01)


def test_a_prompt_can_wait_in_real_time(wall):
    host, rig = MemoryHost(), SimulatedRig(BLOCK, real_time_prompts=True)
    host.answer = lambda _: {} if wall.seconds >= 30 else None
    execute(plan([rest(HOUR_S), Ask(text="Wipe", label=Label("rest")), rest(HOUR_S)]), rig, limits_for(BLOCK), host)

    assert wall.seconds == approx(30, abs=1.1)
    assert rig.now_s() == approx(2 * HOUR_S + 30, abs=1.1)


def test_a_long_recording_comes_back_whole_from_its_chunks():
    recording = recorded(rest(20_000), rest(20_000))

    assert [chunk.rows for chunk in recording.chunks] == [CHUNK_ROWS, CHUNK_ROWS, 40_000 - 2 * CHUNK_ROWS]
    assert np.array_equal(recording.rows().time_s, np.arange(1, 40_001))
