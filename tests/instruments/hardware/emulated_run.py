"""A procedure of the standards through the real executor and drivers, against emulators on a clock that skips waits."""

from contextlib import closing, suppress
from math import inf

from instruments.emulators import EmulatedBench
from instruments.executor import Command, End, Level, execute, watch_tripped
from instruments.hardware import HardwareRig
from instruments.hardware.setups import assemble
from instruments.rig import RigError
from instruments.safety import limits_for
from instruments.simulator import SimulatedRig, SimulationOptions
from instruments.simulator.host import MemoryHost
from procedures.catalogue import get_procedure
from tests.instruments.emulators.benches import SkippingClock
from tests.support.fast_forward import execute_until, simulate_until, take_over


class _SkippingRig(HardwareRig):
    """Its scanner and chamber are read by the skipping clock too, where their own threads go by the real one."""

    def __init__(self, setups, clock):
        super().__init__(assemble(setups))
        self.clock, self._chamber_read_s = clock, -inf

    def _with_polled_values(self, reading):
        with suppress(RigError):
            if self._scanner:
                self._scanner.refresh()
            if self._chamber and self.clock.now_s() > self._chamber_read_s + 10:
                self._chamber_read_s = self.clock.now_s()
                self._chamber.refresh()
        return super()._with_polled_values(reading)


class EmulatedRun:
    """The simulator runs the procedure up to the first step with this role. Times count from there."""

    def __init__(self, procedure_id, role, settings=None, *, cell_channels=True, simulation=None, **bench):
        self.procedure, self.role = get_procedure(procedure_id), role
        self.parameters = self.procedure.parameters.parse(self.procedure.example(settings or {}) | (settings or {}))
        ratings, self.host, self.clock = self.parameters.ratings(), MemoryHost(), SkippingClock()
        self.limits = limits_for(ratings)
        self.options = SimulationOptions(sim_formed=True, sim_cell_voltages=cell_channels, **simulation or {})
        self._simulator = simulate_until(role, self.procedure, self.parameters, self.options, self.host)
        bench = {"power": "itech-it6000c", "chamber": "watlow-f4t" if "62660" in procedure_id else None} | bench
        self.bench = EmulatedBench(ratings, options=self.options, now_s=self.clock.now_s, **bench)
        take_over(self.bench, self._simulator)
        self._setups = self.bench.setups()
        if self.bench.scanner and not cell_channels:
            self._setups[len(self.bench.stages)].settings.pop("cell_channels")
        self._start_s, self._script = self.clock.now_s(), []
        self._last_command_s = inf
        self.host.command = self._command

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.bench.close()

    @property
    def now_s(self):
        return self.clock.now_s() - self._start_s

    @property
    def alarms(self):
        return [event.text for event in self.host.events if event.level is Level.ALARM]

    def at(self, time_s, action, *arguments):
        self._script.append((time_s, action, arguments))
        return self

    def go(self, for_s=inf):
        """Drive the emulators until the step is over or the run trips, or stop after so long."""
        self._last_command_s = self.now_s + for_s
        with closing(_SkippingRig(self._setups, self.clock)) as rig:
            rig.connect()
            ending = execute_until(
                lambda step: step.label.role != self.role,
                *(self.procedure, self.parameters, rig, self.host, self.host.history(1.0)),
            )
        self.ended_s = self.now_s
        return ending

    def watch(self, for_s):
        self._last_command_s = self.now_s + for_s
        with closing(_SkippingRig(self._setups, self.clock)) as rig:
            watch_tripped(self.procedure.plan(self.parameters), rig, self.limits, self.host, self.host.history(0.0))

    def finish(self):
        """Let the simulator do the rest, as after a person has mended the fault and resumed."""
        rig = SimulatedRig(self.parameters.ratings(), self.options, state=self._simulator)
        rig.battery.restore(self.bench.sample.battery.state())
        self.host.command = lambda: None
        ending = execute(self.procedure.plan(self.parameters), rig, self.limits, self.host, self.host.history(1.0))
        assert ending.end is End.FINISHED, ending
        return self.evaluation()

    def evaluation(self):
        return self.procedure.evaluate(self.host.recording(), self.parameters)

    def _command(self):
        while self._script and self.now_s >= self._script[0][0]:
            _, action, arguments = self._script.pop(0)
            action(*arguments)
        return Command.STOP if self.now_s >= self._last_command_s else None
