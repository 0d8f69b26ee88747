"""A rig and a host whose every figure can be worked out by hand."""

import json
from dataclasses import replace

from instruments.executor import execute
from instruments.rig import Capabilities, Reading, Relaxation, SafetyLimits
from instruments.simulator.host import MemoryHost
from procedures.recording import Label
from procedures.steps import OPEN_CIRCUIT, Hold, Interruption, Mode, Setpoint, Until

LIMITS = SafetyLimits(
    cells=1,
    min_voltage_v=2.5,
    max_voltage_v=4.5,
    max_discharge_current_a=100,
    max_charge_current_a=100,
    min_temperature_c=-30,
    max_temperature_c=60,
    max_charge_ah=2,
    relaxation=Relaxation(drift_v=0.2, step_v=0.5, resistance_ohm=0, charged_v=4.5, discharged_v=2.5),
)
CAPABILITIES = Capabilities(
    max_voltage_v=10,
    max_discharge_current_a=200,
    max_charge_current_a=200,
    max_discharge_power_w=2000,
    max_charge_power_w=2000,
    chamber_range_c=(-40, 80),
    probes=1,
    watchdog=True,
)


class LinearRig:
    """Hardware as the executor sees it, on a clock that never waits.

    The battery starts at 4 V and moves by 1 V per Ah, so 3.6 A moves it by 1 mV a second. It has no resistance.
    """

    def __init__(self, tamper=None, apply_s=0.0, **capabilities):
        self.capabilities = replace(CAPABILITIES, **capabilities)
        self.clock = self
        self.tamper = tamper or (lambda time_s, reading: reading)
        self.apply_s = apply_s
        self.time_s, self.voltage_v, self.current_a, self.chamber_c = 0.0, 4.0, 0.0, 25.0
        self.calls, self.read_at_s, self.applied = [], [], []

    def now_s(self):
        return self.time_s

    def sleep_until(self, deadline_s):
        if deadline_s > self.time_s:
            self.voltage_v += self.current_a * (deadline_s - self.time_s) / 3600
            self.time_s = deadline_s

    def arm(self, limits):
        self.calls.append("arm")
        self.current_a = 0.0

    def apply(self, setpoint):
        self.calls.append("apply")
        self.sleep_until(self.time_s + self.apply_s)
        self.current_a = setpoint.value
        self.applied.append((round(self.time_s, 3), setpoint.value))

    def set_chamber(self, temperature_c):
        self.chamber_c = temperature_c

    def read(self):
        self.calls.append("read")
        self.read_at_s.append(self.time_s)
        return self.tamper(self.time_s, Reading(self.voltage_v, self.current_a, self.chamber_c, (25.0,)))

    def switch_off(self):
        self.calls.append("off")
        self.current_a = 0.0


class Crash(BaseException):
    """Stands for a killed process: nothing more is stored."""


class ScriptedHost(MemoryHost):
    """Gives each command once its time on the rig's clock has come, and stores only what survives JSON."""

    def __init__(self, rig=None, script=()):
        super().__init__()
        self.rig, self.script = rig, list(script)
        self.starts, self.polled_at_s, self.stored_at_s = [], [], []

    def step_started(self, start, checkpoint):
        self.starts.append(start)
        super().step_started(start, through_json(checkpoint))

    def store(self, samples, checkpoint):
        self.stored_at_s.append(self.rig.now_s())
        super().store(samples, through_json(checkpoint))

    def step_ended(self, entry, samples, checkpoint):
        super().step_ended(through_json(entry), samples, checkpoint)

    def command(self):
        self.polled_at_s.append(self.rig.now_s())
        if not self.script or self.rig.now_s() < self.script[0][0]:
            return None
        _, command = self.script.pop(0)
        if command is Crash:
            raise Crash
        return command


def through_json(value):
    return json.loads(json.dumps(value, allow_nan=False, sort_keys=True))


def amperes(value):
    return Setpoint(Mode.CURRENT, value)


def hold(current_a, duration_s, role="load", until=None, **more):
    setpoint = amperes(current_a)
    return Hold(text=role, label=Label(role), setpoint=setpoint, duration_s=duration_s, until=until or Until(), **more)


def rest(duration_s, **more):
    more = {"interruption": Interruption.GOES_ON, **more}
    return Hold(text="rest", label=Label("rest"), setpoint=OPEN_CIRCUIT, duration_s=duration_s, **more)


class Run:
    """These steps on one rig and one host, as often as it takes."""

    def __init__(self, *steps, rig=None, script=(), limits=LIMITS):
        self.steps, self.rig, self.limits = steps, rig or LinearRig(), limits
        self.host = ScriptedHost(self.rig, script)
        self.outcomes, self.ending = [], None

    def go(self, away_s=0.0):
        self.rig.sleep_until(self.rig.now_s() + away_s)
        try:
            self.ending = execute(self._plan(), self.rig, self.limits, self.host, self.host.history(away_s))
        except Crash:
            self.ending = None
        return self

    @property
    def samples(self):
        return self.host.recording().rows()

    def _plan(self):
        self.outcomes = []
        for step in self.steps:
            self.outcomes.append((yield step))
