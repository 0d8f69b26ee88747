"""Stands in for a chamber on a rig that has none."""

from typing import Any

from procedures.recording import Label
from procedures.steps import Ask, Plan


def with_moves(plan: Plan[Any]) -> Plan[None]:
    """The same plan, with a request to move the sample wherever the temperature changes."""
    place_c = None
    step = next(plan, None)
    while step is not None:
        if step.chamber_c not in (None, place_c):
            place_c = step.chamber_c
            text = f"Bring the sample into surroundings at {place_c:g} °C, and confirm that it is connected."
            yield Ask(text=text, label=Label("rest"), chamber_c=place_c)
        outcome = yield step
        try:
            step = plan.send(outcome)
        except StopIteration:
            return
