"""7: peak power and effective resistance, over the depth of discharge."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from procedures.analysis.conditions import not_given_up, rest_window
from procedures.analysis.evaluating import from_history
from procedures.analysis.temperatures import temperature_at_start, temperature_throughout
from procedures.analysis.tolerances import unbroken_record
from procedures.checks import Check
from procedures.evaluation import Chart, Column, Evaluation, Formula, Line, Table
from procedures.history import DISCHARGE, History, Stretch
from procedures.history.discharges import PLAINLY_DIFFERENT, Discharge
from procedures.history.profiles import end_power_w, pulsed_runs
from procedures.iec61982_1.conditions import (
    CHECKLIST,
    MIN_CELLS,
    MIN_MONOBLOCS,
    REST_S,
    TYPE_TEST_TOLERANCE_K,
    charged_before,
    enough_samples,
)
from procedures.iec61982_1.examples import power_example
from procedures.iec61982_1.microcycles import peaks_of, step_before
from procedures.iec61982_1.plans import Bench
from procedures.iec61982_1.power_profile import PowerParameters, profile_checks
from procedures.iec61982_1.transients import sampling_notes
from procedures.judging import condition, prefer
from procedures.procedure import Procedure, Result
from procedures.recording import Label
from procedures.steps import Interruption, Plan, Profile, Until

ROLE = "peak-power"
RESULTS = (
    Result("peak_power_w", "Peak power Pmax", "W", "peak power"),
    Result("resistance_ohm", "Effective resistance R", "Ω", "step resistance"),
    Result("open_circuit_voltage_v", "Open-circuit voltage Uoc", "V"),
    Result("peak_current_a", "Peak current Ipk", "A"),
    Result("depth_of_discharge_pct", "Depth of discharge", "%"),
)
READINGS = (
    "(U2, I2) is the last sample of a micro-cycle's strongest discharge step, and (U1, I1) that of the step before. "
    "A step that the final voltage cuts short gives no value.",
    "The temperature and rest limits of a type test (4.3.1) apply.",
)


def plan(p: PowerParameters) -> Plan[None]:
    bench = Bench.for_type_test(p)
    step = Profile(
        text=f"Repeat the micro-cycle at {p.power_w:g} W down to {p.end_voltage_v:g} V per cell.",
        label=Label(ROLE),
        pulses=p.pulses(),
        until=Until(voltage_below_v=p.terminal_end_voltage_v),
        duration_s=p.time_limit_s(p.mean_power_w),
        timeout_is_fault=True,
        interruption=Interruption.VOID,
    )
    yield from bench.run(lambda: bench.cycle(step))


@dataclass(frozen=True)
class _Point:
    """Terminal voltages, and currents that are positive on discharge."""

    depth_of_discharge_pct: float
    u1_v: float
    i1_a: float
    u2_v: float
    i2_a: float

    @property
    def resistance_ohm(self) -> float:
        return (self.u1_v - self.u2_v) / (self.i2_a - self.i1_a)

    @property
    def open_circuit_voltage_v(self) -> float:
        return self.u2_v + self.i2_a * self.resistance_ohm

    @property
    def peak_current_a(self) -> float:
        return self.open_circuit_voltage_v / (3 * self.resistance_ohm)

    @property
    def peak_power_w(self) -> float:
        return 2 * self.open_circuit_voltage_v * self.peak_current_a / 3


@from_history
def evaluate(history: History, p: PowerParameters) -> Evaluation:
    checks = [enough_samples(p), *not_given_up("7", history, ROLE)]
    notes = p.table1_notes()
    found = _run(history, p)
    if found is None:
        return Evaluation(checks=checks, complete=False, notes=[*notes, "There is no run of micro-cycles."])

    run, range_c = found.stretch, p.around_test_temperature(TYPE_TEST_TOLERANCE_K)
    before_ah = run.taken_since_charge_ah()
    peaks = {peak: point for peak in _peaks(run, p) if (point := _point(peak, run, before_ah, p))}
    usable = {peak: point for peak, point in peaks.items() if point.u1_v > point.u2_v and point.i2_a > point.i1_a}
    checks += [
        charged_before("7", run, p.ratings()),
        _unbroken(history, run, p),
        rest_window("4.3.1", _first_load(run), *REST_S),
        temperature_at_start("4.3.1", run, range_c),
        temperature_throughout("4.3.1", run, range_c),
        *profile_checks(run, p),
        *unbroken_record("7", run, integral=True),
        _measurable(len(usable), len(peaks), found.finished),
    ]
    notes += sampling_notes([run])
    if (before_pct := 100 * before_ah / p.rated_capacity_ah) > 0.2:
        notes.append(f"{before_pct:.3g} % of Cn was taken out beforehand, and counts in the depth of discharge.")
    evaluation = Evaluation(checks=checks, complete=found.finished, notes=notes, readings=READINGS)
    return _with_results(evaluation, usable) if usable else evaluation


def _run(history: History, p: PowerParameters) -> Discharge | None:
    """The first run that reaches the final voltage, or else the latest."""
    runs = history.find([ROLE], lambda: pulsed_runs(history, p.longest_step_s))
    found = [Discharge.to_voltage(run, p.terminal_end_voltage_v) for run in runs]
    if p.test_power_w:  # a file may also hold other profiles
        strongest_w = -min(pulse.setpoint.value for pulse in p.pulses())
        found = prefer(
            found, lambda each: abs(end_power_w(each.stretch.segments).min() / -strongest_w - 1) <= PLAINLY_DIFFERENT
        )
    return next((each for each in found if each.finished), found[-1] if found else None)


def _unbroken(history: History, run: Stretch, p: PowerParameters) -> Check:
    """Earlier micro-cycles on the same charge are no preparation: this run is only the rest of them."""
    charge = run.charge_before()
    since = range(charge.stop if charge else 0, run.first)
    earlier = [
        each for each in pulsed_runs(history, p.longest_step_s) if each.first in since and each.stop <= run.first
    ]
    measured = f"{len(earlier)} earlier runs since the charge"
    return condition("7", "One unbroken run of micro-cycles", not earlier, measured=measured, at_s=run.start_s)


def _first_load(run: Stretch) -> Stretch:
    """The rest after the charge ends with any preparing discharge."""
    since = run.since_charge()
    if since is None or not len(loads := np.flatnonzero(since.segments.direction == DISCHARGE)):
        return run
    return run.part(since.first + int(loads[0]), run.stop)


def _peaks(run: Stretch, p: PowerParameters) -> list[Stretch]:
    peaks = peaks_of(run)
    if p.test_power_w is None:
        return peaks
    # Until the first strongest step is over, a weaker one would be taken for it.
    strongest_w = -min(pulse.setpoint.value for pulse in p.pulses())
    early = run.duration_s < 2 * p.micro_cycle_s
    return [peak for peak in peaks if not early or -peak.end_current_a * peak.end_voltage_v > 0.9 * strongest_w]


def _point(peak: Stretch, run: Stretch, before_ah: float, p: PowerParameters) -> _Point | None:
    segments, before = peak.phases.segments, step_before(peak)
    if before is None:
        return None
    return _Point(
        100 * (before_ah + run.through(peak).net_discharge_ah) / p.rated_capacity_ah,
        float(segments.end_voltage_v[before]),
        0.0 - float(segments.end_current_a[before]),
        peak.end_voltage_v,
        -peak.end_current_a,
    )


def _measurable(usable: int, peaks: int, finished: bool) -> Check:
    text, limit = "Each strongest step gives a resistance", "at least one whole step; U2 < U1 in all"
    if not peaks:
        measured = "the final voltage came before one was over" if finished else "none is over yet"
        return condition("7", text, False if finished else None, limit=limit, measured=measured)
    return condition("7", text, usable == peaks, limit=limit, measured=f"{usable} of {peaks}")


def _with_results(evaluation: Evaluation, peaks: dict[Stretch, _Point]) -> Evaluation:
    points = list(peaks.values())
    results = {result.key: [getattr(point, result.key) for point in points] for result in RESULTS}
    columns = [
        Column("micro_cycle", "Micro-cycle"),
        Column("depth_of_discharge_pct", "Depth of discharge", "%"),
        Column("u1_v", "U1", "V"),
        Column("i1_a", "I1", "A"),
        Column("u2_v", "U2", "V"),
        Column("i2_a", "I2", "A"),
        *(Column(result.key, result.name.split()[-1], result.unit) for result in RESULTS[:-1]),
    ]
    rows = [(n, *(getattr(point, column.key) for column in columns[1:])) for n, point in enumerate(points, 1)]
    depths_pct, x_title = results["depth_of_discharge_pct"], "Depth of discharge / %"
    return replace(
        evaluation,
        results=results,
        formulas=_formulas(points[0]),
        tables=[Table("micro_cycles", "Micro-cycles", columns, rows)],
        spans=[peak.span(f"Strongest step {n}") for n, peak in enumerate(peaks, 1)],
        charts=[
            Chart("peak_power", "Peak power", x_title, "Pmax / W", [Line("Pmax", depths_pct, results["peak_power_w"])]),
            Chart("resistance", "Resistance", x_title, "R / Ω", [Line("R", depths_pct, results["resistance_ohm"])]),
        ],
    )


def _formulas(first: _Point) -> list[Formula]:
    u1, i1, u2, i2 = f"{first.u1_v:.6g} V", f"{first.i1_a:.5g} A", f"{first.u2_v:.6g} V", f"{first.i2_a:.5g} A"
    r, uoc, ipk = (
        f"{first.resistance_ohm:.5g} Ω",
        f"{first.open_circuit_voltage_v:.5g} V",
        f"{first.peak_current_a:.5g} A",
    )
    return [
        Formula("7", "R = (U1 − U2) / (I2 − I1)", f"First micro-cycle: R = ({u1} − {u2}) / ({i2} − {i1}) = {r}"),
        Formula("7", "Uoc = U2 + I2 R", f"Uoc = {u2} + {i2} × {r} = {uoc}"),
        Formula("7", "Ipk = Uoc / (3 R)", f"Ipk = {uoc} / (3 × {r}) = {ipk}"),
        Formula("7", "Pmax = 2 Uoc Ipk / 3", f"Pmax = 2 × {uoc} × {ipk} / 3 = {first.peak_power_w:.5g} W"),
    ]


PROCEDURE = Procedure(
    id="iec61982-1-peak-power",
    title="Peak power and effective resistance",
    clause="7",
    summary="From full charge, repeat a micro-cycle (profile A unless the lab gives its own) to the 3 h final voltage. "
    "Its strongest step shows how resistance and peak power change as the battery empties.",
    parameters=PowerParameters,
    results=RESULTS,
    plan=plan,
    evaluate=evaluate,
    example=partial(power_example, per_hour=1.0),
    roles={ROLE: "The run of micro-cycles"},
    checklist=CHECKLIST,
    max_rest_s=REST_S[1],
    min_cells=MIN_CELLS,
    min_monoblocs=MIN_MONOBLOCS,
)
