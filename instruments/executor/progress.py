"""The running totals of a step, which outlive an interruption."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import isfinite

from instruments.executor.host import Json
from procedures.recording import Tag
from procedures.steps import HOUR_S, EndedBy, Outcome


@dataclass(slots=True)
class Progress:
    index: int
    fingerprint: str
    text: str
    start_temperatures_c: list[float] = field(default_factory=list)
    elapsed_s: float = 0.0
    limit_from_s: float = 0.0  # where the time limit counts from; moved when a person resumes after a time-out
    away_s: float = 0.0
    left_at_s: float | None = None  # the test time of the interruption that it has not yet come back from
    charge_ah: float = 0.0
    discharge_ah: float = 0.0
    charge_wh: float = 0.0
    discharge_wh: float = 0.0
    volt_seconds: float = 0.0
    measured_s: float = 0.0
    min_voltage_v: float = 1e9
    max_voltage_v: float = 0.0
    max_temperature_c: float | None = None
    end_voltage_v: float = 0.0
    end_current_a: float = 0.0
    end_temperatures_c: tuple[float, ...] = ()
    repeats: int = 0
    pulse: int = 0
    pulse_from_s: float = 0.0  # the `elapsed_s` at which the pulse was due to start
    cooling_s: float = 0.0
    finishing: str | None = None  # what has met `finish_repeat_after`

    def add(self, interval_s: float, voltage_v: float, current_a: float, continuous: bool) -> None:
        """A trapezoid, or a rectangle for the first interval after a set-point change."""
        last_v = self.end_voltage_v if continuous else voltage_v
        last_a = self.end_current_a if continuous else current_a
        mean_a, mean_w = (current_a + last_a) * 0.5, (voltage_v * current_a + last_v * last_a) * 0.5
        hours = interval_s / HOUR_S
        if mean_a > 0.0:
            self.charge_ah += mean_a * hours
            self.charge_wh += mean_w * hours
        else:
            self.discharge_ah -= mean_a * hours
            self.discharge_wh -= mean_w * hours
        self.elapsed_s += interval_s
        self.measured_s += interval_s
        self.volt_seconds += (voltage_v + last_v) * 0.5 * interval_s
        self.end_voltage_v, self.end_current_a = voltage_v, current_a
        if voltage_v < self.min_voltage_v:
            self.min_voltage_v = voltage_v
        if voltage_v > self.max_voltage_v:
            self.max_voltage_v = voltage_v

    def add_temperatures(self, probes_c: tuple[float, ...]) -> None:
        """Keeps the last readings while a probe misses a scan."""
        if probes_c and isfinite(sum(probes_c)):
            self.end_temperatures_c = probes_c
            hottest_c = max(probes_c)
            if self.max_temperature_c is None or hottest_c > self.max_temperature_c:
                self.max_temperature_c = hottest_c

    def outcome(self, ended_by: EndedBy, answers: Mapping[str, Tag] | None = None) -> Outcome:
        return Outcome(
            ended_by=ended_by,
            duration_s=round(self.elapsed_s, 4),
            charge_ah=self.charge_ah,
            discharge_ah=self.discharge_ah,
            charge_wh=self.charge_wh,
            discharge_wh=self.discharge_wh,
            end_voltage_v=self.end_voltage_v,
            end_current_a=self.end_current_a,
            min_voltage_v=min(self.min_voltage_v, self.max_voltage_v),
            max_voltage_v=self.max_voltage_v,
            mean_voltage_v=self.volt_seconds / self.measured_s if self.measured_s else self.end_voltage_v,
            start_temperatures_c=tuple(self.start_temperatures_c),
            end_temperatures_c=tuple(self.end_temperatures_c),
            max_temperature_c=self.max_temperature_c,
            repeats=self.repeats,
            cooling_s=round(self.cooling_s, 4),
            away_s=self.away_s,
            answers=answers or {},
        )

    def as_json(self) -> Json:
        return {name: getattr(self, name) for name in self.__slots__} | {
            "end_temperatures_c": list(self.end_temperatures_c)
        }

    @classmethod
    def from_json(cls, stored: Json) -> "Progress":
        values: Json = stored | {"end_temperatures_c": tuple(stored["end_temperatures_c"])}
        return cls(**values)
