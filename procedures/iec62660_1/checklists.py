"""What only a person can see."""

SET_UP = (
    "The temperature probe sits on the cell's surface where the maker says.",
    "The cell is clamped or held as the maker recommends, and its terminals cannot be shorted.",
    "The voltmeter has at least 1 MΩ/V, and the ammeter is of class 0.5 or better.",
)
COLD = (*SET_UP, "The maker's current and voltage limits for the cold are entered, or allow these steps.")
