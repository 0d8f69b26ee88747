"""The rig as a step uses it: in test time, with every reading checked for safety and the host's commands obeyed."""

from collections.abc import Mapping
from math import inf
from time import monotonic

from instruments.executor.host import Command, End, Host, Level
from instruments.executor.ledger import Ledger
from instruments.rig import Reading, Rig, Virtual
from instruments.safety import Guard, Trip
from instruments.safety.chamber import ChamberWatch
from instruments.safety.guard import NotReady
from instruments.safety.monitor import MonitorWatch
from procedures.recording import CHUNK_ROWS, Tag
from procedures.steps import OPEN_CIRCUIT, Ask, Hold, Interruption, Mode, Setpoint, Step

READING_PERIOD_S = 1.0
POLL_WALL_S = 0.25
STALL_S = 10.0  # with the output on and no reading for this long, nobody knows what the battery went through
LATE_S = 1.0  # the standards want a change settled within this
_FIRST_READING_TRIES = 4
_SLOW_READING_S = 0.5


class Leave(Exception):
    """Ends `execute` with the given ending. A host or a rig may raise it too."""

    def __init__(self, end: End, reason: str) -> None:
        super().__init__(reason)
        self.end = end


class Suspend(Exception):
    """Interrupts the step without ending `execute`. A rig may raise it from `set_chamber`, to be asked again."""


class Stall(Suspend):
    """The computer has stood still with the output on."""


def is_a_sample(reading: Reading) -> bool:
    """Whether it is a measurement at all, and so belongs in a recording."""
    return abs(reading.voltage_v) + abs(reading.current_a) < 1e5  # NaN fails this


