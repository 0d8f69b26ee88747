"""Maccor's MacNet, in JSON: one connection to each cycler, shared by all the channels and threads of a process.

Replies are matched to requests by their id. So a channel that is slow or mute holds the others up only briefly,
and the connection is replaced only when the cycler as a whole is silent.
"""

import itertools
import json
import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from instruments.cyclers.base import Endpoint, Login, Refused, nonsense, silence
from instruments.cyclers.stream import Stream
from instruments.rig import RigError

Reply = dict[str, Any]
Function = tuple[int, int]  # FClass and FNum

SYSTEM, RATINGS, LOG_IN = (1, 2), (3, 1), (8, 1)
AUX_VALUES, AUX_UNITS, NAMES, READING = (4, 4), (4, 5), (4, 6), (4, 7)
START, SUSPEND, RESUME, RESET = (6, 2), (6, 3), (6, 4), (6, 5)
START_DIRECT, SET_OUTPUT, SET_LIMITS = (6, 7), (6, 8), (6, 10)

AVAILABLE, SELECTED, ACTIVE, SUSPENDED, COMPLETED = range(5)  # values of Stat
_WORDS = (
    "available, selected, active, suspended, completed, problem, not available, reset, start, power failure,"
    " no controller, shut down, starting, blocked, waiting, FRA, remote maintenance"
)
STATE_WORDS = dict(enumerate(_WORDS.split(", ")))
_FAULTS = {
    **dict.fromkeys((189, 190, 191), "safety limit"),
    **dict.fromkeys((*range(194, 199), 252, 255), "fault"),
    253: "voltage safety limit",
    254: "current control lost",
}
_DIRECTIONS = {1: 1, 8: 1, 19: 1, 2: -1, 9: -1, 20: -1}  # by RF1
DIRECT_TEST = "labsys-direct-"  # begins the name of each test that we drive

TIMEOUT_S = 1.5
_TURN_S = 0.1  # requests have no ending, so the next one waits this long for the last one's reply
_RECONNECT_S = 0.2

_logins: dict[Endpoint, Login] = {}
_connections: dict[Endpoint, "Connection"] = {}
_lock = threading.Lock()


def remember_login(endpoint: Endpoint, login: Login) -> None:
    """Keep a cycler's log-in for this process. A driver's settings are shown and audited, so they cannot hold it."""
    _logins[endpoint] = login


def join(endpoint: Endpoint) -> "Connection":
    """Return the shared connection, without opening it. Call its `leave` when done."""
    with _lock:
        connection = _connections[endpoint] = _connections.get(endpoint) or Connection(endpoint)
        connection.users += 1
        return connection


