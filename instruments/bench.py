"""The earlier name of `instruments.hardware`, for programs that import it."""

from instruments.hardware.connection_test import ConnectionResult, LiveReading, test_connection
from instruments.hardware.hardware_rig import HardwareRig, build_rig
from instruments.hardware.setups import InstrumentSetup, capabilities_of

__all__ = [
    "ConnectionResult",
    "HardwareRig",
    "InstrumentSetup",
    "LiveReading",
    "build_rig",
    "capabilities_of",
    "test_connection",
]
