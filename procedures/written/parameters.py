"""The parameters of a written procedure: the battery's ratings, and those that its text declares."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self, get_type_hints

from pydantic import create_model, model_validator

from procedures.errors import InputError
from procedures.parameters import About, Source
from procedures.plans.examples import number_in
from procedures.plans.presets import capacity_of
from procedures.procedure import RecordedParameters
from procedures.ratings import Ratings
from procedures.written.amounts import ONE_C
from procedures.written.program import Action, Program

_UNITS = {
    "ah": "Ah",
    "wh": "Wh",
    "kwh": "kWh",
    "v": "V",
    "mv": "mV",
    "a": "A",
    "w": "W",
    "kw": "kW",
    "ohm": "Ω",
    "mohm": "mΩ",
    "s": "s",
    "min": "min",
    "h": "h",
    "days": "d",
    "c": "°C",
    "k": "K",
    "pct": "%",
    "kg": "kg",
}
_EXAMPLES: Mapping[str, Mapping[str, Any]] = {
    "li-ion": {"rated_capacity_ah": 5.0, "min_voltage_v": 2.5, "max_voltage_v": 4.2},
    "lead-acid": {"rated_capacity_ah": 100.0, "cells": 6},
}


def name_and_unit(key: str) -> tuple[str, str]:
    """What people read for a key such as capacity_ah: ("Capacity", "Ah")."""
    stem, _, ending = key.rpartition("_")
    words, unit = (stem, _UNITS[ending]) if stem and ending in _UNITS else (key, "")
    return words[0].upper() + words[1:].replace("_", " "), unit


class WrittenParameters(RecordedParameters):
    NEEDED: ClassVar[Mapping[str, int]] = {}  # the ratings that the text uses, each with its first line

    @model_validator(mode="after")
    def _has_the_ratings_of_the_text(self) -> Self:
        capacity_of(self.ratings())
        for key, line in self.NEEDED.items():
            if self.model_value(key) is None:
                field = "rated_capacity_ah" if key == ONE_C else key
                raise InputError(f"a value is required, because line {line} uses it", field=field)
        return self

    @property
    def scale_ah(self) -> float:
        return capacity_of(self.ratings())

    def model_value(self, key: str) -> float | None:
        """A parameter or a rating as one number. Of a table of currents, that is the lowest."""
        if key == ONE_C:
            return self.model_value("rated_capacity_ah") or self.model_value("nominal_capacity_ah")
        value = getattr(self, key)
        return min(row.current_a for row in value) if isinstance(value, tuple) else value


def parameters_of(program: Program) -> type[WrittenParameters]:
    hints = get_type_hints(Ratings, include_extras=True)
    fields: dict[str, Any] = {
        key: (hints[key], ... if spec.is_required() else spec.default)
        for key, spec in Ratings.model_fields.items()
        if key != "declared_cycles" or program.end_of_life or key in program.used
    }
    for key, default in program.parameters.items():
        fields[key] = (Annotated[float, About(*name_and_unit(key))], default)
    for key, sentence in program.named.items():
        if sentence.action is Action.ASK:
            about = About(sentence.subject, sentence.unit, Source.FILE, "For a file, which holds no typed reading.")
            fields[key] = (Annotated[float | None, about], None)
    model = create_model("WrittenParameters", __base__=WrittenParameters, **fields)
    model.NEEDED = {
        key: line
        for key, line in program.used.items()
        if key == ONE_C or (key in Ratings.model_fields and key not in program.results)
    }
    return model


def example_ratings(program: Program, given: Mapping[str, Any]) -> dict[str, Any]:
    """A battery to simulate with, where none is given. A text that uses IN or I1 is for lead-acid."""
    lead = {"nominal_capacity_ah", "one_hour_current_a"} & program.used.keys()
    chemistry = str(given.get("chemistry") or ("lead-acid" if lead else "li-ion"))
    example = {"chemistry": chemistry, **_EXAMPLES.get(chemistry, {"rated_capacity_ah": 100.0})}
    stated_ah = number_in(given, "nominal_capacity_ah", example["rated_capacity_ah"])
    example["rated_capacity_ah"] = capacity_ah = number_in(given, "rated_capacity_ah", stated_ah)
    shares = {
        "nominal_capacity_ah": 1,
        "one_hour_current_a": 0.55,
        "max_discharge_current_a": 3,
        "max_charge_current_a": 1,
    }
    return example | {key: round(share * capacity_ah, 6) for key, share in shares.items() if key in program.used}
