"""The `Rig` protocol over real instruments."""

import math
import threading
import time
from collections.abc import Sequence
from contextlib import suppress

from instruments.drivers.base import with_retry
from instruments.drivers.settings import channel_numbers
from instruments.hardware.monitoring import Monitoring
from instruments.hardware.polling import ChamberPoller, ScannerPoller, join_chamber, join_scanner
from instruments.hardware.power import Power
from instruments.hardware.setups import Instruments, InstrumentSetup, assemble
from instruments.rig import ROOM_C, Clock, Hazard, Reading, RigError, SafetyLimits
from procedures.steps import Setpoint


class MonotonicClock:
    def now_s(self) -> float:
        return time.monotonic()

    def sleep_until(self, deadline_s: float) -> None:
        time.sleep(max(0.0, deadline_s - time.monotonic()))


class HardwareRig:
    """A rig of real instruments. After a trip or a refused set-point, arm it again before switching on."""

    def __init__(self, instruments: Instruments) -> None:
        self.clock: Clock = MonotonicClock()
        self.capabilities = instruments.capabilities()
        self._instruments = instruments
        self._power = Power(instruments.supply, instruments.load)
        self._power_lock = threading.Lock()  # so that another thread may switch off
        self._scanner: ScannerPoller | None = None
        self._chamber: ChamberPoller | None = None
        self._chamber_c: float | None = None  # as this rig last set it
        self._monitoring = Monitoring(instruments.monitor) if instruments.monitor else None

    def connect(self) -> Sequence[str]:
        scanner, chamber = self._instruments.scanner, self._instruments.chamber
        with self._power_lock:
            identities = {id(stage): with_retry(stage.identify) for stage in self._power.stages}
        if scanner:
            self._scanner = self._scanner or join_scanner(scanner)
            try:
                identities[id(scanner)] = self._scanner.greet()
            except RigError:
                self._scanner.leave(scanner)  # a channel that does not exist would spoil the other rigs' scans
                self._scanner = None
                raise
        if chamber:
            identities[id(chamber)] = self._joined_chamber().greet()
        if monitor := self._instruments.monitor:
            identities[id(monitor)] = monitor.identify()
        return [identities[id(driver)] for driver in self._instruments.in_order]

    def require_untripped(self) -> None:
        """Raise `RigError` if an instrument has tripped. Call it before `arm`, which clears such trips."""
        with self._power_lock:
            self._power.require_untripped()

    def arm(self, limits: SafetyLimits) -> None:
        if self._monitoring:
            with self._power_lock:
                self._power.switch_off()  # before the contactors close, and before any wait
            self._monitoring.prepare()
        with self._power_lock:
            self._power.arm(limits)

    def apply(self, setpoint: Setpoint) -> None:
        with self._power_lock:
            self._power.apply(self._monitoring.allowed(setpoint) if self._monitoring else setpoint)

    def set_chamber(self, temperature_c: float) -> None:
        if not (self._chamber and self.capabilities.chamber_range_c):
            raise RigError("No chamber is connected to this rig.")
        lowest_c, highest_c = self.capabilities.chamber_range_c
        if not lowest_c <= temperature_c <= highest_c:
            raise RigError(f"The chamber covers {lowest_c:g} to {highest_c:g} °C, not {temperature_c:g} °C.")
        self._chamber.run_at(temperature_c)
        self._chamber_c = temperature_c

    def secure_chamber(self, hazard: Hazard) -> str:
        self._chamber_c = None
        return self._joined_chamber().secure(hazard)

    def leave_chamber(self) -> str:
        """Do what the chamber's settings ask for after its last run. Returns a sentence on it, if anything was done."""
        chamber, self._chamber_c = self._instruments.chamber, None
        if not chamber or chamber.settings.after_last_run == "keep":
            return ""
        if chamber.settings.after_last_run == "stop":
            self._joined_chamber().stop()
            return f"{chamber.name} has been stopped."
        told = self._joined_chamber().go_to_room_temperature()
        return f"{chamber.name} has been set to {ROOM_C:g} °C." if told else ""

    def _joined_chamber(self) -> ChamberPoller:
        if not self._instruments.chamber:
            raise RigError("No chamber is connected to this rig.")
        self._chamber = self._chamber or join_chamber(self._instruments.chamber)
        return self._chamber

    def read(self) -> Reading:
        with self._power_lock:
            reading = Reading(*self._power.read(), second_voltage_v=self._power.second_voltage_v)
        reading = self._with_own_probes(self._with_polled_values(reading))
        if self._monitoring:
            reading = self._with_monitor(reading, self._monitoring)
            with self._power_lock:
                if setpoint := self._monitoring.changed_setpoint():
                    self._power.apply(setpoint)
        return reading

    def observe(self) -> Reading:
        if self._instruments.scanner and not self._scanner:
            with suppress(RigError):
                self._scanner = join_scanner(self._instruments.scanner)
                self._scanner.start()
        if self._instruments.chamber:
            self._joined_chamber().start()
        reading = Reading(math.nan, math.nan)
        with self._power_lock, suppress(RigError):
            reading = Reading(*self._power.observe())
        reading = self._with_own_probes(self._with_polled_values(reading))
        with suppress(RigError):
            reading = self._with_monitor(reading, self._monitoring) if self._monitoring else reading
        return reading

    def _with_monitor(self, reading: Reading, monitoring: Monitoring) -> Reading:
        """A stop that is wired to the scanner and one on the bus both count."""
        said, scanner = monitoring.read(), self._instruments.scanner
        stops = [reading.bms_stop] * bool(scanner and scanner.settings.bms_channel)
        stops += [said.stop] * monitoring.monitor.has_stop_request
        stop = True if True in stops else False if stops and None not in stops else None
        return reading._replace(monitor=said, bms_stop=stop)

    def _with_own_probes(self, reading: Reading) -> Reading:
        """Add the probes of a cycler's channel, after those of the scanner."""
        if not self._instruments.load.probes:
            return reading
        with self._power_lock:
            return reading._replace(probes_c=reading.probes_c + self._instruments.load.probes_c())

    def _with_polled_values(self, reading: Reading) -> Reading:
        if self._instruments.chamber:
            state = self._chamber.latest() if self._chamber else None
            reading = reading._replace(ambient_c=state.temperature_c if state else math.nan)
        if self._chamber and self._chamber_c is not None:
            reading = reading._replace(chamber_fault=self._chamber.fault(self._chamber_c))
        if not (scanner := self._instruments.scanner):
            return reading
        settings = scanner.settings
        values = (self._scanner.latest() if self._scanner else None) or {}
        if settings.ambient_channel:
            reading = reading._replace(ambient_c=values.get(settings.ambient_channel, math.nan))
        if settings.bms_channel and not math.isnan(signal_v := values.get(settings.bms_channel, math.nan)):
            is_high = signal_v > settings.bms_threshold_v
            reading = reading._replace(bms_stop=is_high == (settings.bms_stops_when == "high"))
        return reading._replace(
            probes_c=tuple(values.get(channel, math.nan) for channel in channel_numbers(settings.probe_channels)),
            cells_v=tuple(values.get(channel, math.nan) for channel in channel_numbers(settings.cell_channels)),
        )

    def switch_off(self) -> None:
        with self._power_lock:
            try:
                self._power.switch_off()
            finally:
                if self._monitoring:  # last, so that the contactors do not open under load
                    self._monitoring.end()

    def close(self) -> None:
        with self._power_lock:
            self._power.release()
        self.abandon()

    def abandon(self) -> None:
        """Close the connections without one more command, for when the rig may be someone else's by now."""
        with self._power_lock:
            self._power.disconnect()
        if self._scanner and self._instruments.scanner:
            self._scanner.leave(self._instruments.scanner)
        if self._chamber and self._instruments.chamber:
            self._chamber.leave(self._instruments.chamber)
        self._scanner = self._chamber = None
        if self._monitoring:
            self._monitoring.monitor.close()


def build_rig(setups: Sequence[InstrumentSetup]) -> HardwareRig:
    """Make a rig from its instruments, without connecting. Raise `InputError` for a set that makes no rig."""
    return HardwareRig(assemble(setups))
