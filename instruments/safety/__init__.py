"""Limits that hold whatever a plan says, and the guard that checks every reading against them."""

from instruments.safety.guard import Guard, TemperatureTrip, Trip
from instruments.safety.limits import limits_for

__all__ = ["Guard", "TemperatureTrip", "Trip", "limits_for"]
