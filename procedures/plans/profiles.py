"""Load profiles A and B of IEC 62660-1, as (seconds, per cent of the test power). Positive charges."""

from collections.abc import Sequence

from procedures.steps import OPEN_CIRCUIT, Mode, Pulse, Setpoint

Shape = Sequence[tuple[float, float]]

# fmt: off
PROFILE_A: Shape = (
    (16, 0), (28, -12.5), (12, -25), (8, 12.5),
    (16, 0), (24, -12.5), (12, -25), (8, 12.5),
    (16, 0), (24, -12.5), (12, -25), (8, 12.5),
    (16, 0), (36, -12.5), (8, -100), (24, -62.5),
    (8, 25), (32, -25), (8, 50), (44, 0),
)
# fmt: on
PROFILE_B: Shape = (*PROFILE_A[:15], (120, -62.5), *PROFILE_A[16:])


def power_pulses(shape: Shape, test_power_w: float, *, ceiling_v: float | None = None) -> tuple[Pulse, ...]:
    """A shape at this test power. A charge pulse that reaches the terminal voltage `ceiling_v` holds it."""

    def setpoint(share_pct: float) -> Setpoint:
        power_w = test_power_w * share_pct / 100
        return Setpoint(Mode.POWER, power_w, voltage_ceiling_v=ceiling_v if power_w > 0 else None)

    return tuple(Pulse(float(seconds), setpoint(share) if share else OPEN_CIRCUIT) for seconds, share in shape)
