"""Single steps that most plans need. Currents are magnitudes; voltages are per cell unless `cells` is left at 1."""

from collections.abc import Mapping

from procedures.presentation import format_duration
from procedures.recording import Label, Tag
from procedures.steps import (
    HOUR_S,
    MINUTE_S,
    OPEN_CIRCUIT,
    Ask,
    Entry,
    Hold,
    Interruption,
    Mode,
    Outcome,
    Plan,
    Setpoint,
    Steady,
    Until,
)

Tags = Mapping[str, Tag]


def rest(
    duration_s: float,
    *,
    chamber_c: float | None = None,
    role: str = "rest",
    tags: Tags | None = None,
    sample_period_s: float = MINUTE_S,
) -> Plan[Outcome]:
    """Open circuit for a set time. Time lost to an interruption counts."""
    where = "" if chamber_c is None else f" at {chamber_c:g} °C"
    return (
        yield Hold(
            text=f"Rest for {format_duration(duration_s)}{where}.",
            label=Label(role, tags or {}),
            setpoint=OPEN_CIRCUIT,
            duration_s=duration_s,
            sample_period_s=sample_period_s,
            chamber_c=chamber_c,
            interruption=Interruption.GOES_ON,
        )
    )


def settle(
    within_c: tuple[float, float],
    *,
    min_s: float,
    max_s: float,
    chamber_c: float | None = None,
    steady: Steady | None = None,
    role: str = "rest",
    tags: Tags | None = None,
    sample_period_s: float = MINUTE_S,
) -> Plan[Outcome]:
    """Rest for `min_s`, then until every probe is within `within_c` (and `steady` holds), but at most `max_s`."""
    wait = f"for at least {format_duration(min_s)} and " if min_s else ""
    return (
        yield Hold(
            text=f"Rest {wait}until the battery is {'steady ' if steady else ''}at {within_c[0]:g} to "
            f"{within_c[1]:g} °C, for at most {format_duration(max_s)}.",
            label=Label(role, tags or {}),
            setpoint=OPEN_CIRCUIT,
            until=Until(temperature_within_c=within_c, steady=steady),
            min_duration_s=min_s,
            duration_s=max_s,
            sample_period_s=sample_period_s,
            chamber_c=chamber_c,
            interruption=Interruption.GOES_ON,
        )
    )


def stabilise(temperature_c: float, *, role: str = "rest", tags: Tags | None = None) -> Plan[Outcome]:
    """IEC 62660-1, 4.4: 12 h at the temperature, or less once the cell moves by under 1 K in an hour.

    It aims inside both that 1 K and the ±2 K of a measurement, so that sensor noise cannot undo either.
    """
    return (
        yield from settle(
            (temperature_c - 1.5, temperature_c + 1.5),
            min_s=HOUR_S + 2 * MINUTE_S,
            max_s=12 * HOUR_S,
            chamber_c=temperature_c,
            steady=Steady(window_s=HOUR_S + 2 * MINUTE_S, temperature_k=0.8),
            role=role,
            tags=tags,
        )
    )


def discharge(
    current_a: float,
    final_voltage_v: float,
    *,
    role: str,
    cells: int = 1,
    capacity_ah: float | None = None,
    duration_s: float | None = None,
    measuring: bool = True,
    bms_stop: bool = False,
    tags: Tags | None = None,
    chamber_c: float | None = None,
    sample_period_s: float = 1.0,
) -> Plan[Outcome]:
    """Constant current down to the final voltage, or for `duration_s` if that comes first.

    Without `duration_s`, give `capacity_ah`: drawing three times that without reaching the voltage is a fault.
    An interruption makes a `measuring` discharge void; any other resumes.
    """
    end = f"{final_voltage_v:g} V" + (" per cell" if cells > 1 else "")
    if duration_s is not None:
        limit_s, text = duration_s, f"Discharge at {current_a:.4g} A for {format_duration(duration_s)}, or to {end}."
    elif capacity_ah is not None:
        limit_s, text = 3 * capacity_ah / current_a * HOUR_S, f"Discharge at {current_a:.4g} A to {end}."
    else:
        raise TypeError("A discharge needs duration_s or capacity_ah for its time limit.")
    return (
        yield Hold(
            text=text,
            label=Label(role, tags or {}),
            setpoint=Setpoint(Mode.CURRENT, -current_a),
            until=Until(voltage_below_v=final_voltage_v * cells, bms_stop=bms_stop),
            duration_s=limit_s,
            timeout_is_fault=duration_s is None,
            sample_period_s=sample_period_s,
            chamber_c=chamber_c,
            interruption=Interruption.VOID if measuring else Interruption.RESUMES,
        )
    )


def confirm(text: str, *entries: Entry, role: str = "rest", tags: Tags | None = None) -> Plan[Outcome]:
    """Wait, output off, until the technician confirms the text and gives the entries."""
    return (yield Ask(text=text, label=Label(role, tags or {}), entries=entries))
