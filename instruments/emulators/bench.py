"""A whole emulated bench around one simulated battery."""

import math
import time
from collections.abc import Callable
from typing import Any, Self

from instruments.emulators import network
from instruments.emulators.base import LINK_FAULTS, Command, Emulator, Fault, lock
from instruments.emulators.bidirectional import EaPsbEmulator, ItechEmulator
from instruments.emulators.chambers import ChamberEmulator, EspecEmulator, WatlowF4tEmulator
from instruments.emulators.pack import PackEmulator
from instruments.emulators.pairs import RigolDl3000Emulator, RigolDp800Emulator, SiglentSdl1000xEmulator
from instruments.emulators.sample import Ranges, Sample
from instruments.emulators.scanner import ScannerEmulator
from instruments.emulators.scpi import PowerEmulator
from instruments.hardware import InstrumentSetup
from instruments.safety import limits_for
from instruments.safety.limits import largest_capacity_ah
from instruments.simulator.options import SimulationOptions
from procedures.ratings import Ratings

# By the id of the first driver; a load comes with its supply.
POWER: dict[str, tuple[type[PowerEmulator], ...]] = {
    stages[0].driver: stages
    for stages in (
        (EaPsbEmulator,),
        (ItechEmulator,),
        (RigolDl3000Emulator, RigolDp800Emulator),
        (SiglentSdl1000xEmulator, RigolDp800Emulator),
    )
}
CHAMBERS: dict[str, type[ChamberEmulator]] = {"watlow-f4t": WatlowF4tEmulator, "espec": EspecEmulator}


def _round_up(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return round(math.ceil(value / decade) * decade, 9)


def ranges_for(ratings: Ratings) -> Ranges:
    """Instruments just large enough for whatever this battery may be asked to do."""
    limits = limits_for(ratings)
    voltage_v = _round_up(1.1 * limits.max_voltage_v)
    current_a = _round_up(max(limits.max_charge_current_a, limits.max_discharge_current_a))
    return Ranges(voltage_v, current_a, _round_up(voltage_v * current_a))


class EmulatedBench:
    """Listens on loopback from construction until `close`.

    `chamber` is a driver's id, or another bench's `chamber` to share it. With `first_port` the instruments take
    consecutive ports, else free ones. They start with awkward settings from an earlier user, unless
    `factory_settings` is set. `now_s` is the clock that the battery and the instruments go by. With `pack` the battery
    has a management system on CAN.
    """

    def __init__(
        self,
        ratings: Ratings,
        *,
        soc_pct: float | None = None,
        power: str = "ea-psb",
        scanner: bool = True,
        chamber: str | ChamberEmulator | None = None,
        pack: bool = False,
        options: SimulationOptions | None = None,
        scan_period_s: float = 1.0,
        chamber_rate_k_per_s: float = 0.05,
        first_port: int = 0,
        factory_settings: bool = False,
        now_s: Callable[[], float] = time.monotonic,
    ) -> None:
        options = options or SimulationOptions()
        if soc_pct is not None:
            options = SimulationOptions.parse({**options.model_dump(), "sim_soc_pct": soc_pct})
        self.chamber = CHAMBERS[chamber](chamber_rate_k_per_s, now_s) if isinstance(chamber, str) else chamber
        self.sample = Sample(ratings, options, self.chamber, now_s)
        self.stages = [stage(self.sample, ranges_for(ratings)) for stage in POWER[power]]
        self.load, self.supply = self.stages[0], self.stages[-1]
        self.scanner = ScannerEmulator(self.sample, scan_period_s) if scanner else None
        current_a = ranges_for(ratings).current_a
        self.pack = PackEmulator(self.sample, current_a, largest_capacity_ah(ratings)) if pack else None
        parts = (*self.stages, self.scanner, self.chamber, self.pack)
        self.instruments: list[Emulator] = [each for each in parts if each]
        self._own = [each for each in self.instruments if each is not chamber]
        try:
            for offset, emulator in enumerate(self._own):
                if not factory_settings:
                    emulator.leave_as_last_used()
                network.serve(emulator, first_port + offset if first_port else 0)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for emulator in self._own:
            network.stop(emulator)

    def setups(self, *, watchdog_s: int | None = None) -> list[InstrumentSetup]:
        setups = [emulator.setup() for emulator in self.instruments]
        if watchdog_s and self.load is self.supply:
            setups[0] = self.load.setup(watchdog_s=watchdog_s)
        return setups

    def inject(self, fault: Fault) -> None:
        """Into the supply and the load if they can have it, else the scanner or chamber. Each has `inject` too."""
        fault = Fault(fault)
        candidates = self.stages if fault in LINK_FAULTS | {Fault.REFUSES} else self.instruments
        if not (targets := [emulator for emulator in candidates if fault in emulator.possible_faults]):
            raise ValueError(f"no instrument of this bench can have the fault {fault}")
        for emulator in targets:
            emulator.inject(fault)

    def clear(self, fault: Fault | None = None) -> None:
        for emulator in self.instruments:
            emulator.clear(fault)

    @property
    def output_on(self) -> bool:
        with lock:
            self.sample.advance()
            return any(stage.on for stage in self.stages)

    def state(self) -> dict[str, Any]:
        """What is true at this moment, whatever the instruments report. Looking feeds no watchdog."""
        with lock:
            output_on, sample, chamber = self.output_on, self.sample, self.chamber
            return {
                "output_on": output_on,
                "voltage_v": sample.voltage_v,
                "current_a": sample.current_a,
                "temperature_c": sample.battery.temperature_c,
                "ambient_c": sample.ambient_c(),
                "chamber_running": chamber and chamber.holds_setpoint(),
                "chamber_setpoint_c": chamber and chamber.setpoint_c,
                "faults": sorted({fault.value for emulator in self.instruments for fault in emulator.faults}),
            }

    @property
    def log(self) -> list[Command]:
        """What the supply and the load were sent, in order."""
        return sorted((command for stage in self.stages for command in stage.log), key=lambda command: command.time_s)

    def overlapping_commands(self) -> list[Command]:
        """Settings sent over one connection after a newer one had begun to set things: a second driver at work.

        A driver that has reconnected hides among the newer connections, so check `log` too where that can happen.
        """
        newest: dict[str, int] = {}
        overlapping = []
        for command in self.log:
            if not command.is_query:
                if command.connection < newest.get(command.instrument, 0):
                    overlapping.append(command)
                else:
                    newest[command.instrument] = command.connection
        return overlapping
