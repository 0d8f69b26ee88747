"""A maker's charge method as data: a preset's name, or a list of stages."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from procedures.parameters import About, Declared

ChargePreset = Literal["iui", "iu", "cc-cv", "timed", "minus-dv"]
Positive = Annotated[float, Field(gt=0)]


class ChargeStage(Declared):
    """Constant current, or constant voltage with a current limit. Any one end condition ends the stage."""

    mode: Annotated[Literal["current", "voltage"], About("Mode")]
    current_a: Annotated[Positive, About("Current or current limit", "A")]
    voltage_v: Annotated[Positive | None, About("Voltage per cell to hold, or to end at", "V")] = None
    max_duration_h: Annotated[Positive, About("Time limit", "h")]
    until_current_a: Annotated[Positive | None, About("End below this current", "A")] = None
    until_charge_factor: Annotated[Positive | None, About("End at this charge factor")] = None
    until_voltage_drop_v: Annotated[Positive | None, About("End on this voltage drop per cell", "V")] = None
    until_steady: Annotated[bool, About("End when steady for 2 h")] = False

    @model_validator(mode="after")
    def _has_a_voltage_to_hold(self) -> Self:
        if self.mode == "voltage" and self.voltage_v is None:
            raise ValueError("a constant-voltage stage needs voltage_v")
        return self


ChargeMethod = ChargePreset | Annotated[tuple[ChargeStage, ...], Field(min_length=1, max_length=10)]