class Connection:
    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint, self.users = endpoint, 0
        self._stream: Stream | None = None
        self._turn = threading.Lock()
        self._ids = itertools.count(1)
        self._waiting: dict[int, tuple[Stream, SimpleQueue[Reply | OSError]]] = {}
        self._heard_s = -math.inf
        self._failure: tuple[float, RigError] | None = None  # of the last try to connect

    def leave(self) -> None:
        with _lock:
            self.users -= 1
            if self.users:
                return
            del _connections[self.endpoint]
        if self._stream:
            self._drop(self._stream)

    def ask(self, function: Function, before_sending: Callable[[], None] = lambda: None, **params: Any) -> Reply:
        """Return the reply's result. `Chan` counts from 0."""
        with self._turn:
            stream = self._stream or self._connect()
            before_sending()
            asked_s, number = time.monotonic(), self._send(stream, function, params)
            reply = self._wait(number, _TURN_S)
        reply = reply or self._wait(number, TIMEOUT_S - _TURN_S)
        del self._waiting[number]
        if reply is None and self._heard_s < asked_s:
            if function == SYSTEM:
                self._drop(stream)
            else:
                self.ask(SYSTEM)  # tells a mute channel from a dead connection
        if reply is None and function != SYSTEM:
            raise Refused(f"The cycler answers, but not about channel {params.get('Chan', 0) + 1}.")
        return self._result(reply, function, params)

    def command(self, function: Function, before_sending: Callable[[], None] = lambda: None, **params: Any) -> None:
        if (result := self.ask(function, before_sending, **params).get("Result")) != "OK":
            raise Refused(f"The cycler refused: {str(result)[:100]!a}.")

    def _connect(self) -> Stream:
        if self._failure and time.monotonic() < self._failure[0]:  # or each channel would wait its turn to fail
            raise RigError(str(self._failure[1]))
        try:
            self._stream = stream = self._open()
        except RigError as error:
            self._failure = time.monotonic() + _RECONNECT_S, error
            raise
        return stream

    def _open(self) -> Stream:
        try:
            stream = Stream(self.endpoint)
        except OSError as error:
            raise silence(self.endpoint, error) from None
        threading.Thread(target=self._listen, args=[stream], name="macnet", daemon=True).start()
        if (login := _logins.get(self.endpoint)) and login.username:
            number = self._send(stream, LOG_IN, {"UserID": login.username, "Password": login.password})
            reply = self._wait(number, TIMEOUT_S)
            del self._waiting[number]
            if not isinstance(reply, dict):
                stream.close()
                raise silence(self.endpoint, reply or TimeoutError())
            if not (isinstance(result := reply.get("result"), dict) and result.get("Result") == "PASSED"):
                stream.close()
                raise RigError("The cycler refused the log-in.")
        return stream

    def _send(self, stream: Stream, function: Function, params: Reply) -> int:
        number = next(self._ids)
        self._waiting[number] = stream, SimpleQueue()
        params = {"FClass": function[0], "FNum": function[1], **params}
        try:
            stream.send(json.dumps({"jsonrpc": "2.0", "method": "MacNet", "params": params, "id": number}).encode())
        except OSError as error:
            self._drop(stream, error)
        return number

    def _wait(self, number: int, timeout_s: float) -> Reply | OSError | None:
        try:
            return self._waiting[number][1].get(timeout=timeout_s)
        except Empty:
            return None

    def _listen(self, stream: Stream) -> None:
        try:
            while True:
                line = stream.take_until(b"\r\n", math.inf)
                with suppress(ValueError, LookupError, TypeError):  # rubbish, or a reply that came too late
                    reply = json.loads(line)
                    self._waiting[reply["id"]][1].put(reply)
                    self._heard_s = time.monotonic()
        except OSError as error:
            self._drop(stream, error)

    def _drop(self, stream: Stream, error: OSError | None = None) -> None:
        if self._stream is stream:
            self._stream = None
        stream.close()
        for asked_over, answers in list(self._waiting.values()):
            if asked_over is stream:
                answers.put(error or TimeoutError())

    def _result(self, reply: Reply | OSError | None, function: Function, params: Reply) -> Reply:
        if not isinstance(reply, dict):
            raise silence(self.endpoint, reply or TimeoutError())
        if isinstance(error := reply.get("error"), dict):
            raise Refused(f"The cycler refused: {str(error.get('message'))[:100]!a}.")
        result = reply.get("result")
        if not isinstance(result, dict) or (result.get("FClass"), result.get("FNum")) != function:
            raise nonsense(self.endpoint)
        if "Chan" in params and result.get("Chan", params["Chan"]) != params["Chan"]:
            raise nonsense(self.endpoint)
        return result


def number_in(reply: Reply, key: str) -> float:
    value = reply.get(key)
    if isinstance(value, int | float) and math.isfinite(value):
        return value
    raise Refused(f"The cycler's reply has no number for {key}.")


def direction_of(reading: Reply) -> int:
    """Return 1 in a charge, -1 in a discharge, and otherwise 0."""
    return _DIRECTIONS.get(int(number_in(reading, "RF1")), 0)


def current_of(reading: Reply) -> float:
    """The sign of `Current` is not documented, so the kind of step decides where it can."""
    current_a, direction = number_in(reading, "Current"), direction_of(reading)
    return direction * abs(current_a) if direction else current_a


def fault_of(reading: Reply) -> str:
    """Return why the cycler has stopped the channel, if it has."""
    state, reason = int(number_in(reading, "Stat")), int(number_in(reading, "RF2"))
    if state in (SUSPENDED, COMPLETED, 5) and reason in _FAULTS:
        return f"{_FAULTS[reason]} (code {reason})"
    return STATE_WORDS[state] if state in (5, 9, 11) else ""


def temperatures_in(values: Reply, units: Reply) -> tuple[float, ...]:
    """Pick the auxiliary readings that are in °C."""
    found, names = values.get("AuxValues"), units.get("AuxUnit")
    if not (isinstance(found, list) and isinstance(names, list)):
        return ()
    picked = [value for value, unit in zip(found, names, strict=False) if str(unit).strip(" °") == "C"]
    return tuple(float(value) if isinstance(value, int | float) else math.nan for value in picked)
