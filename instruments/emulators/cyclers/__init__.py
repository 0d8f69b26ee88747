"""Emulated Arbin, Maccor and Neware cyclers, each with a simulated battery on every channel."""

from instruments.emulators.cyclers.arbin import ArbinEmulator
from instruments.emulators.cyclers.base import CyclerEmulator, CyclerOptions
from instruments.emulators.cyclers.maccor import MaccorEmulator
from instruments.emulators.cyclers.neware import NewareEmulator

__all__ = ["CYCLERS", "CyclerEmulator", "CyclerOptions"]

CYCLERS: dict[str, type[CyclerEmulator]] = {"arbin": ArbinEmulator, "maccor": MaccorEmulator, "neware": NewareEmulator}
