"""The thread that talks to one cycler. It never touches the database, so it reads on while that is away."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from instruments.cyclers import Refused, State, Status
from instruments.cyclers.following import FollowedChannel, Piece, Position
from instruments.rig import RigError
from labsys.cyclers.models import ChannelCommand, Cycler
from procedures.errors import InputError

logger = logging.getLogger(__name__)

_MOST_WAITING_ROWS = 500_000  # about 200 MB; beyond that the tests get a hole, and the worker's rigs keep their memory
_COMMAND_KEEPS_S = 30.0
_AFTER_REFUSAL_S = 60.0  # a wrong log-in, tried every second, could lock the account


class Reader:
    def __init__(self, cycler: Cycler, positions: Mapping[str, Position], now_s: Callable[[], float]) -> None:
        self.cycler, self._now_s = cycler, now_s
        self._link = cycler.link_class(cycler.endpoint, cycler.login)
        self._positions = positions
        self._channels: dict[str, FollowedChannel] = {}
        self._handed_over: dict[str, tuple[int, State]] = {}  # each channel's last turn, and its state then
        self._commands: deque[tuple[ChannelCommand, float]] = deque()
        self._wake = threading.Event()
        self._ending = False
        self._thread: threading.Thread | None = None
        # For the follower's thread.
        self.store_period_s = 2.0
        self.statuses: list[Status] = []
        self.error = ""
        self.pieces: deque[Piece] = deque()
        self.outcomes: deque[tuple[ChannelCommand, str]] = deque()  # each with its error

    @property
    def identity(self) -> str:
        return self._link.identity

    def start(self) -> None:
        self._thread = threading.Thread(target=self._run, name=f"follow {self.cycler}", daemon=True)
        self._thread.start()

    def stop(self, patience_s: float = 0.0) -> None:
        """End the thread. If it ends in time, `pieces` then holds all that it has read."""
        self._ending = True
        self._wake.set()
        if self._thread:
            self._thread.join(patience_s)
        else:
            self._wind_up()

    def send(self, command: ChannelCommand) -> None:
        self._commands.append((command, time.monotonic() + _COMMAND_KEEPS_S))
        self._wake.set()

    def poll(self) -> float:
        """Read every channel once, and send the waiting commands. Return how long to leave the cycler alone."""
        try:
            if self._commands:
                self._obey_commands()
            if sum(len(piece.rows) for piece in list(self.pieces)) > _MOST_WAITING_ROWS:
                raise RigError("The database has not taken the last rows, so reading has paused.")
            self._read()
            self.error = ""
        except Exception as error:  # the thread must outlive even a bug
            if not self.error:
                logger.warning("%s: %s", self.cycler, error, exc_info=not isinstance(error, RigError))
            self.error = str(error) if isinstance(error, RigError) else f"Reading broke ({type(error).__name__})."
            self._hand_over_all()
            if "log-in" in self.error:
                return _AFTER_REFUSAL_S
        return self.cycler.period_s

    def shown(self) -> list[dict[str, Any]]:
        """Return each channel as `CyclerState` stores it."""
        return [_shown(status, self._channels.get(status.channel)) for status in self.statuses]

    def _run(self) -> None:
        due_s = time.monotonic()
        while not self._ending:
            self._wake.clear()
            due_s = max(min(due_s, time.monotonic()) + self.poll(), time.monotonic())
            if not (self._commands or self._ending):
                self._wake.wait(due_s - time.monotonic())
        self._wind_up()

    def _wind_up(self) -> None:
        self._hand_over_all()
        self._link.close()

    def _read(self) -> None:
        self.statuses = statuses = self._link.read()
        now_s = self._now_s()
        for number, status in enumerate(statuses):
            if self._ending or self._commands:  # fetching histories can take long, and a stop must not wait
                return
            name = status.channel
            if name not in self._channels:
                self._channels[name] = FollowedChannel(
                    self._link, name, self.cycler.period_s, self._positions.get(name)
                )
            self._channels[name].observe(status, now_s)
            # The channels take turns, so that the database gets a steady trickle.
            turn = math.floor(now_s / self.store_period_s + number / len(statuses)), status.state
            if self._handed_over.get(name) != turn:
                self._handed_over[name] = turn
                self.pieces.extend(self._channels[name].take())

    def _hand_over_all(self) -> None:
        for channel in self._channels.values():
            self.pieces.extend(channel.take())

    def _obey_commands(self) -> None:
        self._link.close()  # so that nothing it remembers of the channels is relied on
        while self._commands:
            command, lapses_s = self._commands.popleft()
            self.outcomes.append((command, self._obey(command, lapses_s)))

    def _obey(self, command: ChannelCommand, lapses_s: float) -> str:
        """Return what went wrong. The channel is read first, since the page may have shown an earlier test."""
        try:
            status = next((each for each in self._link.read() if each.channel == command.channel), None)
        except RigError as error:
            return f"It was not sent. {error}"
        if status is None or time.monotonic() > lapses_s:
            return "It was not sent: the cycler did not report the channel in time."
        try:
            if command.schedule and (status.state.is_under_way or status.state is State.DRIVEN):
                return "It was not sent: the channel is in use."
            if command.schedule:
                self._link.start(command.channel, command.schedule, command.test)
            elif status.state.is_under_way and status.test == command.test:
                self._link.stop(command.channel)
            else:
                return f"It was not sent: the channel no longer has that test, and reports “{status.detail}”."
        except (Refused, InputError) as refusal:
            return str(refusal)
        except RigError as error:
            return f"{error} The command may or may not have arrived: look at the channel."
        return ""


def _shown(status: Status, followed: FollowedChannel | None) -> dict[str, Any]:
    texts = {key: getattr(status, key) for key in ("detail", "test", "test_name", "schedule")}
    shown: dict[str, Any] = {"channel": status.channel, "state": status.state.value, **texts}
    if followed and followed.trouble:
        shown["trouble"] = followed.trouble
    if row := status.row:
        readings = {"voltage_v": row.voltage_v, "current_a": row.current_a, "test_time_s": row.test_time_s}
        readings["temperature_c"] = max(filter(math.isfinite, row.probes_c), default=None)
        shown |= {key: round(value, 6) for key, value in readings.items() if value is not None and math.isfinite(value)}
        shown |= {"cycle": row.cycle, "step": row.step}
    return shown
