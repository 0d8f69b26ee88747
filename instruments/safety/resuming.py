"""Whether a run may go on by itself with the battery that it finds."""

from collections.abc import Sequence

from instruments.rig import SafetyLimits
from procedures.steps import HOUR_S

Load = Sequence[float]  # the test time, voltage and current of a reading with the output on

_RELAXING_S = 2 * HOUR_S
_UNWATCHED_SHARE = 0.05  # of `max_charge_ah`


def resting_range_v(
    limits: SafetyLimits, last_s: float, last_v: float, charge: Load | None, discharge: Load | None
) -> tuple[float, float]:
    """Where the same battery can rest after that last reading, given its last charge and its last discharge."""
    usual = limits.relaxation
    low_v, high_v = last_v - usual.drift_v, last_v + usual.drift_v
    if charge and last_s - charge[0] < _RELAXING_S:
        _, voltage_v, current_a = charge
        low_v = min(low_v, voltage_v - usual.step_v - usual.resistance_ohm * current_a, usual.charged_v)
    if discharge and last_s - discharge[0] < _RELAXING_S:
        _, voltage_v, current_a = discharge
        high_v = max(high_v, voltage_v + usual.step_v - usual.resistance_ohm * current_a, usual.discharged_v)
    return low_v, high_v


def unwatched_doubt(limits: SafetyLimits, unwatched_ah: float) -> str:
    """Why a person must look at a battery that may have been left under this load, or nothing."""
    if abs(unwatched_ah) <= _UNWATCHED_SHARE * limits.max_charge_ah:
        return ""
    return (
        f"The rig has no watchdog, so up to {abs(unwatched_ah):.3g} Ah may have gone "
        f"{'into' if unwatched_ah > 0 else 'out of'} the battery unrecorded while the run had no worker. "
        "Make sure that it is sound; if it is, and the step may go on with what the recording says is left, resume."
    )
