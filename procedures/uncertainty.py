"""The measurement uncertainty of results, from the instruments' error limits and the recorded curves.

Each limit is the half-width of a rectangular distribution. The error is taken to stay the same all through a test, so
it never averages out. Different quantities are independent, and add in quadrature.

A result's `quantity` picks its budget: "capacity", "energy", "power", "peak power", "voltage", "energy efficiency",
"coulomb efficiency", "fitted resistance", "step resistance" or "density".
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import floor, hypot, log10, sqrt
from typing import Any

import numpy as np

from procedures.evaluation import Evaluation, Span
from procedures.history.phases import LONGEST_PULSE_S
from procedures.procedure import Parameters, Procedure, Result
from procedures.recording import Floats, Recording

COVERAGE_FACTOR = 2
CLOCK_SHARE = 0.0001  # instruments declare no clock; a plain quartz keeps to this
_SLOPE_SHARE = 0.005  # of the final voltage: the stretch of curve that gives the slope at the cut-off
_SAME_CURRENT = 0.95  # a pulse with less than this share of the current before it begins a new series
_NO_ACCURACY = "the accuracy of the voltage and current measurement is not recorded"
_ESTIMATED = "the power is estimated from a fitted line, not measured"
_SIZE_SHARE = 0.001  # IEC 62660-1 asks this of the balance and the gauge, and the tester confirms it
_SIZE_FIGURES = 3
_LARGEST_CORRECTION = 1.1  # Ca / C, at the coldest start that the standards allow


class Unknown(Exception):
    """Why a result has no budget."""


@dataclass(frozen=True)
class Part:
    source: str
    limit: str
    effect_pct: float  # how far an error at that limit moves the result

    @property
    def standard_pct(self) -> float:
        return self.effect_pct / sqrt(3)


@dataclass(frozen=True)
class Budget:
    """For a list of values, that of the least certain."""

    parts: Sequence[Part]

    @property
    def expanded_pct(self) -> float:
        return COVERAGE_FACTOR * hypot(*(part.standard_pct for part in self.parts))


@dataclass(frozen=True)
class _Meter:
    name: str
    unit: str
    reading_share: float
    offset: float  # the share of range, in the unit
    full_scale: float | None

    def limit(self, values: Floats | float) -> Any:
        return self.reading_share * np.abs(values) + self.offset

    def __str__(self) -> str:
        terms = ((self.reading_share * 100, "%"), (self.offset, self.unit))
        return f"±({' + '.join(f'{size:.4g} {unit}' for size, unit in terms if size)}), {self.name}"


class Accuracies:
    """What the frozen instruments declare. Where several could have made a reading, the coarsest counts."""

    def __init__(self, instruments: Sequence[Mapping[str, Any]]) -> None:
        self._meters = {
            quantity: [meter for facts in instruments if (meter := _declared(facts, quantity, unit))]
            for quantity, unit in (("voltage", "V"), ("current", "A"))
        }
        self._errors_k = [facts["temperature_error_k"] for facts in instruments if facts.get("temperature_error_k")]

    @property
    def usable(self) -> bool:
        return all(self._meters.values())

    def meter(self, quantity: str, values: Floats) -> _Meter:
        peak = float(np.abs(values).max())
        # A source that works at its full scale reads a little over it.
        fit = [meter for meter in self._meters[quantity] if meter.full_scale is None or peak <= 1.02 * meter.full_scale]
        if not fit:
            raise Unknown(f"no instrument declares its {quantity} accuracy up to {peak:.4g} {self._unit(quantity)}")
        return max(fit, key=lambda meter: float(np.mean(meter.limit(values))))

    def temperature_k(self) -> float:
        if not self._errors_k:
            raise Unknown("no instrument declares its temperature accuracy")
        return float(max(self._errors_k))

    @staticmethod
    def _unit(quantity: str) -> str:
        return "V" if quantity == "voltage" else "A"


def _declared(facts: Mapping[str, Any], quantity: str, unit: str) -> _Meter | None:
    reading_pct, range_pct = (facts.get(f"{quantity}_{of}_pct") or 0.0 for of in ("reading", "range"))
    full_scale = facts.get(f"{quantity}_range_{unit.lower()}") or None
    if not (reading_pct or range_pct) or (range_pct and not full_scale):
        return None
    return _Meter(facts.get("name", ""), unit, reading_pct / 100, range_pct / 100 * (full_scale or 0), full_scale)


class _Curve:
    """The samples of one span."""

    def __init__(self, recording: Recording, span: Span) -> None:
        samples = recording.between(span.start_s, span.end_s + 1e-6)
        self.span, self.voltage_v, self.current_a = span, samples.voltage_v, samples.current_a
        self.interval_s = np.diff(samples.time_s, prepend=span.start_s)
        self.is_pulse = span.end_s - span.start_s <= LONGEST_PULSE_S
        self.net_as = float(self.current_a @ self.interval_s)

    def integral_effects(self, accuracies: Accuracies, energy: bool, ends_on_voltage: bool) -> list[Part]:
        ammeter = accuracies.meter("current", self.current_a)
        weights = self.interval_s * (self.voltage_v if energy else 1)
        total = abs(float(self.current_a @ weights))
        parts = [Part("Current", str(ammeter), 100 * float(ammeter.limit(self.current_a) @ weights) / total)]
        if energy or ends_on_voltage:
            voltmeter = accuracies.meter("voltage", self.voltage_v)
            moved = float(voltmeter.limit(self.voltage_v) @ (np.abs(self.current_a) * self.interval_s)) * energy
            if ends_on_voltage:  # a meter that reads high also ends the discharge late, so the two add up
                moved += self._last_part(-self.current_a * weights, voltmeter)
            source = "Voltage" if not ends_on_voltage else "Voltage and cut-off" if energy else "Voltage at the cut-off"
            parts.append(Part(source, str(voltmeter), 100 * moved / total))
        return [*parts, Part("Time", f"±{100 * CLOCK_SHARE:g} %, assumed", 100 * CLOCK_SHARE)]

    def _last_part(self, delivered: Floats, voltmeter: _Meter) -> float:
        """What is delivered while the voltage falls through the last error limit."""
        lowest_v, so_far = np.minimum.accumulate(self.voltage_v), np.cumsum(delivered)
        limit_v = float(voltmeter.limit(lowest_v[-1]))
        above_v = max(limit_v, _SLOPE_SHARE * float(lowest_v[-1]))
        earlier = np.interp(-(lowest_v[-1] + above_v), -lowest_v, so_far)
        return abs(float(so_far[np.argmin(lowest_v)] - earlier)) * limit_v / above_v

    def power_effects(self, accuracies: Accuracies, offset_weight: int) -> list[Part]:
        ammeter, voltmeter = accuracies.meter("current", self.current_a), accuracies.meter("voltage", self.voltage_v)
        current_a, voltage_v = abs(float(self.current_a[-1])), float(self.voltage_v[-1])
        error_v = voltmeter.reading_share * voltage_v + offset_weight * voltmeter.offset
        return [
            Part("Current", str(ammeter), 100 * float(ammeter.limit(current_a)) / current_a),
            Part("Voltage", str(voltmeter), 100 * error_v / voltage_v),
        ]

    def final_voltage_effects(self, accuracies: Accuracies) -> list[Part]:
        """For the voltage at a time that is corrected by 1 % a kelvin: other errors move it along the curve."""
        ammeter, voltmeter = accuracies.meter("current", self.current_a), accuracies.meter("voltage", self.voltage_v)
        current_a, voltage_v = abs(float(self.current_a[-1])), float(self.voltage_v[-1])
        time_s, error_k = np.cumsum(self.interval_s), accuracies.temperature_k()
        pct_per_pct = abs(float(np.interp(0.98 * time_s[-1], time_s, self.voltage_v)) / voltage_v - 1) / 0.02
        return [
            Part("Voltage", str(voltmeter), 100 * float(voltmeter.limit(voltage_v)) / voltage_v),
            Part("Current", str(ammeter), pct_per_pct * 100 * float(ammeter.limit(current_a)) / current_a),
            Part("Temperature correction", f"±{error_k:g} K", pct_per_pct * error_k),
        ]


def _efficiency_effects(charge: _Curve, discharge: _Curve, accuracies: Accuracies, energy: bool) -> list[Part]:
    """For what a discharge gives over what a charge took. The clock's error cancels.

    The errors of the two currents add, as an offset's do, and as those of a supply and a load may. One voltmeter reads
    both, so only the difference of its errors counts.
    """
    both = (charge, discharge)
    ammeters = [accuracies.meter("current", curve.current_a) for curve in both]
    share = 0.0
    for curve, ammeter in zip(both, ammeters, strict=True):
        weights = curve.interval_s * (curve.voltage_v if energy else 1) * (curve.current_a != 0)
        share += float(ammeter.limit(curve.current_a) @ weights) / abs(float(curve.current_a @ weights))
    parts = [Part("Current, in and out", "; ".join(dict.fromkeys(map(str, ammeters))), 100 * share)]
    if energy:
        voltmeter = accuracies.meter("voltage", np.concatenate([curve.voltage_v for curve in both]))
        mean_v = [float(curve.voltage_v @ (curve.current_a * curve.interval_s)) / curve.net_as for curve in both]
        parts.append(
            Part("Voltage, in and out", str(voltmeter), 100 * voltmeter.offset * abs(1 / mean_v[0] - 1 / mean_v[1]))
        )
    return parts


def _resistance_effects(points: Sequence[tuple[float, float]], accuracies: Accuracies) -> list[Part]:
    """For the slope of a line through these points, each a voltage and a current.

    An error in proportion to the reading tilts the line. The share of range is taken to differ from point to point,
    because it also stands for noise and curvature, which a difference of readings does not cancel.
    """
    voltage_v, current_a = np.array(points, float).T
    spread_a = float(np.linalg.norm(current_a - current_a.mean()))
    spread_v = abs(float((current_a - current_a.mean()) @ voltage_v)) / spread_a if spread_a else 0.0
    if not spread_v:
        raise Unknown("the pulses give no sloping line")
    parts = []
    for name, values, spread in (("Voltage", voltage_v, spread_v), ("Current", current_a, spread_a)):
        meter = accuracies.meter(name.lower(), values)
        parts.append(Part(f"{name}, share of reading", str(meter), 100 * meter.reading_share))
        parts.append(Part(f"{name}, share of range", str(meter), 100 * meter.offset / spread))
    return [part for part in parts if part.effect_pct]


def _size_effects(parameters: Any, by_mass: bool) -> list[Part]:
    """For dividing by the cell's mass or volume, whose figures are rounded."""
    if by_mass:
        name, measured = "Mass", [(parameters.mass_kg, 1)]
    else:
        name = "Dimensions"
        measured = [(getattr(parameters, key), 2 if key == "diameter_mm" else 1) for key in parameters.dimension_keys]
    if not measured:
        raise Unknown("the volume is given without the dimensions that it comes from")
    rounding = hypot(*(power * _half_digit_share(value, _SIZE_FIGURES) for value, power in measured))
    return [
        Part(name, f"±{100 * _SIZE_SHARE:g} %, assumed", 100 * _SIZE_SHARE * hypot(*(power for _, power in measured))),
        Part(f"Rounding of the {name.lower()}", f"to {_SIZE_FIGURES} significant figures", 100 * rounding),
    ]


