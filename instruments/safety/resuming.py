"""Whether a run may go on by itself with the battery that it finds."""

from collections.abc import Mapping, Sequence
from typing import Any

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


def carried_charge_ah(limits: SafetyLimits, earlier: Mapping[str, Any], voltage_v: float) -> float:
    """What counts against the charge limit from the last checkpoint of the sample's previous run.

    Nothing does if the battery now rests clearly lower: it has been discharged elsewhere.
    """
    if (last_v := earlier["voltage_v"]) is None:
        return 0.0
    last_s = earlier.get("voltage_at_s") or earlier["time_s"]
    low_v, _ = resting_range_v(limits, last_s, last_v, earlier["last_charge"], earlier["last_discharge"])
    return float(earlier["charged_ah"]) if voltage_v >= low_v else 0.0


def unwatched_doubt(limits: SafetyLimits, unwatched_ah: float) -> str:
    """Why a person must look at a battery that may have been left under this load, or nothing."""
    if abs(unwatched_ah) <= _UNWATCHED_SHARE * limits.max_charge_ah:
        return ""
    return (
        f"The rig has no watchdog, so up to {abs(unwatched_ah):.3g} Ah may have gone "
        f"{'into' if unwatched_ah > 0 else 'out of'} the battery unrecorded while the run had no worker. "
        "Make sure that it is sound; if it is, and the step may go on with what the recording says is left, resume."
    )
