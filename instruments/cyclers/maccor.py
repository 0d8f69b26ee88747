"""A Maccor's channels under its own procedures. To drive one, see `instruments.drivers.maccor`."""

import time
from dataclasses import dataclass, field

from instruments.cyclers import macnet
from instruments.cyclers.base import CyclerLink, Endpoint, Login, Refused, Row, State, Status, counters
from instruments.cyclers.macnet import Reply, number_in
from instruments.rig import RigError
from procedures.errors import InputError

_STATES = {
    **dict.fromkeys((macnet.AVAILABLE, macnet.SELECTED, 7), State.FREE),
    **dict.fromkeys((macnet.ACTIVE, 8, 12, 14, 15), State.RUNNING),
    macnet.SUSPENDED: State.PAUSED,
    macnet.COMPLETED: State.FINISHED,
}
_NAMES_PERIOD_S = 30.0  # in test time; they are also asked for after any change of state
_AUX_PERIOD_S = 5.0
_MUTE_FOR_S = 20.0  # asking a mute channel delays the others
_NEUTRAL_START: Reply = {
    **dict.fromkeys(("ChamberNum", "StartCycle", "TotCycles", "VGain", "AbsTRepAlign"), 0),
    **dict.fromkeys(("ParallelR", "VDivHiR", "VDivLoR"), 0),
    **{"Comment": "Started from labsys", "Crate": 1, "Mass": 1, "CANpos": -1, "CANprof": "", "RegimeName": ""},
}


@dataclass
class _Known:
    """What is asked for less often than the readings."""

    state: int = -1
    test_time_s: float = 0.0
    names: Reply = field(default_factory=dict)
    units: Reply = field(default_factory=dict)
    probes_c: tuple[float, ...] = ()
    trouble: str = ""
    mute_until_s: float = 0.0


class MaccorLink(CyclerLink):
    make = "maccor"
    title = "Maccor (MacNet)"
    default_port = 57570
    schedule_help = "The procedure's name, without .000. It starts with a C-rate of 1 A and a mass of 1."

    def __init__(self, endpoint: Endpoint, login: Login) -> None:
        super().__init__(endpoint, login)
        macnet.remember_login(endpoint, login)
        self._joined: macnet.Connection | None = None
        self._known: list[_Known] = []

    @property
    def _connection(self) -> macnet.Connection:
        self._joined = self._joined or macnet.join(self.endpoint)
        return self._joined

    def read(self) -> list[Status]:
        try:
            if not self._known:
                system = self._connection.ask(macnet.SYSTEM)
                self.identity = f"Maccor {_text(system, 'SystemID')}"
                self._known = [_Known() for _ in range(min(int(number_in(system, "TestChannels")), 4096))]
            return [self._status(index) for index in range(len(self._known))]
        except RigError:
            self._known = []  # another test may have begun meanwhile
            raise

    def start(self, channel: str, schedule: str, test_name: str) -> None:
        self.check_names(schedule, test_name)
        index = int(channel) - 1
        if number_in(self._connection.ask(macnet.READING, Chan=index), "Stat") == macnet.COMPLETED:
            self._connection.command(macnet.RESET, Chan=index)
        names: Reply = {"TestName": test_name, "ProcName": schedule.removesuffix(".000")}
        self._connection.command(macnet.START, Chan=index, **names, **_NEUTRAL_START)

    def stop(self, channel: str) -> None:
        index = int(channel) - 1
        if number_in(self._connection.ask(macnet.READING, Chan=index), "Stat") != macnet.SUSPENDED:
            self._connection.command(macnet.SUSPEND, Chan=index)
        self._connection.command(macnet.RESET, Chan=index)

    def close(self) -> None:
        joined, self._joined, self._known = self._joined, None, []
        if joined:
            joined.leave()

    @classmethod
    def check_names(cls, schedule: str, test_name: str) -> None:
        super().check_names(schedule, test_name)
        if test_name.startswith(macnet.DIRECT_TEST):
            raise InputError(f"Names that begin with {macnet.DIRECT_TEST} are kept for rigs.", field="test_name")

    def _status(self, index: int) -> Status:
        if time.monotonic() >= self._known[index].mute_until_s:
            try:
                return self._ask(index, self._known[index])
            except Refused as refusal:
                self._known[index] = _Known(trouble=str(refusal), mute_until_s=time.monotonic() + _MUTE_FOR_S)
        return Status(str(index + 1), State.OFFLINE, self._known[index].trouble)

    def _ask(self, index: int, known: _Known) -> Status:
        reading = self._connection.ask(macnet.READING, Chan=index)
        code, test_s = int(number_in(reading, "Stat")), number_in(reading, "TestTime")
        is_new = code != known.state or not 0 <= test_s - known.test_time_s < _NAMES_PERIOD_S
        # The channels take turns, so that no second has all the extra questions.
        names_due, aux_due = (
            is_new or (test_s + index) // period_s != (known.test_time_s + index) // period_s
            for period_s in (_NAMES_PERIOD_S, _AUX_PERIOD_S)
        )
        known.state, known.test_time_s = code, test_s
        if is_new:
            known.units = self._optional(macnet.AUX_UNITS, index)
        if names_due:
            known.names = self._connection.ask(macnet.NAMES, Chan=index)
        if known.units.get("AuxUnit") and aux_due:
            known.probes_c = macnet.temperatures_in(self._optional(macnet.AUX_VALUES, index), known.units)
        direction, fault = macnet.direction_of(reading), macnet.fault_of(reading)
        name, schedule = (_text(known.names, key) for key in ("TestName", "ProcName"))
        state = State.FAULT if fault else _STATES.get(code, State.OFFLINE)
        detail = fault or macnet.STATE_WORDS.get(code, f"state {code}")
        if code == macnet.ACTIVE:
            detail = {1: "charge", -1: "discharge", 0: "rest"}[direction]
        if name.startswith(macnet.DIRECT_TEST) and state is not State.FREE:
            state = State.DRIVEN
        row = Row(
            test_s,
            number_in(reading, "StepTime"),
            number_in(reading, "Voltage"),
            macnet.current_of(reading),
            int(number_in(reading, "Cycle")),
            int(number_in(reading, "Step")),
            *counters(number_in(reading, "Capacity"), direction),
            known.probes_c,
        )
        return Status(str(index + 1), state, detail, name, name, schedule, row)

    def _optional(self, function: macnet.Function, index: int) -> Reply:
        try:
            return self._connection.ask(function, Chan=index)
        except Refused:  # a channel without auxiliary inputs
            return {}


def _text(reply: Reply, key: str) -> str:
    """Without padding, or anything else that a database cannot store."""
    return "".join(filter(str.isprintable, str(reply.get(key) or ""))).strip()