@dataclass(frozen=True)
class Uncertainty:
    """The budgets of one evaluation."""

    procedure: Procedure[Any]
    parameters: Parameters
    recording: Recording
    evaluation: Evaluation
    accuracies: Accuracies

    @property
    def results(self) -> list[Result]:
        """Those of the evaluation's results that ought to have a budget."""
        wanted = [result for result in self.procedure.results if result.quantity]
        return [result for result in wanted if _values(self.evaluation, result.key)]

    def worked_out_budgets(self) -> dict[str, Budget]:
        """Those that the procedure works out itself. Raises `Unknown`."""
        if not (self.procedure.error_effects and len(self.recording)):
            return {}
        if not self.accuracies.usable:
            raise Unknown(_NO_ACCURACY)
        effects = self.procedure.error_effects(self.recording, self.parameters, self.accuracies)
        return {key: Budget(parts) for key, parts in effects.items()}

    def budget(self, result: Result) -> Budget:
        """Raises `Unknown`."""
        if not self.accuracies.usable:
            raise Unknown(_NO_ACCURACY)
        if result.quantity == "power" and _is_estimated(self.evaluation):
            raise Unknown(_ESTIMATED)
        if not (effects := self._effects_of_each_value(result)):
            raise Unknown("the evaluation names no stretch of the recording for it")
        common = [*self._temperature(result), *self._rounding(result)]
        return max((Budget([*parts, *common]) for parts in effects), key=lambda budget: budget.expanded_pct)

    def _effects_of_each_value(self, result: Result) -> list[list[Part]]:
        """All parts but the temperature correction and the rounding."""
        if result.quantity == "density":
            measured = self._declared(result.rounded_factors[0])
            if measured.quantity == "power" and _is_estimated(self.evaluation):
                raise Unknown(_ESTIMATED)
            size = _size_effects(self.parameters, result.unit.endswith("/kg"))
            return [[*parts, *size] for parts in self._effects_of_each_value(measured)]
        if result.quantity.endswith("efficiency"):
            charges, discharges = ([c for c in self._flowing if sign * c.net_as > 0] for sign in (1, -1))
            energy = result.quantity == "energy efficiency"
            return [
                _efficiency_effects(*pair, self.accuracies, energy) for pair in zip(charges, discharges, strict=False)
            ]
        if result.quantity.endswith("resistance"):
            lines = self._fitted_lines(result) if result.quantity == "fitted resistance" else self._steps()
            return [_resistance_effects(points, self.accuracies) for points in lines]
        curves = [curve for curve in self._curves if result.key in curve.span.result_keys] or self._like(result)
        lowest_v = min((float(curve.voltage_v[-1]) for curve in curves), default=0.0)
        return [self._effects(result, curve, lowest_v) for curve in curves]

    def _declared(self, key: str) -> Result:
        return next(result for result in self.procedure.results if result.key == key)

    def _fitted_lines(self, result: Result) -> list[list[tuple[float, float]]]:
        """The final voltage and current of each pulse, by series. Within a series the currents rise."""
        lines: list[list[tuple[float, float]]] = []
        for curve in (curve for curve in self._curves if (curve.net_as > 0) == result.of_charge):
            point = float(curve.voltage_v[-1]), float(curve.current_a[-1])
            if not lines or abs(point[1]) < _SAME_CURRENT * abs(lines[-1][-1][1]):
                lines.append([])
            lines[-1].append(point)
        return lines

    def _steps(self) -> list[list[tuple[float, float]]]:
        """The voltage and current before and at the end of each step, as the evaluation's table has them."""
        keys = [[column.key for column in table.columns] for table in self.evaluation.tables]
        rows: list[dict[str, Any]] = [
            dict(zip(named, row, strict=True))
            for named, table in zip(keys, self.evaluation.tables, strict=True)
            if "u1_v" in named
            for row in table.rows
        ]
        return [[(row["u1_v"], row["i1_a"]), (row["u2_v"], row["i2_a"])] for row in rows]

    @cached_property
    def _flowing(self) -> list[_Curve]:
        return [curve for span in self.evaluation.spans if (curve := _Curve(self.recording, span)).net_as]

    @cached_property
    def _curves(self) -> list[_Curve]:
        return [curve for curve in self._flowing if curve.current_a[-1] and curve.voltage_v[-1] > 0]

    def _like(self, result: Result) -> list[_Curve]:
        """The spans that a list of values can come from."""
        pulsed = result.quantity.endswith("power") or all(curve.is_pulse for curve in self._curves)
        return [curve for curve in self._curves if curve.is_pulse == pulsed and (curve.net_as > 0) == result.of_charge]

    def _effects(self, result: Result, curve: _Curve, lowest_v: float) -> list[Part]:
        if result.quantity == "voltage":
            return curve.final_voltage_effects(self.accuracies)
        if result.quantity.endswith("power"):  # Pmax goes with the square of Uoc, while R does not see an offset
            return curve.power_effects(self.accuracies, 2 if result.quantity == "peak power" else 1)
        ends_on_voltage = not curve.is_pulse and curve.net_as < 0 and curve.voltage_v[-1] <= 1.03 * lowest_v
        return curve.integral_effects(self.accuracies, result.quantity == "energy", bool(ends_on_voltage))

    def _temperature(self, result: Result) -> Iterator[Part]:
        """Lead-acid capacities are corrected by Ca = C / (1 + λ (t0 − reference)), so dCa / Ca = λ dt0 Ca / C."""
        results, per_k = self.evaluation.results, self.procedure.correction_per_k(self.parameters)
        if per_k and result.quantity == "capacity" and not result.uncorrected:
            corrected_ah = results.get(result.key)
            measured_ah = next((results.get(other.key) for other in self.procedure.results if other.uncorrected), None)
            known = isinstance(corrected_ah, float) and isinstance(measured_ah, float) and measured_ah
            ratio = corrected_ah / measured_ah if known else _LARGEST_CORRECTION  # type: ignore[operator]
            error_k = self.accuracies.temperature_k()
            yield Part("Temperature correction", f"±{error_k:g} K", 100 * per_k * error_k * ratio)

    def _rounding(self, result: Result) -> Iterator[Part]:
        shares, figures = [], 0
        for rounded in self._rounded_on_the_way_to(result):
            if rounded.significant_figures and (values := _values(self.evaluation, rounded.key)):
                figures = rounded.significant_figures
                shares.append(max(_half_digit_share(value, figures) for value in values))
        if shares:
            yield Part("Rounding", f"to {figures} significant figures", 100 * hypot(*shares))

    def _rounded_on_the_way_to(self, result: Result) -> Iterator[Result]:
        yield result
        for key in result.rounded_factors:
            yield from self._rounded_on_the_way_to(self._declared(key))


def _half_digit_share(value: float, figures: int) -> float:
    return float(0.5 * 10 ** (floor(log10(value)) - figures + 1) / value)


def _values(evaluation: Evaluation, key: str) -> list[float]:
    value = evaluation.results.get(key)
    listed = value if isinstance(value, list) else [value]
    return [abs(item) for item in listed if isinstance(item, float | int) and item]


def _is_estimated(evaluation: Evaluation) -> bool:
    return evaluation.results.get("estimated", "no") not in ("no", "", 0, False)
