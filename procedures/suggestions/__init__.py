"""Guesses the battery in a recording, and which standard tests it holds. A guess is for a person to confirm.

battery   chemistry, cells in series and capacity
features  what sets tests apart: rates, rests, pulses, profiles and the number of cycles
rules     the procedures that go with those, each with its reason
"""

from procedures.suggestions.battery import BatteryGuess
from procedures.suggestions.rules import Suggestion, suggest

__all__ = ["BatteryGuess", "Suggestion", "suggest"]
