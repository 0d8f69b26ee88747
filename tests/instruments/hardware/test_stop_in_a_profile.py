from contextlib import closing

from instruments.emulators import Fault
from instruments.executor import End, execute
from instruments.hardware import build_rig
from instruments.simulator.host import MemoryHost
from procedures.recording import Label
from procedures.steps import Profile, Pulse, Until
from tests.instruments.emulators.benches import LIMITS, current, new_bench


def test_a_stop_request_in_a_charge_pulse_trips_though_the_profile_waits_for_one():
    def plan():
        pulses = (Pulse(1, current(-5)), Pulse(8, current(5)))
        yield Profile(text="Drive", label=Label("profile"), pulses=pulses, until=Until(bms_stop=True), duration_s=9)

    def raise_it_once_charging():
        if len(recording := host.recording()) and recording.rows().current_a[-1] > 1:
            bench.pack.inject(Fault.BMS_STOP)

    host = MemoryHost()
    host.command = raise_it_once_charging
    with new_bench(pack=True) as bench, closing(build_rig([bench.load.setup(), bench.pack.setup()])) as rig:
        rig.connect()
        ending = execute(plan(), rig, LIMITS, host)
    assert ending.end is End.TRIPPED and "stop of the charge" in ending.reason
