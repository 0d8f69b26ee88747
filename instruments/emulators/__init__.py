"""Instruments that exist only as servers on loopback, for tests and for training."""

from instruments.emulators.base import Command, Emulator, Fault
from instruments.emulators.bench import CHAMBERS, POWER, EmulatedBench

__all__ = ["CHAMBERS", "POWER", "Command", "EmulatedBench", "Emulator", "Fault"]
