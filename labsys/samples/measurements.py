from typing import Annotated, Literal

from procedures.charge_methods import Positive
from procedures.parameters import About, Declared


class Measurements(Declared):
    """Mass and size of a sample. Procedures take them as parameters of the same names."""

    mass_kg: Annotated[Positive | None, About("Mass", "kg")] = None
    shape: Annotated[Literal["prismatic", "pouch", "cylindrical"] | None, About("Shape")] = None
    width_mm: Annotated[Positive | None, About("Width", "mm")] = None
    thickness_mm: Annotated[Positive | None, About("Thickness", "mm")] = None
    diameter_mm: Annotated[Positive | None, About("Diameter", "mm")] = None
    height_mm: Annotated[Positive | None, About("Height without terminals", "mm")] = None
    total_height_mm: Annotated[Positive | None, About("Height with terminals", "mm")] = None
