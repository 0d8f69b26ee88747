"""One channel of a Maccor in direct mode.

The cycler ignores a set-point that is out of range and reads none back, so each is checked against its ratings
before, and against its readings after. Off is a suspended channel: a rest sent as JSON is reported not to work.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from secrets import token_hex
from typing import Annotated, Any

from pydantic import Field

from instruments.cyclers import macnet
from instruments.cyclers.base import Refused
from instruments.cyclers.macnet import Reply, number_in
from instruments.drivers.base import Demand, Kind, Measurement, PowerStage
from instruments.drivers.settings import Host, PowerSettings, Settings
from instruments.rig import RigError, SafetyLimits
from procedures.parameters import About

_COMMAND_GAP_S = 0.11  # it refuses a set-point within 100 ms of the last command
_KEEP_ALIVE_S = 0.5  # reading may not count as an update for its watchdog
_SETTLING_S = 1.5
_LOOK_AGAIN_S = 0.05
_AUX_PERIOD_S = 2.0
_STRIKES = 3
_OFF_STATES = (macnet.AVAILABLE, macnet.SELECTED, macnet.SUSPENDED, macnet.COMPLETED, 5, 7, 9, 11)
_UNUSED_STATES = (macnet.AVAILABLE, macnet.SELECTED, 7)


class MaccorSettings(PowerSettings):
    address: Annotated[Host, About("Address", help="Of the cycler's computer. A log-in is taken from Cyclers.")]
    channel: Annotated[int, Field(ge=1, le=4096), About("Channel", help="As the cycler shows it, from 1.")]
    probes: Annotated[
        int, Field(ge=0, le=32), About("Temperature probes", help="How many of its auxiliary inputs in °C to use.")
    ] = 0


class Maccor(PowerStage):
    id = "maccor-direct"
    title = "Maccor channel, in direct mode"
    kind = Kind.SUPPLY_AND_LOAD
    default_port = 57570
    settings_model = MaccorSettings
    settings: MaccorSettings
    watchdog = False  # it has one only if its own configuration says so, which cannot be read from here
    regulates_power = True
    regulates_floor = True
    highest_trip = 1.0

    def __init__(self, name: str, settings: Settings) -> None:
        super().__init__(name, settings)
        self._joined: macnet.Connection | None = None
        self._ratings: Reply = {}
        self._demand: Demand | None = None
        self._confirmed: Demand | None = None  # seen in its readings
        self._told_on = False
        self._left_on = False  # our own test runs on the channel, and has not been seen to stop
        self._commanded_s = self._probed_s = -math.inf
        self._strikes = 0
        self._failure = ""  # why it did not switch on
        self._aux_units: Reply = {}
        self._probes_c: tuple[float, ...] = ()

    @property
    def channel(self) -> int:
        return self.settings.channel

    @property
    def probes(self) -> int:
        return self.settings.probes

    def identify(self) -> str:
        with self._named():
            system = self._connection.ask(macnet.SYSTEM)
            if self.channel > (channels := number_in(system, "TestChannels")):
                raise Refused(f"The cycler has only {channels:g} channels.")
            self._require_ours(self._state())
        return f"Maccor,{system.get('SystemID', '')},channel {self.channel}"

    def arm(self, trips: SafetyLimits) -> None:
        self._demand = self._confirmed = None
        self._told_on, self._failure = False, ""
        with self._named():
            self._ratings = self._ask(macnet.RATINGS)
            top_a = min(max(self._ranges_a(charging)) for charging in (True, False))
            for name, entered, rated, unit in (
                ("voltage", self.settings.max_voltage_v, number_in(self._ratings, "Vmax"), "V"),
                ("current", self.settings.max_current_a, top_a, "A"),
            ):
                if entered > rated * 1.0001:
                    raise Refused(f"Its highest {name} is entered as {entered:g} {unit}, but it has {rated:g} {unit}.")
            self._reset()
            power_w = min(self.settings.max_power_w * 1.05, self._top_power_w())
            limits = {
                "VSafeMax": trips.max_voltage_v,
                "VSafeMin": max(trips.min_voltage_v, number_in(self._ratings, "Vmin")),
                "ISafeChg": min(trips.max_charge_current_a * 1.02, 1.02 * top_a),  # a full-scale current reads over
                "ISafeDis": min(trips.max_discharge_current_a * 1.02, 1.02 * top_a),
                "PBatSafeChg": power_w,
                "PBatSafeDis": power_w,
            }
            echo = self._ask(macnet.SET_LIMITS, **limits)
            for key, level in limits.items():
                if not math.isclose(number_in(echo, key), level, rel_tol=1e-5, abs_tol=1e-3):
                    raise Refused(f"The safety limit {key} was set to {level:g}, but reads {echo[key]:g}.")

    def program(self, demand: Demand) -> None:
        with self._named():
            self._output(demand)  # refuses what the cycler would ignore
            self._demand = demand
            if self._told_on and demand != self._confirmed:
                self._put_in_force(demand)
            elif self._told_on and time.monotonic() > self._commanded_s + _KEEP_ALIVE_S:
                self._command(macnet.SET_OUTPUT, **self._output(demand))

    def switch(self, on: bool) -> bool:
        with self._named():
            if not on:
                return self._switch_off()
            try:
                self._switch_on()
            except Refused as refusal:
                self._failure = str(refusal).rstrip(".")
                return self._switch_off()
            return True

    def is_on(self) -> bool:
        return self.sample()[1]

    def measure(self) -> Measurement:
        with self._named():
            return _measurement(self._ask(macnet.READING))

    def sample(self) -> tuple[Measurement, bool]:
        with self._named():
            reading = self._ask(macnet.READING)
            found, is_on = _measurement(reading), number_in(reading, "Stat") not in _OFF_STATES
            # A voltage limit that was ignored shows only once the battery gets there.
            overrun = is_on and self._confirmed and self._passes_voltage(self._confirmed, found)
            self._strikes = self._strikes + 1 if overrun else 0
            if self._confirmed and self._strikes >= _STRIKES:
                raise Refused(f"It does not hold {self._confirmed.voltage_v:g} V, but reads {found.voltage_v:g} V.")
        return found, is_on

    def probes_c(self) -> tuple[float, ...]:
        if self.probes and time.monotonic() > self._probed_s + _AUX_PERIOD_S:
            self._probes_c = ()
            with suppress(RigError):
                self._aux_units = self._aux_units or self._ask(macnet.AUX_UNITS)
                self._probes_c = macnet.temperatures_in(self._ask(macnet.AUX_VALUES), self._aux_units)
                self._probed_s = time.monotonic()
        return (self._probes_c + (math.nan,) * self.probes)[: self.probes]

    def zero_current(self) -> None:
        with self._named():
            self._ratings = self._ratings or self._ask(macnet.RATINGS)
            self._set_output(self._no_current())

    def alarms(self) -> list[str]:
        with self._named():
            return [text for text in (self._failure, macnet.fault_of(self._ask(macnet.READING))) if text]

    def release(self) -> None:
        with self._named():
            if not macnet.fault_of(self._ask(macnet.READING)):  # a trip stays there for a person to see
                self._reset()

    def close(self) -> None:
        joined, self._joined = self._joined, None
        self._told_on = False
        if joined:
            joined.leave()

    def _switch_on(self) -> None:
        assert self._demand
        if (state := self._state()) in _UNUSED_STATES:
            # A set-point that is out of range here would stay dead for the whole test.
            name = f"{macnet.DIRECT_TEST}{self.channel}-{token_hex(5)}"
            self._command(macnet.START_DIRECT, TestName=name, DataTime=10, DataV=0, DataI=0, **self._no_current())
        elif state == macnet.SUSPENDED:
            self._require_ours(state)
            if fault := macnet.fault_of(self._ask(macnet.READING)):
                raise Refused(f"It has tripped: {fault}.")
            self._command(macnet.RESUME)  # at 0 A, as `_switch_off` left it
        else:
            self._require_ours(state)
        self._told_on = self._left_on = True
        self._put_in_force(self._demand)

    def _switch_off(self) -> bool:
        """Return whether it is still on."""
        self._told_on, self._confirmed = False, None
        try:
            if (state := self._state()) in _OFF_STATES:
                self._left_on = False
                return False
            self._require_ours(state)
        except Refused:
            raise
        except RigError:
            if self._left_on:  # commands may still arrive while the replies do not
                with suppress(RigError):
                    self._command(macnet.SUSPEND)
            raise
        if self._ratings:  # otherwise `arm` will reset it, so the old current cannot come back
            with suppress(RigError):
                self._command(macnet.SET_OUTPUT, **self._no_current())
        with suppress(Refused):
            self._command(macnet.SUSPEND)
        self._left_on = not any(self._state() in _OFF_STATES for _ in _tries(_SETTLING_S / 2))
        return self._left_on

    def _reset(self) -> None:
        if (state := self._state()) not in _UNUSED_STATES:
            self._require_ours(state)
            self._command(macnet.RESET)
            if not any(self._state() in _UNUSED_STATES for _ in _tries(_SETTLING_S)):
                raise Refused("It was reset, but does not become available.")

    def _require_ours(self, state: int) -> None:
        """Never touch a test that the cycler runs by itself."""
        if state not in (*_UNUSED_STATES, macnet.COMPLETED):
            name = str(self._ask(macnet.NAMES).get("TestName", ""))
            if not name.startswith(macnet.DIRECT_TEST):
                word = macnet.STATE_WORDS.get(state, state)
                raise Refused(f"The channel has the cycler's own test {name[:80]!a} ({word}). End that first.")

    def _put_in_force(self, demand: Demand) -> None:
        self._confirmed = None
        self._set_output(self._output(demand))
        for _ in _tries(_SETTLING_S):
            reading = self._ask(macnet.READING)
            if fault := macnet.fault_of(reading):
                raise Refused(f"It has tripped: {fault}.")
            if number_in(reading, "Stat") == macnet.ACTIVE and self._obeys(demand, _measurement(reading)):
                self._confirmed, self._strikes = demand, 0
                return
        found = _measurement(reading)
        power = f", {demand.power_w:g} W" if demand.power_w else ""
        asked = (
            f"{'charge' if demand.charging else 'discharge'} at {demand.current_a:g} A{power}, {demand.voltage_v:g} V"
        )
        raise Refused(f"It ignored the set-point ({asked}), and reads {found.current_a:g} A, {found.voltage_v:g} V.")

    def _set_output(self, output: Reply) -> None:
        """Send it again while it is refused, as it is by a channel that is not ready yet."""
        for _ in _tries(_SETTLING_S - _COMMAND_GAP_S):
            with suppress(Refused):
                return self._command(macnet.SET_OUTPUT, **output)
        return self._command(macnet.SET_OUTPUT, **output)

    def _obeys(self, demand: Demand, found: Measurement) -> bool:
        """Whether no bound is passed, and one is reached."""
        sign = 1 if demand.charging else -1
        flowing_a, allowed_a = sign * found.current_a, demand.current_a
        if demand.power_w is not None and found.voltage_v > 0:
            allowed_a = min(allowed_a, demand.power_w / found.voltage_v)
        slack_a = 0.02 * allowed_a + self._noise_a(demand)
        if not -self._noise_a(demand) <= flowing_a <= allowed_a + slack_a or self._passes_voltage(demand, found):
            return False
        return flowing_a >= allowed_a - slack_a or sign * (found.voltage_v - demand.voltage_v) >= -_slack_v(demand)

    def _passes_voltage(self, demand: Demand, found: Measurement) -> bool:
        sign = 1 if demand.charging else -1
        is_beyond = sign * (found.voltage_v - demand.voltage_v) > _slack_v(demand)
        return is_beyond and sign * found.current_a > self._noise_a(demand)

    def _noise_a(self, demand: Demand) -> float:
        return 0.001 * self._ranges_a(demand.charging)[self._output(demand)["CurrentRange"] - 1]

    def _output(self, demand: Demand) -> Reply:
        low_v, high_v = number_in(self._ratings, "Vmin"), number_in(self._ratings, "Vmax")
        if not low_v <= demand.voltage_v <= high_v:
            raise Refused(f"It would ignore {demand.voltage_v:g} V: its range is {low_v:g} to {high_v:g} V.")
        ranges_a = self._ranges_a(demand.charging)
        if not (fitting := [top_a for top_a in ranges_a if top_a > 0 and top_a >= demand.current_a]):
            raise Refused(f"It would ignore {demand.current_a:g} A: its range ends at {max(ranges_a):g} A.")
        return {
            "Current": demand.current_a,
            "Voltage": demand.voltage_v,
            "Power": min(demand.power_w or self.settings.max_power_w, self._top_power_w()),
            "Resistance": 0,
            "CurrentRange": ranges_a.index(min(fitting)) + 1,
            "ChMode": "C" if demand.charging else "D",
        }

    def _no_current(self) -> Reply:
        """In the largest range, in which any later set-point is valid too."""
        ranges_a = self._ranges_a(True)
        output = self._output(Demand(True, 0.0, min(self.settings.max_voltage_v, number_in(self._ratings, "Vmax"))))
        return output | {"CurrentRange": ranges_a.index(max(ranges_a)) + 1}

    def _ranges_a(self, charging: bool) -> list[float]:
        return [abs(number_in(self._ratings, f"IR{n}{'Chg' if charging else 'Dis'}")) for n in (1, 2, 3, 4)]

    def _top_power_w(self) -> float:
        return number_in(self._ratings, "Vmax") * min(max(self._ranges_a(True)), max(self._ranges_a(False)))

    def _state(self) -> int:
        return int(number_in(self._ask(macnet.READING), "Stat"))

    @property
    def _connection(self) -> macnet.Connection:
        self._joined = self._joined or macnet.join(self.endpoint)
        return self._joined

    def _ask(self, function: macnet.Function, **params: Any) -> Reply:
        return self._connection.ask(function, self.before_sending, Chan=self.channel - 1, **params)

    def _command(self, function: macnet.Function, **params: Any) -> None:
        if function == macnet.SET_OUTPUT:
            time.sleep(max(0.0, self._commanded_s + _COMMAND_GAP_S - time.monotonic()))
        try:
            self._connection.command(function, self.before_sending, Chan=self.channel - 1, **params)
        finally:
            self._commanded_s = time.monotonic()

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except RigError as error:
            raise RigError(f"{self.name}: {error}") from None


def _measurement(reading: Reply) -> Measurement:
    return Measurement(number_in(reading, "Voltage"), macnet.current_of(reading))


def _slack_v(demand: Demand) -> float:
    return 0.003 * demand.voltage_v + 0.005


def _tries(patience_s: float) -> Iterator[None]:
    """Yield at once, and then again and again until the time is up."""
    deadline_s = time.monotonic() + patience_s
    yield
    while time.monotonic() < deadline_s:
        time.sleep(_LOOK_AGAIN_S)
        yield
