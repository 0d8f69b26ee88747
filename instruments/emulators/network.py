"""One thread serves every emulator of the process, on loopback only."""

import asyncio
import itertools
import re
import socket
import threading
import time
from contextlib import suppress
from functools import cache
from typing import Any

from instruments.emulators.base import HOST, Emulator, Fault, lock
from procedures.errors import InputError

_LATE_ONCE_S = 2.0
_LONGEST_MESSAGE = 65_536
_RUBBISH = b"\x15?#@! \xfe\xff%%\r\n"
_numbers = itertools.count(1)


class _Connection(asyncio.Protocol):
    def __init__(self, emulator: Emulator) -> None:
        self._emulator = emulator
        self._number = next(_numbers)
        self._received = b""
        self._dropped = False
        self.heard_s = time.monotonic()

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        with lock:
            self._emulator.connections.add(self)
            if Fault.UNREACHABLE in self._emulator.faults:
                self.drop()
            else:
                self._volunteer(self._emulator.greeting)

    def tick(self) -> None:
        self._volunteer(self._emulator.unasked(self._number))

    def _volunteer(self, message: bytes | None) -> None:
        if message and not self._dropped and Fault.SILENT not in self._emulator.faults:
            self._reply(_RUBBISH if Fault.RUBBISH in self._emulator.faults else message)

    def connection_lost(self, error: Exception | None) -> None:
        with lock:
            self._emulator.connections.discard(self)

    def drop(self) -> None:
        """From any thread; the peer can tell as soon as this returns."""
        self._dropped = True
        with suppress(OSError):
            self._transport.get_extra_info("socket").shutdown(socket.SHUT_RDWR)
        _loop().call_soon_threadsafe(self._transport.abort)

    def data_received(self, data: bytes) -> None:
        emulator = self._emulator
        with lock:
            if self._dropped or Fault.SILENT in emulator.faults:
                return
            self.heard_s = time.monotonic()
            if emulator.spend(Fault.LOST_COMMAND_ENDING):
                data = data[:-1]
            message, self._received = emulator.split(self._received + data)
            while message is not None:
                if reply := emulator.answer(message, self._number):
                    self._reply(_RUBBISH if Fault.RUBBISH in emulator.faults else reply)
                message, self._received = emulator.split(self._received)
            if len(self._received) > _LONGEST_MESSAGE:
                self.drop()

    def _reply(self, reply: bytes) -> None:
        emulator = self._emulator
        if emulator.spend(Fault.LOST_BYTE):
            reply = re.sub(rb"\d|.$", b"", reply, count=1, flags=re.DOTALL)
        if emulator.spend(Fault.LOST_ENDING):
            reply = reply[:-1]
        if Fault.LATE in emulator.faults:
            _loop().call_later(emulator.late_s, self._write, reply)
        elif emulator.spend(Fault.LATE_ONCE):
            _loop().call_later(_LATE_ONCE_S, self._write, reply)
        else:
            self._write(reply)

    def _write(self, reply: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(reply)


_servers: dict[Emulator, asyncio.Server] = {}


@cache
def _loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="emulators", daemon=True).start()
    return loop


def _tick(emulator: Emulator) -> None:
    """Trips, watchdogs and idle sockets act although nobody asks."""
    if emulator not in _servers:
        return
    _loop().call_later(emulator.tick_s, _tick, emulator)
    with lock:
        emulator.advance()
        for connection in list(emulator.connections):
            connection.tick()
        if emulator.idle_close_s and Fault.SILENT not in emulator.faults:
            for connection in list(emulator.connections):
                if time.monotonic() - connection.heard_s > emulator.idle_close_s:
                    connection.drop()


def serve(emulator: Emulator, port: int = 0) -> None:
    async def start() -> None:
        server = _servers[emulator] = await loop.create_server(lambda: _Connection(emulator), HOST, port)
        emulator.port = server.sockets[0].getsockname()[1]
        _tick(emulator)

    with lock:
        loop = _loop()
    try:
        asyncio.run_coroutine_threadsafe(start(), loop).result()
    except OSError as error:
        raise InputError(f"Port {port} cannot be used: {error.strerror}.") from None


def stop(emulator: Emulator) -> None:
    async def close() -> None:
        if server := _servers.pop(emulator, None):
            server.close()
        with lock:
            for connection in list(emulator.connections):
                connection.drop()

    asyncio.run_coroutine_threadsafe(close(), _loop()).result()
