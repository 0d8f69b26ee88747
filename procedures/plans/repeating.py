"""A discharge cannot be rewound, so one that was interrupted is repeated from the charge.

def plan(p):
    def attempt():
        yield from charge_and_rest(...)
        return (yield from discharge(..., role="capacity"))

    with suppress(GaveUp):
        outcome = yield from until_valid(attempt)
    yield from charge(...)

The evaluation sees a plan that gave up through `analysis.conditions.not_given_up`.
"""

from collections.abc import Callable

from procedures.steps import Outcome, Plan

ATTEMPTS = 3


class GaveUp(Exception):
    """Interruptions spoiled every attempt. The plan catches this, leaves the battery safe and ends."""


def until_valid(attempt: Callable[[], Plan[Outcome]]) -> Plan[Outcome]:
    """Run `attempt`, which prepares the battery and returns its measuring step's outcome, until that is not void."""
    for _ in range(ATTEMPTS):
        outcome = yield from attempt()
        if not outcome.void:
            return outcome
    raise GaveUp
