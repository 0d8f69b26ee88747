"""What the emulated cyclers share: channels, stored schedules, a log-in, and the commands of their console."""

import time
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from pathlib import PureWindowsPath
from typing import Annotated, Any, Self

from pydantic import Field

from instruments.cyclers import State
from instruments.emulators import network
from instruments.emulators.base import Emulator, Fault, lock
from instruments.emulators.cyclers.channel import Channel, ScheduleStep, example_cycle
from instruments.simulator.battery import Battery
from instruments.simulator.options import SimulationOptions
from procedures.errors import InputError
from procedures.parameters import About, Declared
from procedures.ratings import Ratings

_OPERATOR = {"stop": State.FINISHED, "pause": State.PAUSED, "resume": State.RUNNING, "trip": State.FAULT}


class CyclerOptions(Declared):
    channels: Annotated[int, Field(ge=1, le=1024), About("Channels")] = 8
    running: Annotated[int, Field(ge=0), About("Channels that cycle from the start")] = 0
    speedup: Annotated[float, Field(ge=1, le=1000), About("Speed-up")] = 1.0
    log_period_s: Annotated[float, Field(ge=1), About("Time between logged rows", "s")] = 10.0
    username: Annotated[str, About("User name")] = ""
    password: Annotated[str, About("Password")] = ""
    schedules: Annotated[str, About("The only schedule names that it knows, with commas")] = ""
    watchdog_s: Annotated[float, Field(ge=0), About("Maccor's direct-mode watchdog", "s")] = 0.0


class CyclerEmulator(Emulator):
    """Listens on loopback inside a `with` block. `now_s` is the clock that its channels go by.

    A schedule whose name has "cycl" in it repeats the example cycle 1000 times; any other runs it once.
    """

    def __init__(
        self,
        ratings: Ratings,
        options: CyclerOptions | None = None,
        simulation: SimulationOptions | None = None,
        *,
        port: int = 0,
        now_s: Callable[[], float] = time.monotonic,
    ) -> None:
        super().__init__()
        self.ratings, self.options, self.port = ratings, options or CyclerOptions(), port
        self._now_s, self._start_s, self._start_at = now_s, now_s(), datetime.now()
        self.cycle: Sequence[ScheduleStep] = example_cycle(ratings)
        self.channels = [
            Channel(Battery(ratings, simulation), 0.0, self.options.log_period_s) for _ in range(self.options.channels)
        ]
        self._logged_in: set[int] = set()
        for number, channel in enumerate(self.channels[: self.options.running], 1):
            channel.start(f"Example {number}", "cycling", self.cycle, 1000)

    def __enter__(self) -> Self:
        network.serve(self, self.port)
        return self

    def __exit__(self, *_: object) -> None:
        network.stop(self)

    def settings(self) -> dict[str, Any]:
        return {}

    def clock_s(self) -> float:
        return (self._now_s() - self._start_s) * self.options.speedup

    def stamp(self, clock_s: float) -> datetime:
        return (self._start_at + timedelta(seconds=clock_s)).replace(microsecond=0)

    def advance(self) -> None:
        for index in range(len(self.channels)):
            self.channel(index)

    def channel(self, index: int) -> Channel:
        """Return a channel, counted from 0, as it is now. Raise `IndexError` if there is none."""
        if index < 0:
            raise IndexError(index)
        with lock:
            self.channels[index].advance(self.clock_s())
        return self.channels[index]

    def log_in(self, connection: int, username: str, password: str) -> bool:
        if accepted := self.options.username in ("", username) and self.options.password in ("", password):
            self._logged_in.add(connection)
        return accepted

    def admits(self, connection: int) -> bool:
        return connection in self._logged_in or not (self.options.username or self.options.password)

    def has_schedule(self, schedule: str) -> bool:
        known = {name.strip() for name in self.options.schedules.split(",") if name.strip()}
        return bool(schedule) and (not known or bool(known & {schedule, PureWindowsPath(schedule).stem}))

    def run(self, channel: Channel, schedule: str, test_name: str) -> None:
        channel.start(test_name, schedule, self.cycle, 1000 if "cycl" in PureWindowsPath(schedule).stem.lower() else 1)

    def obey(self, line: str) -> str:
        """Do what a line typed at the console says, and return the answer."""
        with lock:
            match line.split():
                case ["state"]:
                    return "\n".join(map(self._state_in_words, range(len(self.channels))))
                case ["clear"]:
                    self.clear()
                    for channel in self.channels:
                        channel.mute = False
                    return "No faults."
                case [fault] if fault in self.possible_faults:
                    self.inject(Fault(fault))
                    return f"Fault: {fault}."
                case [verb, number, *schedule] if verb in (*_OPERATOR, "start", "mute"):
                    if not (number.isdecimal() and 1 <= int(number) <= len(self.channels)):
                        raise InputError(f"After {verb!r} comes a channel from 1 to {len(self.channels)}.")
                    self._operate(verb, self.channel(int(number) - 1), " ".join(schedule) or "capacity")
                    return self._state_in_words(int(number) - 1)
        raise InputError(f"There is no command or fault {line!r}.")

    def _operate(self, verb: str, channel: Channel, schedule: str) -> None:
        if verb == "mute":
            channel.mute = True
        elif verb == "start":
            self.run(channel, schedule, f"Test {channel.test_id + 1}")
        elif channel.steps:
            channel.enter(_OPERATOR[verb])
        else:
            raise InputError("That channel has no test.")

    def _state_in_words(self, index: int) -> str:
        channel = self.channel(index)
        readings = f"{channel.battery.voltage_v:.3f} V, {channel.battery.current_a:.3f} A"
        return f"Channel {index + 1}: {channel.state}, {readings}{', mute' * channel.mute}."
