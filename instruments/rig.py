"""What the executor needs from a rig. Hardware and the simulator both stand behind this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from math import inf
from typing import NamedTuple, Protocol, runtime_checkable

from procedures.steps import DAY_S, Setpoint, Step

ROOM_C = 25.0


class RigError(Exception):
    """An instrument is silent, answers rubbish, refuses a setting or has tripped. The message names which."""


class OutputUnconfirmed(RigError):
    """The output was told to go off, and no query confirms that it did."""


class MonitorReading(NamedTuple):
    """What a battery management system has last said."""

    values: Mapping[str, float]  # by channel, each named bms_…; NaN where stale or invalid
    stop: bool | None = None  # None where it has no stop request, or that is lost
    fault: str = ""  # the names of its fault signals that are raised
    lost: str = ""  # which of the signals that a run needs are stale or invalid
    charge_limit_a: float = inf
    discharge_limit_a: float = inf
    reduces_current: bool = False  # the rig keeps the current within those limits, where it would else trip


class Reading(NamedTuple):
    """One sample. Positive current charges; a sensor without a reading gives NaN."""

    voltage_v: float
    current_a: float
    ambient_c: float | None = None  # None where the rig has no such sensor
    probes_c: tuple[float, ...] = ()
    cells_v: tuple[float, ...] = ()
    bms_stop: bool | None = None
    second_voltage_v: float | None = None  # of a load and a supply, from the one that is idle; not recorded
    chamber_fault: str = ""  # why the chamber is not doing what it was told; not recorded
    monitor: MonitorReading | None = None


class Hazard(Enum):
    """What is wrong with a temperature, which decides what the chamber is told."""

    HOT_BATTERY = auto()  # a chamber above room temperature goes down to it
    COLD_BATTERY = auto()  # a chamber below room temperature goes up to it
    RUNAWAY_CHAMBER = auto()  # it does not follow its set-point, so it is stopped

    def safe_setpoint_c(self, setpoint_c: float) -> float:
        if self is Hazard.RUNAWAY_CHAMBER:
            return ROOM_C
        return min(setpoint_c, ROOM_C) if self is Hazard.HOT_BATTERY else max(setpoint_c, ROOM_C)


class Relaxation(NamedTuple):
    """How far a battery's voltage can move once its current stops."""

    drift_v: float  # when it was at rest already
    step_v: float  # just after a load, together with the drop across `resistance_ohm`
    resistance_ohm: float
    charged_v: float  # however high a charge drove it, it may fall to this
    discharged_v: float  # however low a discharge drove it, it may recover to this


@dataclass(frozen=True, kw_only=True)
class SafetyLimits:
    """Beyond these the rig trips, whatever the plan says. Voltages are at the terminals, currents magnitudes."""

    cells: int
    min_voltage_v: float
    max_voltage_v: float
    max_discharge_current_a: float
    max_charge_current_a: float
    min_temperature_c: float
    max_temperature_c: float
    max_charge_ah: float  # put in since the lowest state of charge, less twice what was taken out
    relaxation: Relaxation
    gassing_voltage_v: float = inf  # above this a charge makes gas, and the voltage can stand still for hours
    min_rest_voltage_v: float | None = None  # a battery of this many cells rests between these two
    max_rest_voltage_v: float | None = None
    max_powered_step_s: float = 7 * DAY_S  # no step keeps the output on for longer


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    """What a rig can deliver and measure."""

    max_voltage_v: float
    max_discharge_current_a: float
    max_charge_current_a: float
    max_discharge_power_w: float
    max_charge_power_w: float
    chamber_range_c: tuple[float, float] | None = None  # None without a chamber
    probes: int = 0
    cell_voltages: int = 0
    bms_signal: bool = False
    watchdog: bool = False  # the output goes off by itself when the host falls silent


class Clock(Protocol):
    def now_s(self) -> float:
        """Monotonic seconds from an arbitrary start."""

    def sleep_until(self, deadline_s: float) -> None: ...


class Rig(Protocol):
    """Every method may raise `RigError`."""

    @property
    def clock(self) -> Clock: ...

    @property
    def capabilities(self) -> Capabilities: ...

    def connect(self) -> Sequence[str]:
        """Open the connections and return each instrument's identity. Switches nothing on or off."""

    def arm(self, limits: SafetyLimits) -> None:
        """Take control with the output off; program the trips and the watchdog, and read them back."""

    def apply(self, setpoint: Setpoint) -> None:
        """Set and read back a set-point. A rest switches the output off, anything else on."""

    def set_chamber(self, temperature_c: float) -> None: ...

    def secure_chamber(self, hazard: Hazard) -> str:
        """Keep the chamber from making things worse, whoever else uses it. Returns a sentence on what it now does."""

    def read(self) -> Reading:
        """Called at least once a second on hardware, whatever the sample period: it feeds the watchdog."""

    def observe(self) -> Reading:
        """What can be read after a trip, without `connect` or `arm`. What cannot is NaN."""

    def switch_off(self) -> None:
        """Switch the output off and confirm it by a query, reconnecting if need be, or raise `OutputUnconfirmed`."""

    def close(self) -> None:
        """Give up control and close the connections. Never raises."""


@runtime_checkable
class Virtual(Protocol):
    """What a simulated rig offers besides `Rig`."""

    @property
    def speedup(self) -> float:
        """Rig seconds per wall second at present; infinite when unpaced."""

    @property
    def stride_s(self) -> float:
        """How long the next reading can wait without missing anything."""

    def expect(self, step: Step | None) -> None:
        """Do what people would do in a real lab for this step, such as moving the sample. None is a pause."""
