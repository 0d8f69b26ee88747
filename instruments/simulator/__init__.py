"""A simulated battery on a simulated rig, behind the ordinary executor."""

from instruments.simulator.options import SimulationOptions
from instruments.simulator.rig import SimulatedRig
from instruments.simulator.simulation import simulate

__all__ = ["SimulatedRig", "SimulationOptions", "simulate"]
