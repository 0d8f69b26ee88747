"""A written procedure after parsing: its statements, with the numbers still to be worked out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from procedures.steps import Mode
from procedures.written.expressions import Comparison, Expression

LANGUAGE_VERSION = 1  # raised when a text that was valid would come to mean something else

MOST_CHARACTERS = 500_000
MOST_STATEMENTS = 500
LONGEST_LINE = 500
DEEPEST_NESTING = 5
MOST_REPEATS = 1_000_000
MOST_PROFILE_ROWS = 20_000

FIGURES = (
    "duration_s",
    "charge_ah",
    "discharge_ah",
    "charge_wh",
    "discharge_wh",
    "mean_voltage_v",
    "end_voltage_v",
    "end_current_a",
    "min_voltage_v",
    "max_voltage_v",
    "max_temperature_c",
)
ENDURANCE, CYCLES = "endurance_cycles", "cycle_count"  # the results that an end-of-life line adds
TOLERANCES = {"current": 1.0, "power": 1.0, "resistance": 1.0, "time": 1.0, "voltage": 0.5, "temperature": 2.0}


class Quantity(StrEnum):
    TIME = "time"
    CURRENT = "current"
    POWER = "power"
    RESISTANCE = "resistance"
    VOLTAGE = "voltage"
    CELL_VOLTAGE = "cell_voltage"
    VOLTAGE_DROP = "voltage_drop"
    CHARGE = "charge"
    ENERGY = "energy"
    TEMPERATURE = "temperature"


class Action(StrEnum):
    HOLD = "hold"  # one set-point, or a rest
    METHOD = "method"  # the maker's charge
    PROFILE = "profile"
    WAIT = "wait"  # for the chamber's temperature
    ASK = "ask"


@dataclass(frozen=True)
class Limit:
    """An end condition. Currents, charges and energies are sizes."""

    quantity: Quantity
    value: Expression
    rising: bool


@dataclass(frozen=True, kw_only=True)
class Sentence:
    """One step of the text."""

    line: int
    text: str
    action: Action
    mode: Mode = Mode.REST
    direction: int = 0  # 1 charges and -1 discharges; 0 in a rest, and in a voltage hold that may do either
    level: Expression = 0.0  # a size
    duration: Expression | None = None
    limits: tuple[Limit, ...] = ()
    period: Expression | None = None
    name: str = ""
    subject: str = ""  # the profile's name, or what a prompt says
    unit: str = ""  # of a typed reading

    @property
    def rests(self) -> bool:
        return self.mode is Mode.REST and self.action not in (Action.METHOD, Action.PROFILE)

    @property
    def expressions(self) -> list[Expression]:
        found = [self.level, self.duration, self.period, *(limit.value for limit in self.limits)]
        return [expression for expression in found if expression is not None]


@dataclass(frozen=True)
class Chamber:
    line: int
    temperature: Expression


@dataclass(frozen=True)
class Repeat:
    line: int
    times: Expression | None
    until: Comparison | None
    body: list["Statement"] = field(default_factory=list)


@dataclass(frozen=True)
class Every:
    line: int
    cycles: Expression
    body: list["Statement"] = field(default_factory=list)


Statement = Sentence | Chamber | Repeat | Every


@dataclass(frozen=True)
class ProfileTable:
    """Rows of (seconds, level). Positive charges."""

    mode: Mode
    rows: tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Requirement:
    line: int
    comparison: Comparison


@dataclass(frozen=True)
class EndOfLife:
    line: int
    figure: str  # such as check.discharge_ah
    comparison: Comparison
    loops: tuple[Repeat, ...]  # round the check, outermost first; a pass of the last is a cycle
    every: Every | None


@dataclass
class Program:
    title: str = ""
    parameters: dict[str, float] = field(default_factory=dict)
    tolerances: dict[str, float] = field(default_factory=lambda: dict(TOLERANCES))  # per cent; temperature in kelvin
    body: list[Statement] = field(default_factory=list)
    profiles: dict[str, ProfileTable] = field(default_factory=dict)
    results: dict[str, Expression] = field(default_factory=dict)
    result_lines: dict[str, int] = field(default_factory=dict)
    requirements: list[Requirement] = field(default_factory=list)
    end_of_life: EndOfLife | None = None
    used: dict[str, int] = field(default_factory=dict)  # each name in an expression, with its first line
    in_loops: set[str] = field(default_factory=set)  # the names of the steps whose figures are lists

    @property
    def sentences(self) -> list[Sentence]:
        return [each for each in statements_in(self.body) if isinstance(each, Sentence)]

    @property
    def named(self) -> Mapping[str, Sentence]:
        return {sentence.name: sentence for sentence in self.sentences if sentence.name}


def statements_in(body: Sequence[Statement]) -> Iterator[Statement]:
    """Each once, in the order of the text."""
    for statement in body:
        yield statement
        if isinstance(statement, Repeat | Every):
            yield from statements_in(statement.body)
