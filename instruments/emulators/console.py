"""The commands that a person or a program types to running emulators."""

import math
from collections.abc import Sequence

from instruments.emulators.base import Fault
from instruments.emulators.bench import EmulatedBench
from procedures.errors import InputError


def obey(line: str, benches: Sequence[EmulatedBench]) -> str:
    """Do what the line says, to every rig unless it begins like "rig 2". Return the answer."""
    words, chosen = line.split(), dict(enumerate(benches, 1))
    if words[:1] == ["rig"]:
        if len(words) < 3 or words[1] not in map(str, chosen):
            raise InputError(f"After 'rig' comes a number from 1 to {len(benches)}, and then the command.")
        words, chosen = words[2:], {int(words[1]): chosen[int(words[1])]}
    match words:
        case ["state"]:
            return "\n".join(f"Rig {number}: {_state_in_words(bench)}" for number, bench in chosen.items())
        case ["clear"]:
            for bench in chosen.values():
                bench.clear()
            return "No faults."
        case ["probe", value]:
            probe_c = _temperature_c(value)
            for bench in chosen.values():
                assert bench.scanner
                bench.scanner.probe_c = probe_c
            return f"The first probe reads {probe_c:g} °C."
        case ["pack", fault] if fault in list(Fault):
            for bench in chosen.values():
                if not (bench.pack and fault in bench.pack.possible_faults):
                    raise InputError(f"Not done: there is no pack that can have the fault {fault}.")
                bench.pack.inject(Fault(fault))
            return f"Fault of the pack: {fault}."
        case [fault] if fault in list(Fault):
            try:
                for bench in chosen.values():
                    bench.inject(Fault(fault))
            except ValueError as error:
                raise InputError(f"Not done: {error}.") from None
            return f"Fault: {fault}."
    raise InputError(f"There is no fault {' '.join(words)!r}.")


def _temperature_c(text: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not -273 < value < 2000:
        raise InputError(f"After 'probe' comes a temperature in °C, not {text!r}.")
    return value


def _state_in_words(bench: EmulatedBench) -> str:
    state = bench.state()
    text = (
        f"output {'on' if state['output_on'] else 'off'}, {state['voltage_v']:.3f} V, {state['current_a']:.3f} A, "
        f"battery {state['temperature_c']:.1f} °C, air {state['ambient_c']:.1f} °C"
    )
    if bench.chamber:
        text += f", chamber set to {state['chamber_setpoint_c']:g} °C" if state["chamber_running"] else ", chamber off"
    return f"{text}; faults: {', '.join(state['faults']) or 'none'}."
