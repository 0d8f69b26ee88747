"""Watlow F4T chamber controller over Modbus TCP, data map 1."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from instruments.drivers.base import TIMEOUT_S, Chamber, ChamberState
from instruments.drivers.settings import ChamberSettings
from procedures.parameters import About

_UNITS, _CELSIUS, _FAHRENHEIT = 6730, 15, 30
_PROFILE_STATE, _PROFILE_RUNNING, _PROFILE_PAUSED = 16568, 149, 146
_FIRST_EVENT, _ON, _OFF = 16594, 63, 62
_PART_NUMBER, _PART_NUMBER_LENGTH = 16, 15
_LOOP_MODE, _CASCADE_MODE, _AUTO = 2730, 4010, 10
_LIMIT_STATE, _LIMIT_STATUS, _LIMIT_ERROR, _NEXT_SLOT, _SLOTS = 11250, 11264, 11288, 60, 6
_ERROR, _FAIL, _NONE = 28, 32, 61
_TEMPERATURE_AND_SETPOINT = {"analog-input": (27586, 2782), "loop": (2820, 2782), "cascade": (4182, 4042)}


class F4tSettings(ChamberSettings):
    control: Annotated[
        Literal["analog-input", "loop", "cascade"],
        About("Air temperature from", help="The first analog input, loop 1, or the air sensor of a cascade model."),
    ] = "analog-input"
    word_order: Annotated[Literal["low-first", "high-first"], About("Modbus word order")] = "low-first"
    start_event: Annotated[
        Literal[1, 2, 3, 4] | None,
        About("Event output that starts the chamber", help="Empty if it is switched on by hand."),
    ] = None


class WatlowF4t(Chamber):
    id = "watlow-f4t"
    title = "Watlow F4T"
    default_port = 502
    settings_model = F4tSettings
    settings: F4tSettings
    _client: Any = None
    _limit_offsets: list[int] | None = None  # of the slots that hold a limit controller

    def identify(self) -> str:
        self.state()
        letters = (chr(word) for word in self._read(_PART_NUMBER, _PART_NUMBER_LENGTH) if word < 128)
        part_number = "".join(filter(str.isalnum, letters))  # it tells no serial number, so the address stands in
        return f"Watlow F4T at {self.endpoint[0]} port {self.endpoint[1]}, {part_number}"

    def close(self) -> None:
        if self._client:
            self._client.close()

    def state(self) -> ChamberState:
        fahrenheit = self._speaks_fahrenheit()
        temperature_c, setpoint_c = (
            self._celsius(register, fahrenheit) for register in _TEMPERATURE_AND_SETPOINT[self.settings.control]
        )
        started = self._event is None or self._read(self._event) == [_ON]
        running = started and self._read(self._mode) == [_AUTO] and not self._limit_has_tripped()
        return ChamberState(temperature_c, setpoint_c, running)

    def run_at(self, temperature_c: float) -> None:
        if self._read(_PROFILE_STATE)[0] in (_PROFILE_RUNNING, _PROFILE_PAUSED):
            raise self.error("is running a profile of its own; end it at the front panel")
        if self._limit_has_tripped():
            raise self.error("has been stopped by its limit controller; see its front panel")
        value = temperature_c * 1.8 + 32 if self._speaks_fahrenheit() else temperature_c
        words = self._client.convert_to_registers(value, self._client.DATATYPE.FLOAT32, word_order=self._word_order)
        self._write(_TEMPERATURE_AND_SETPOINT[self.settings.control][1], words)
        if self._read(self._mode) != [_AUTO]:
            self._write(self._mode, [_AUTO])
        if self._event:
            self._write(self._event, [_ON])

    def stop(self) -> None:
        self._write(self._event or self._mode, [_OFF])

    def _limit_has_tripped(self) -> bool:
        if self._limit_offsets is None:
            offsets = range(0, _SLOTS * _NEXT_SLOT, _NEXT_SLOT)
            self._limit_offsets = [offset for offset in offsets if self._exists(_LIMIT_STATE + offset)]
        return any(
            self._read(_LIMIT_STATE + offset) == [_ERROR]
            or self._read(_LIMIT_STATUS + offset) == [_FAIL]
            or self._read(_LIMIT_ERROR + offset) != [_NONE]
            for offset in self._limit_offsets
        )

    @property
    def _mode(self) -> int:
        return _CASCADE_MODE if self.settings.control == "cascade" else _LOOP_MODE

    @property
    def _event(self) -> int | None:
        return _FIRST_EVENT + 2 * (self.settings.start_event - 1) if self.settings.start_event else None

    @property
    def _word_order(self) -> str:
        return "little" if self.settings.word_order == "low-first" else "big"

    def _speaks_fahrenheit(self) -> bool:
        if (units := self._read(_UNITS)[0]) not in (_CELSIUS, _FAHRENHEIT):
            raise self.error(f"gives {units} as its temperature unit; is its Modbus data map set to 1?")
        return units == _FAHRENHEIT

    def _celsius(self, register: int, fahrenheit: bool) -> float:
        words = self._read(register, 2)
        value = self._client.convert_from_registers(words, self._client.DATATYPE.FLOAT32, word_order=self._word_order)
        # A round number with its words swapped is tiny, and would pass for 0 °C.
        if not (value == 0 or 1e-9 < abs(value) < 1000):
            raise self.error(f"gives {value:g} as a temperature; check its sensor and the word order")
        return float((value - 32) / 1.8 if fahrenheit else value)

    def _read(self, register: int, count: int = 1) -> list[int]:
        words = self._request(lambda client: client.read_holding_registers(register, count=count, device_id=1))
        if len(words.registers) != count:
            self.close()
            raise self.error(f"sent {len(words.registers)} registers for {count}")
        return list(words.registers)

    def _write(self, register: int, words: list[int]) -> None:
        self._request(lambda client: client.write_registers(register, words, device_id=1))

    def _exists(self, register: int) -> bool:
        return not self._exchange(lambda client: client.read_holding_registers(register, device_id=1)).isError()

    def _request(self, request: Callable[[Any], Any]) -> Any:
        response = self._exchange(request)
        if response.isError():
            raise self.error(f"refused a request with Modbus exception {response.exception_code}")
        return response

    def _exchange(self, request: Callable[[Any], Any]) -> Any:
        from pymodbus.client import ModbusTcpClient  # slow to import
        from pymodbus.exceptions import ConnectionException, ModbusException

        host, port = self.endpoint
        self._client = self._client or ModbusTcpClient(host, port=port, timeout=TIMEOUT_S, retries=0)
        was_open = self._client.connected
        try:
            return request(self._client)
        except (ModbusException, OSError) as error:
            self.close()
            if was_open and isinstance(error, ConnectionException | ConnectionError):  # closed since the last request
                return self._exchange(request)
            raise self.error(f"does not answer in Modbus at {host} port {port}") from error
