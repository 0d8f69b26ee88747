"""What every cycler's link offers. Each method but `close` may raise `RigError`, whose text never holds a log-in."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import StrEnum
from typing import ClassVar, NamedTuple

from instruments.rig import RigError
from procedures.errors import InputError

Endpoint = tuple[str, int]


class Refused(RigError):
    """The cycler understood a command, and did not do it."""


@dataclass(frozen=True)
class Login:
    username: str = field(default="", repr=False)
    password: str = field(default="", repr=False)


class State(StrEnum):
    FREE = "free"
    RUNNING = "running"
    PAUSED = "paused"
    FINISHED = "finished"
    FAULT = "fault"  # the cycler has stopped the test
    OFFLINE = "offline"  # the cycler's computer answers, but knows nothing of this channel now
    DRIVEN = "driven"  # by labsys, as a rig

    @property
    def is_under_way(self) -> bool:
        return self in (State.RUNNING, State.PAUSED)


class Row(NamedTuple):
    """One reading of a channel. Positive current charges."""

    test_time_s: float | None  # None where the cycler gives only the time within the step
    step_time_s: float
    voltage_v: float
    current_a: float
    cycle: int
    step: int
    charge_ah: float  # the cycler's counters, which may start again from zero
    discharge_ah: float
    probes_c: tuple[float, ...] = ()
    stamp_s: float | None = None  # of a past row: the cycler's own wall clock, in an unknown zone


class Status(NamedTuple):
    channel: str  # as the cycler's own software names it
    state: State
    detail: str = ""  # the cycler's word for what it does
    test: str = ""  # tells one test on this channel from the next
    test_name: str = ""
    schedule: str = ""
    row: Row | None = None
    stored_rows: int | None = None  # of this test, where the cycler gives out its history


class CyclerLink(ABC):
    """Connects when it is first used, and again after a failure. For one thread."""

    make: ClassVar[str]
    title: ClassVar[str]
    default_port: ClassVar[int]
    has_history: ClassVar[bool] = False
    schedule_help: ClassVar[str]
    longest_login: ClassVar[int] = 100  # bytes
    longest_test_name: ClassVar[int] = 60

    def __init__(self, endpoint: Endpoint, login: Login) -> None:
        self.endpoint, self._login = endpoint, login
        self.identity = ""  # known after the first reading

    @abstractmethod
    def read(self) -> list[Status]:
        """Return the present status of every channel."""

    @abstractmethod
    def start(self, channel: str, schedule: str, test_name: str) -> None:
        """Start a schedule that the cycler's computer stores. It is never sent twice."""

    @abstractmethod
    def stop(self, channel: str) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    def history(self, channel: str, test: str, first_row: int) -> list[Row]:
        """Return the test's next stored rows, counted from 0: none after the last."""
        raise Refused(f"{self.title} gives out no past rows.")

    @classmethod
    def check_names(cls, schedule: str, test_name: str) -> None:
        """Raise `InputError` for a name that would not arrive as it was typed."""
        for key, text, most in (("schedule", schedule, 199), ("test_name", test_name, cls.longest_test_name)):
            if not text.strip() or not text.isprintable() or len(text.encode("utf-16-le")) > 2 * most:
                raise InputError(f"This must be one line of 1 to {most} characters.", field=key)
        if set(test_name) & set('\\/:*?"<>|'):
            raise InputError('The cycler makes a file name of this, so leave out \\ / : * ? " < > |', field="test_name")

    @contextmanager
    def _talking(self) -> Iterator[None]:
        """Close the connection after any failure, since a late reply would answer the next question."""
        try:
            yield
        except OSError as error:
            self.close()
            raise silence(self.endpoint, error) from None
        except (ValueError, LookupError, TypeError, SyntaxError):
            self.close()
            raise nonsense(self.endpoint) from None


def silence(endpoint: Endpoint, error: OSError) -> RigError:
    cause = "no reply in time" if isinstance(error, TimeoutError) else error.strerror or error
    return RigError(f"The cycler does not answer at {endpoint[0]} port {endpoint[1]}: {cause}.")


def nonsense(endpoint: Endpoint) -> RigError:
    """The reply is not quoted, since it may echo a log-in."""
    return RigError(f"The reply from {endpoint[0]} port {endpoint[1]} makes no sense. Are the make and the port right?")


def counters(capacity_ah: float, direction: float) -> tuple[float, float]:
    """Split one counter that serves both directions into charge and discharge."""
    return (abs(capacity_ah) if direction > 0 else 0.0), (abs(capacity_ah) if direction < 0 else 0.0)
