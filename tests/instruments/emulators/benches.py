"""Emulated benches for tests that use real sockets and real time."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

from instruments.emulators import EmulatedBench
from instruments.hardware import build_rig
from instruments.safety import limits_for
from instruments.simulator import SimulationOptions
from procedures.ratings import Ratings
from procedures.steps import Mode, Setpoint

# Its limits are 5.6 to 8.5 V and 66 A, and its instruments' ranges 10 V, 70 A and 700 W.
BATTERY = Ratings(chemistry="li-ion", cells=2, rated_capacity_ah=10, min_voltage_v=3.0, max_voltage_v=4.2)
LIMITS = limits_for(BATTERY)
POWERS = ["ea-psb", "itech-it6000c", "rigol-dl3000", "siglent-sdl1000x"]


class SkippingClock:
    """Real time, so that an instrument's delay counts, plus every wait, which is skipped."""

    def __init__(self):
        self._skipped_s = 0.0

    def now_s(self):
        return time.monotonic() + self._skipped_s

    def skip(self, seconds):
        self._skipped_s += max(seconds, 0.0)

    def sleep_until(self, deadline_s):
        self.skip(deadline_s - self.now_s())


def current(amperes, **bounds):
    return Setpoint(Mode.CURRENT, amperes, **bounds)


def new_bench(power="ea-psb", **options):
    return EmulatedBench(BATTERY, **{"soc_pct": 60, "power": power, "scanner": False, "scan_period_s": 0.2, **options})


def quiet_bench(power="ea-psb", **options):
    """With the factory's settings and no noise."""
    return new_bench(power, factory_settings=True, options=SimulationOptions(sim_noise=0), **options)


@contextmanager
def armed(power="ea-psb", **options):
    with new_bench(power, **options) as bench, closing(build_rig(bench.setups(watchdog_s=2))) as rig:
        rig.connect()
        rig.arm(LIMITS)
        yield bench, rig
        bench.clear()
        assert not [command for stage in bench.stages for command in stage.unknown_commands]


def eventually(condition, patience_s=20):
    deadline_s = time.monotonic() + patience_s
    while not condition():
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.05)


def side_by_side(function, cases):
    """Futures by case. The cases mostly wait for time-outs, so a few can run together."""
    with ThreadPoolExecutor(min(len(cases), 8)) as pool:
        return {case: pool.submit(function, *case) for case in cases}


class Terminal:
    """A bare socket to an emulator."""

    def __init__(self, emulator):
        self.socket = socket.create_connection(("127.0.0.1", emulator.port), 20)
        self.lines = self.socket.makefile("rb")

    def ask(self, *messages):
        self.socket.sendall("".join(f"{message}\n" for message in messages).encode())
        return self.lines.readline().decode().strip()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.lines.close()
        self.socket.close()
