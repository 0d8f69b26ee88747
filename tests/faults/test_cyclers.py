"""One worker drives two channels of a Maccor and follows a third. It is killed in the middle of a capacity test."""

import time

import pytest

from instruments.emulators.base import HOST, lock
from instruments.emulators.cyclers import CYCLERS, CyclerOptions
from instruments.simulator import SimulationOptions
from instruments.simulator.battery import Battery
from procedures.ratings import Ratings
from tests.faults.compose_lab import LITHIUM, Watched, kill
from tests.support.servers import wait_until

pytestmark = pytest.mark.faults

# A cell that is nearly spent and is discharged at 20 It, so that each step takes seconds.
SETTINGS = {
    "application": "hev",
    "rated_capacity_ah": 6,
    "min_voltage_v": 4.06,
    "max_discharge_current_a": 120,
    "max_charge_current_a": 120,
    "max_temperature_c": 50,
    "test_temperature_c": 25,
    "discharge_current_a": 120,
}
SIMULATION = {"sim_capacity_pct": 14, "sim_resistance_pct": 10, "sim_formed": True, "sim_chamber": False}
LOGIN = {"username": "operator7", "password": "hunter2"}


def test_a_capacity_test_and_a_followed_test_survive_a_killed_worker(lab):
    ratings, state = lab.call("simulate", "iec62660-1-capacity", "capacity", SETTINGS, SIMULATION)
    options = CyclerOptions(channels=3, running=1, watchdog_s=3, **LOGIN)
    with CYCLERS["maccor"](Ratings.parse(ratings), options, SimulationOptions.parse(SIMULATION)) as maccor:
        with lock:
            maccor.channel(1).battery.restore(state["battery"])
            maccor.channel(2).battery = Battery(Ratings.parse(LITHIUM), SimulationOptions(sim_soc_pct=50))
        lab.call("add_cycler", {"name": "Maccor", "make": "maccor", "address": HOST, "port": maccor.port, **LOGIN})
        worker = lab.worker()
        run = Watched(lab, lab.call("go_on_from_simulation", [vars(maccor.channel_setup(2))], []))
        drill = Watched(lab, lab.call("start_drill", [vars(maccor.channel_setup(3))], "local", {"charge_s": 12}))
        wait_until(lambda: maccor.channel(1).battery.current_a < -100 and maccor.channel(2).battery.current_a > 0)
        time.sleep(2)
        kill(worker)
        drill.keep_samples()
        before = run.keep_samples()
        wait_until(lambda: maccor.channel(1).battery.current_a == 0, 10, "the cycler's watchdog")
        lab.worker()
        run.wait(status="running", role="rest")  # it prepares the cell again, which takes hours
        assert run.attempts("capacity")[0]["label"]["void"] and run.keep_samples()[: len(before)] == before
        drill.assert_sound()
        run.tell("stop")
        run.wait(status="stopped")
        assert [channel.state for channel in maccor.channels] == ["running", "free", "free"]
        age_s = maccor.channel(0).test_time_s
        wait_until(lambda: lab.call("recordings")[0][1] > age_s)
        assert [name for name, _ in lab.call("recordings")] == ["Example 1"]
    assert "hunter2" not in lab.log and "Traceback" not in lab.log
