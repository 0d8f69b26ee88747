"""Groups steps into cycles, and finds the pulses among them."""

from collections.abc import Sequence

from typing_extensions import TypedDict

from procedures.summary.steps import Step

LONGEST_PULSE_S = 60.0
_TIMING_SLACK_S = 0.5  # a cycler ends a step a little late


class Cycle(TypedDict):
    """An efficiency is the discharge over the charge before it. `unfinished`: the recording ends under load."""

    number: int
    first_step: int
    last_step: int
    start_s: float
    duration_s: float
    charge_ah: float
    discharge_ah: float
    charge_wh: float
    discharge_wh: float
    coulombic_efficiency_pct: float | None
    energy_efficiency_pct: float | None
    retention_pct: float | None
    max_temperature_c: float | None
    unfinished: bool


class Pulse(TypedDict):
    step: int
    start_s: float
    duration_s: float
    current_a: float
    rest_voltage_v: float
    end_voltage_v: float
    resistance_ohm: float


def is_brief(step: Step) -> bool:
    return step["duration_s"] <= LONGEST_PULSE_S + _TIMING_SLACK_S


def charges(step: Step) -> bool:
    """Whether the step is a charge, and more than a pulse."""
    return step["kind"] == "charge" and not is_brief(step)


def discharges(step: Step) -> bool:
    """Whether the step is a discharge or a profile, and more than a pulse."""
    return step["kind"] in ("discharge", "profile") and not is_brief(step)


def cycles_of(steps: Sequence[Step]) -> list[Cycle]:
    """A cycle begins at the first charge after a discharge. Pulses belong to the cycle under way."""
    groups: list[list[Step]] = []
    discharged = False
    for index, step in enumerate(steps):
        if not groups or (discharged and _opens_charge(steps, index)):
            groups.append([])
            discharged = False
        groups[-1].append(step)
        discharged = discharged or discharges(step)
    cycles = [_cycle(number, group, group[-1] is steps[-1]) for number, group in enumerate(groups, 1)]
    whole = [cycle for cycle in cycles if cycle["coulombic_efficiency_pct"] and not cycle["unfinished"]]
    for cycle in whole:
        cycle["retention_pct"] = 100 * cycle["discharge_ah"] / whole[0]["discharge_ah"]
    return cycles


def pulses_of(steps: Sequence[Step]) -> list[Pulse]:
    """Loads of at most 60 s after a rest. One that the recording ends in may be the start of a longer load."""
    found = []
    for rest, step, following in zip(steps, steps[1:], steps[2:], strict=False):
        change_a = step["end_current_a"] - rest["end_current_a"]
        is_load = step["kind"] in ("charge", "discharge") and following["kind"] != step["kind"]
        if rest["kind"] == "rest" and is_load and is_brief(step) and change_a:
            found.append(
                Pulse(
                    step=step["number"],
                    start_s=step["start_s"],
                    duration_s=step["duration_s"],
                    current_a=step["end_current_a"],
                    rest_voltage_v=rest["end_voltage_v"],
                    end_voltage_v=step["end_voltage_v"],
                    resistance_ohm=(step["end_voltage_v"] - rest["end_voltage_v"]) / change_a,
                )
            )
    return found


def _opens_charge(steps: Sequence[Step], index: int) -> bool:
    """A brief first stage opens its charge too."""
    while index < len(steps) and steps[index]["kind"] == "charge":
        if charges(steps[index]):
            return True
        index += 1
    return False


def _cycle(number: int, steps: Sequence[Step], is_last: bool) -> Cycle:
    charge_ah, discharge_ah = sum(s["charge_ah"] for s in steps), sum(s["discharge_ah"] for s in steps)
    charge_wh, discharge_wh = sum(s["charge_wh"] for s in steps), sum(s["discharge_wh"] for s in steps)
    both = any(map(charges, steps)) and any(map(discharges, steps))
    temperatures_c = [step["max_temperature_c"] for step in steps if step["max_temperature_c"] is not None]
    return Cycle(
        number=number,
        first_step=steps[0]["number"],
        last_step=steps[-1]["number"],
        start_s=steps[0]["start_s"],
        duration_s=steps[-1]["start_s"] + steps[-1]["duration_s"] - steps[0]["start_s"],
        charge_ah=charge_ah,
        discharge_ah=discharge_ah,
        charge_wh=charge_wh,
        discharge_wh=discharge_wh,
        coulombic_efficiency_pct=100 * discharge_ah / charge_ah if both and charge_ah else None,
        energy_efficiency_pct=100 * discharge_wh / charge_wh if both and charge_wh else None,
        retention_pct=None,
        max_temperature_c=max(temperatures_c, default=None),
        unfinished=is_last and steps[-1]["kind"] != "rest",
    )
