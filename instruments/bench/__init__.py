"""A rig made of real instruments."""

from instruments.bench.connection_test import ConnectionResult, LiveReading, test_connection
from instruments.bench.hardware_rig import HardwareRig, build_rig
from instruments.bench.setups import InstrumentSetup, capabilities_of

__all__ = [
    "ConnectionResult",
    "HardwareRig",
    "InstrumentSetup",
    "LiveReading",
    "build_rig",
    "capabilities_of",
    "test_connection",
]