class GuardedRig:
    def __init__(self, rig: Rig, guard: Guard, host: Host, ledger: Ledger, start_s: float) -> None:
        self.rig, self.guard, self.host, self.ledger = rig, guard, host, ledger
        self.virtual = rig if isinstance(rig, Virtual) else None
        self.paused = self.handing_over = False
        self.step: Step | None = None
        self.answer: Mapping[str, Tag] | None = None
        self.setpoint = OPEN_CIRCUIT
        self.reading = Reading(0.0, 0.0)
        self.tripped_by: Reading | None = None
        self._clock = rig.clock
        self._offset_s = start_s - self._clock.now_s()
        self._chamber: ChamberWatch | None = None
        self._monitor = MonitorWatch(guard.zero_a)
        self._poll_every_s = POLL_WALL_S
        self._poll_at_s = self._poll_at_wall_s = -inf
        self._polls = 0

    def now_s(self) -> float:
        return self._clock.now_s() + self._offset_s

    def begin(self, step: Step | None) -> None:
        self.step, self.answer = step, None
        self._monitor.begin_step()
        if self.virtual:
            self.virtual.expect(step)
            self._poll_every_s = POLL_WALL_S * self.virtual.speedup
            self._poll_at_s = min(self._poll_at_s, self.now_s() + self._poll_every_s)

    def set_chamber(self, temperature_c: float | None) -> None:
        if temperature_c is not None and (self._chamber is None or self._chamber.target_c != temperature_c):
            self.guard.check_chamber(temperature_c)
            if self.rig.capabilities.chamber_range_c:
                asked_s = self.now_s()
                self.rig.set_chamber(temperature_c)
                if self.now_s() - asked_s > READING_PERIOD_S:  # a slow chamber may have starved the supply's watchdog
                    self.rig.arm(self.guard.limits)
            self.guard.expect_ambient(temperature_c)
            self._chamber = ChamberWatch(temperature_c, arrived=self.ledger.arrived_c == temperature_c)
            self.ledger.arrived_c = temperature_c if self._chamber.arrived else None

    def apply(self, setpoint: Setpoint) -> None:
        if setpoint == self.setpoint:
            return
        if setpoint.mode is not Mode.REST and monotonic() >= self._poll_at_wall_s:
            self.poll()  # a process that was frozen must learn that the rig is no longer its own
        if self.reading.monitor is not None:
            self._monitor.expect(setpoint, self.reading)
        self.guard.expect(setpoint)
        self.rig.apply(setpoint)
        self.setpoint = setpoint

    def first_reading(self, *, fresh: bool) -> Reading:
        """Read and check the battery before anything is switched on. Meters get a few seconds to become ready."""
        charge, discharge = self.ledger.last_charge, self.ledger.last_discharge
        discharged = bool(discharge and not (charge and charge[0] > discharge[0]))
        for tries_left in reversed(range(_FIRST_READING_TRIES)):
            self.reading = self.rig.read()
            try:
                if self.reading.monitor:
                    self._monitor.check_before_start(self.reading.monitor)
                self.guard.check_before_start(self.reading, fresh=fresh, last_load_discharged=discharged)
                break
            except NotReady:
                if not tries_left:
                    raise
                self._clock.sleep_until(self._clock.now_s() + READING_PERIOD_S / 2)
        return self.reading

    def note_lateness(self, late_s: float) -> None:
        attempt = self.ledger.attempt
        if attempt and late_s > attempt["late_s"] + 1e-4:
            if late_s > LATE_S >= attempt["late_s"]:
                self.ledger.tell(Level.WARNING, "late", f"A set-point changed {late_s:.1f} s late.")
            attempt["late_s"] = round(late_s, 4)

    def read_at(self, deadline_s: float, powered_s: float = 0.0) -> Reading:
        """Wait until the deadline, then take a reading and check it. Its time is then `ledger.time_s`."""
        clock, ledger = self._clock, self.ledger
        while self._poll_at_s < deadline_s:
            clock.sleep_until(self._poll_at_s - self._offset_s)
            self.poll()
            if self.now_s() >= deadline_s:
                break
        if monotonic() >= self._poll_at_wall_s:
            self.poll()
        elif len(ledger.rows.times_s) >= CHUNK_ROWS - 2:
            ledger.flush()
        clock.sleep_until(deadline_s - self._offset_s)
        now_s = clock.now_s() + self._offset_s
        interval_s = now_s - ledger.time_s
        if interval_s > STALL_S and self.virtual is None and self.guard.powered:
            self.poll()
            raise Stall(f"The computer stalled for {interval_s:.0f} s with the output on.")
        reading = self.rig.read()
        if self.virtual is None and (waited_s := self.now_s() - now_s) > _SLOW_READING_S:  # it had to be asked again
            now_s, interval_s = now_s + waited_s, interval_s + waited_s
        try:
            # First, because what the pack says explains a voltage that has collapsed.
            if reading.monitor is not None and (warning := self._monitor.check(reading, reading.monitor, interval_s)):
                ledger.tell(Level.WARNING, "monitor", warning)
            self.guard.check(reading, interval_s, powered_s)
        except Trip:
            self._keep_evidence(now_s, reading)
            raise
        self.reading, ledger.time_s, ledger.voltage_v = reading, now_s, reading.voltage_v
        if self.guard.powered:
            if reading.current_a > 0.0:
                ledger.last_charge = [now_s, reading.voltage_v, reading.current_a]
            else:
                ledger.last_discharge = [now_s, reading.voltage_v, reading.current_a]
        if (chamber := self._chamber) and (reading.ambient_c != chamber.sound_c or reading.chamber_fault):
            if alarm := chamber.alarm(reading.ambient_c, interval_s, reading.chamber_fault):
                ledger.tell(Level.ALARM, "chamber", alarm)
            ledger.arrived_c = chamber.target_c if chamber.arrived else None
        return reading

    def keep_last_reading(self) -> None:
        if self.ledger.attempt and self.ledger.time_s > self.ledger.attempt["start_s"]:
            self.ledger.keep(self.ledger.time_s, self.reading)

    def poll(self) -> None:
        """Obey the host's command, look for the answer to a prompt, and now and then store the samples."""
        self._poll_at_wall_s = monotonic() + POLL_WALL_S
        self._poll_at_s = self.now_s() + self._poll_every_s
        self._obey(self.host.command())
        self.poll_answer()
        self._polls += 1
        if self._polls % 2 == 0 or len(self.ledger.rows.times_s) >= CHUNK_ROWS - 2:
            self.ledger.flush()

    def poll_answer(self) -> None:
        if isinstance(self.step, Ask):
            given = self.host.answer(self.ledger.step_count)
            self.answer = self.answer if given is None else given

    def _obey(self, command: Command | None) -> None:
        if command == Command.ABANDON:
            raise Leave(End.ABANDONED, "The run is no longer this worker's.")
        if command == Command.STOP:
            raise Leave(End.STOPPED, "Stopped on request.")
        if command in (Command.PAUSE, Command.RESUME) and self.paused != (command == Command.PAUSE):
            self.paused = not self.paused
            self.ledger.tell(Level.INFO, *(("paused", "Paused.") if self.paused else ("resumed", "Resumed.")))
        self.handing_over |= command == Command.HAND_OVER
        step = self.step
        if self.handing_over and (step is None or step.interruption is not Interruption.VOID):
            raise Leave(End.HANDED_OVER, "Handed over to the next worker.")
        if self.paused and step and not _unaffected_by_pause(step):
            raise Suspend("The run was paused.")

    def _keep_evidence(self, time_s: float, reading: Reading) -> None:
        """Record the reading that tripped, unless it is not a number or is absurdly large."""
        self.keep_last_reading()
        self.tripped_by = reading
        if is_a_sample(reading):
            self.reading, self.ledger.time_s = reading, time_s
            self.keep_last_reading()


def _unaffected_by_pause(step: Step) -> bool:
    resting = isinstance(step, Ask) or (isinstance(step, Hold) and step.setpoint.mode is Mode.REST)
    return resting and step.interruption is Interruption.GOES_ON
