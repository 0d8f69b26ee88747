"""Helps to make example values that go with the settings already given."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any


def number_in(values: Mapping[str, Any], key: str, default: float) -> float:
    """A setting that may still be text, or nonsense, which validation reports later."""
    with suppress(KeyError, TypeError, ValueError):
        if 0 < float(values[key]) < float("inf"):
            return float(values[key])
    return default


def example_cycles(settings: Mapping[str, Any], usual: int) -> int:
    """A declared endurance that a healthy simulated battery still reaches when `sim_ageing` wears it out sooner."""
    return max(1, int(usual / max(1.0, number_in(settings, "sim_ageing", 1.0))))
