"""The steps that a plan yields, and the outcome that it gets back.

Voltages here are terminal voltages, and positive current or power charges.
"""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import TypeVar

from procedures.recording import Label, Tag

MINUTE_S = 60.0
HOUR_S = 3600.0
DAY_S = 86_400.0


class Mode(StrEnum):
    REST = "rest"
    CURRENT = "current"
    POWER = "power"
    VOLTAGE = "voltage"
    RESISTANCE = "resistance"  # no rig sees it: the executor sets the current that goes with each voltage


@dataclass(frozen=True)
class Setpoint:
    """What the rig is to do. At the floor or the ceiling it holds that voltage and lets the current taper.

    In voltage mode `current_limit_a` is signed and gives the one direction in which current may flow.
    """

    mode: Mode
    value: float = 0.0  # amperes, watts, volts or ohms
    voltage_floor_v: float | None = None
    voltage_ceiling_v: float | None = None
    current_limit_a: float | None = None

    def at_voltage(self, voltage_v: float) -> "Setpoint":
        """The set-point for a rig: of a resistance, the current that it draws at this voltage."""
        if self.mode is not Mode.RESISTANCE:
            return self
        return replace(self, mode=Mode.CURRENT, value=float(f"{max(voltage_v, 0.0) / self.value:.4g}"))


OPEN_CIRCUIT = Setpoint(Mode.REST)


@dataclass(frozen=True, kw_only=True)
class Steady:
    """Met once every quantity named here has moved by no more than that over the last `window_s`."""

    window_s: float
    voltage_v: float | None = None
    current_a: float | None = None
    temperature_k: float | None = None


@dataclass(frozen=True, kw_only=True)
class Until:
    """End conditions, of which any one ends the step. Charge and energy count from the start of the step."""

    voltage_below_v: float | None = None
    voltage_above_v: float | None = None
    voltage_drop_v: float | None = None  # below the step's highest voltage: the -dV of nickel charging
    current_below_a: float | None = None  # magnitude
    current_above_a: float | None = None
    cell_below_v: float | None = None  # any one cell
    cell_above_v: float | None = None
    charged_ah: float | None = None  # net, put in
    discharged_ah: float | None = None  # net, taken out
    discharged_wh: float | None = None  # net, taken out
    charged_wh: float | None = None  # net, put in
    temperature_above_c: float | None = None  # the hottest probe
    temperature_below_c: float | None = None  # the hottest probe
    bms_stop: bool = False  # its signal, or the current collapsing while a discharge is demanded
    steady: Steady | None = None
    temperature_within_c: tuple[float, float] | None = None  # every probe; with `steady`, both must hold


class Interruption(StrEnum):
    """What a crash, a pause or a trip does to a step."""

    GOES_ON = "goes-on"  # the time away counts: a rest
    RESUMES = "resumes"  # carries on with what is left: a charge, an ageing cycle
    VOID = "void"  # cannot be rewound: the plan is told, and repeats it or gives up


@dataclass(frozen=True, kw_only=True)
class BaseStep:
    text: str  # a sentence for the technician, with the real figures
    label: Label
    duration_s: float  # the time limit
    timeout_is_fault: bool = False  # True where only an end condition is a proper end
    sample_period_s: float = 1.0
    chamber_c: float | None = None  # None leaves the chamber as it is
    interruption: Interruption = Interruption.RESUMES


@dataclass(frozen=True, kw_only=True)
class Hold(BaseStep):
    """One set-point: a rest, a charge or a discharge."""

    setpoint: Setpoint
    until: Until = Until()
    min_duration_s: float = 0.0  # `steady` and `temperature_within_c` do not end the step sooner


@dataclass(frozen=True)
class Pulse:
    duration_s: float
    setpoint: Setpoint


@dataclass(frozen=True, kw_only=True)
class Profile(BaseStep):
    """Pulses, repeated and journalled as one step."""

    pulses: tuple[Pulse, ...]
    repeats: int | None = None  # None repeats until something else ends the step
    until: Until = Until()  # ends the step at once
    finish_repeat_after: Until = Until()  # ends it when the repeat in which this was met is over
    cool_below_c: float | None = None  # lengthens each repeat's last pulse, a rest, while a probe is this hot


@dataclass(frozen=True)
class Entry:
    """A number that the technician types in."""

    key: str
    name: str
    unit: str
    example: float  # what a simulation answers
    minimum: float | None = None
    maximum: float | None = None


@dataclass(frozen=True, kw_only=True)
class Ask(BaseStep):
    """Waits, output off and still sampling, until the technician confirms `text` and gives the entries.

    The answers are added to the tags of the step's label in the recording, with `confirmed=True`.
    """

    entries: tuple[Entry, ...] = ()
    duration_s: float = 14 * DAY_S
    timeout_is_fault: bool = True
    sample_period_s: float = MINUTE_S
    interruption: Interruption = Interruption.GOES_ON


Step = Hold | Profile | Ask


class EndedBy(StrEnum):
    TIME = "time"
    VOLTAGE = "voltage"
    CURRENT = "current"
    CHARGE = "charge"
    ENERGY = "energy"
    TEMPERATURE = "temperature"
    STEADY = "steady"
    BMS = "bms"
    REPEATS = "repeats"
    ANSWER = "answer"
    INTERRUPTION = "interruption"  # only a step whose interruption is VOID ends like this


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What happened in a step, summed over its attempts if it was resumed.

    When `voltage_below_v` ended it, time, charge and energy stop at the interpolated crossing, as they do in the
    evaluation, so that plan and evaluation decide alike.
    """

    ended_by: EndedBy
    duration_s: float
    charge_ah: float = 0.0
    discharge_ah: float = 0.0
    charge_wh: float = 0.0
    discharge_wh: float = 0.0
    end_voltage_v: float = 0.0
    end_current_a: float = 0.0
    min_voltage_v: float = 0.0
    max_voltage_v: float = 0.0
    mean_voltage_v: float = 0.0  # weighted by time
    start_temperatures_c: tuple[float, ...] = ()  # each probe, just before the step
    end_temperatures_c: tuple[float, ...] = ()
    max_temperature_c: float | None = None
    repeats: int = 0  # whole repeats of a profile
    cooling_s: float = 0.0  # what `cool_below_c` added
    away_s: float = 0.0  # time lost to interruptions, where it is not part of `duration_s`
    answers: Mapping[str, Tag] = field(default_factory=dict)

    @property
    def net_discharge_ah(self) -> float:
        return self.discharge_ah - self.charge_ah

    @property
    def net_discharge_wh(self) -> float:
        return self.discharge_wh - self.charge_wh

    @property
    def void(self) -> bool:
        return self.ended_by is EndedBy.INTERRUPTION


Returned = TypeVar("Returned")
# A plan is deterministic: the same outcomes always give the same steps, which is what lets a journal replay it.
Plan = Generator[Step, Outcome, Returned]
