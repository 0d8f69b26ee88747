"""The uncertainty of a text's results: each is worked out again with one error at its limit in the named steps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from math import hypot

import numpy as np

from procedures.procedure import COUNT_ENDINGS
from procedures.recording import Floats, Recording
from procedures.uncertainty import CLOCK_SHARE, Accuracies, Part, Unknown
from procedures.written.evaluation import margin_key, sides
from procedures.written.expressions import Name, NoValue
from procedures.written.figures import Figures
from procedures.written.following import NamedStep, follow, history_for
from procedures.written.parameters import WrittenParameters
from procedures.written.program import Action, Program

Error = Callable[[NamedStep], Mapping[str, float]]  # gives a step's figures with an error in them
_AMOUNTS = ("charge_ah", "discharge_ah", "charge_wh", "discharge_wh")
_VOLTAGES = ("mean_voltage_v", "end_voltage_v", "min_voltage_v", "max_voltage_v")


def error_effects(
    program: Program, recording: Recording, p: WrittenParameters, accuracies: Accuracies
) -> dict[str, list[Part]]:
    """By result and by requirement. Raises `Unknown`."""
    followed = follow(history_for(recording, program, p), program, p)
    steps = [step for step in followed.named if step.sentence.action is not Action.ASK]
    if not steps:
        return {}
    ammeter = accuracies.meter("current", np.array([step.peak_a for step in steps]))
    voltmeter = accuracies.meter("voltage", np.nan_to_num([step.figures["max_voltage_v"] for step in steps]))

    def worked_out(error: Error | None = None, name: str | None = None) -> dict[str, tuple[Floats, Floats]]:
        figures = Figures(program, p)
        figures.counts, figures.unfinished = followed.sequence.figures.counts, not followed.complete
        for step in followed.named:
            wrong = error and name in (None, step.sentence.name) and step.sentence.action is not Action.ASK
            figures.add(step.sentence.name, error(step) if error and wrong else step.figures)
        return dict(_values(program, figures))

    exact, names = worked_out(), list(dict.fromkeys(step.sentence.name for step in steps))

    def shifts_pct(error: Error, name: str | None = None) -> dict[str, float]:
        moved = worked_out(error, name)
        return {key: _shift_pct(moved.get(key, own)[0], *own) for key, own in exact.items()}

    # The errors of two steps' currents add, as those of a supply and a load may. The share of range in a voltage
    # also stands for noise, which a difference of two readings does not cancel.
    by_current = [shifts_pct(partial(_current_off, ammeter.limit), name) for name in names]
    by_range = [shifts_pct(partial(_voltage_off, 0.0, voltmeter.offset), name) for name in names]
    sources = [
        ("Current", str(ammeter), {key: sum(each[key] for each in by_current) for key in exact}),
        ("Voltage, share of reading", str(voltmeter), shifts_pct(partial(_voltage_off, voltmeter.reading_share, 0.0))),
        ("Voltage, share of range", str(voltmeter), {key: hypot(*(each[key] for each in by_range)) for key in exact}),
        ("Time", f"±{100 * CLOCK_SHARE:g} %, assumed", shifts_pct(_clock_off)),
    ]
    unknown: set[str] = set()
    if any(key.endswith(".max_temperature_c") for key in program.used):
        try:
            error_k = accuracies.temperature_k()
            sources.append(("Temperature", f"±{error_k:g} K", shifts_pct(partial(_temperature_off, error_k))))
        except Unknown:
            unknown = {key for key, pct in shifts_pct(partial(_temperature_off, 1.0)).items() if pct}
    parts = {key: [Part(source, limit, pct[key]) for source, limit, pct in sources if pct[key] > 1e-9] for key in exact}
    return {key: own for key, own in parts.items() if own and key not in unknown}


def _values(program: Program, figures: Figures) -> Iterator[tuple[str, tuple[Floats, Floats]]]:
    """For each result and requirement: what an error moves, and the value that this is compared with."""
    for key in program.results:
        with suppress(NoValue):
            if not key.endswith(COUNT_ENDINGS):
                yield key, (values := np.atleast_1d(figures.value(Name(key))), values)
    for number, required in enumerate(program.requirements, 1):
        with suppress(NoValue):
            left, right = sides(required, figures)
            yield margin_key(number), (left - right, left)


def _shift_pct(moved: Floats, exact: Floats, whole: Floats) -> float:
    return float(np.max(100 * np.abs(moved - exact)[whole != 0] / np.abs(whole[whole != 0]), initial=0))


def _scaled(figures: Mapping[str, float], keys: Sequence[str], share: float) -> dict[str, float]:
    return {**figures, **{key: figures[key] * (1 + share) for key in keys}}


def _current_off(limit_a: Callable[[float], float], step: NamedStep) -> Mapping[str, float]:
    """A rig holds what its ammeter reads, so the true current is off, and the voltage under load with it."""
    figures = step.figures
    if not (moved_ah := figures["charge_ah"] + figures["discharge_ah"]):
        return figures
    mean_a = moved_ah * 3600 / figures["duration_s"]
    share = float(limit_a(mean_a)) / mean_a
    moved = _scaled(figures, [*_AMOUNTS, "end_current_a", *["duration_s"] * (not step.ends_on_time)], share)
    if step.ends_on_time and np.isfinite(step.before_v):
        moved |= {key: figures[key] + share * (figures[key] - step.before_v) for key in _VOLTAGES}
    return moved


def _voltage_off(share: float, offset_v: float, step: NamedStep) -> Mapping[str, float]:
    """A meter that reads high also ends a discharge late, and a charge early."""
    figures = step.figures
    error_v = share * figures["mean_voltage_v"] + offset_v
    longer = step.share_per_v * (share * figures["end_voltage_v"] + offset_v)
    moved = _scaled(figures, [*_AMOUNTS, "duration_s"], -longer if figures["end_current_a"] > 0 else longer)
    moved = _scaled(moved, _AMOUNTS[2:], error_v / (figures["mean_voltage_v"] or np.inf))
    return moved | {key: figures[key] * (1 + share) + offset_v for key in _VOLTAGES}


def _clock_off(step: NamedStep) -> Mapping[str, float]:
    return _scaled(step.figures, [*_AMOUNTS, "duration_s"], CLOCK_SHARE)


def _temperature_off(error_k: float, step: NamedStep) -> Mapping[str, float]:
    return {**step.figures, "max_temperature_c": step.figures["max_temperature_c"] + error_k}
