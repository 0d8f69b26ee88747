"""Parses a number with its unit, such as 250 mA, C/20, 2 IN or 80 % of check.discharge_ah."""

from collections.abc import Collection

from procedures.steps import DAY_S, HOUR_S, MINUTE_S
from procedures.written.expressions import Expression, Name, Operation, names_in, parse_operand
from procedures.written.program import Quantity
from procedures.written.words import Words

ONE_C = "1C"  # a name that no text can spell
# The currents that a rating gives: the rating's key, and what it is multiplied by.
RATED_CURRENTS = {
    "IN": ("nominal_capacity_ah", 1 / 5),
    "I1": ("one_hour_current_a", 1.0),
    "Idmax": ("max_discharge_current_a", 1.0),
    "Icmax": ("max_charge_current_a", 1.0),
}
UNITS: dict[str, tuple[Quantity, Expression]] = {
    **{
        prefix + unit: (quantity, factor)
        for unit, quantity in (
            ("A", Quantity.CURRENT),
            ("W", Quantity.POWER),
            ("V", Quantity.VOLTAGE),
            ("Ohm", Quantity.RESISTANCE),
            ("ohm", Quantity.RESISTANCE),
            ("Ah", Quantity.CHARGE),
            ("Wh", Quantity.ENERGY),
        )
        for prefix, factor in (("", 1.0), ("m", 1e-3), ("k", 1e3))
    },
    **dict.fromkeys(("s", "sec", "second", "seconds"), (Quantity.TIME, 1.0)),
    **dict.fromkeys(("m", "min", "minute", "minutes"), (Quantity.TIME, MINUTE_S)),
    **dict.fromkeys(("h", "hr", "hour", "hours"), (Quantity.TIME, HOUR_S)),
    **dict.fromkeys(("d", "day", "days"), (Quantity.TIME, DAY_S)),
    **dict.fromkeys(("°C", "degC"), (Quantity.TEMPERATURE, 1.0)),
    **{unit: (Quantity.CURRENT, Operation("*", factor, Name(key))) for unit, (key, factor) in RATED_CURRENTS.items()},
    "C": (Quantity.CURRENT, Name(ONE_C)),
    "mC": (Quantity.CURRENT, Operation("*", 1e-3, Name(ONE_C))),
}
_BY_ENDING = {
    "_s": Quantity.TIME,
    "_a": Quantity.CURRENT,
    "_w": Quantity.POWER,
    "_v": Quantity.VOLTAGE,
    "_ah": Quantity.CHARGE,
    "_wh": Quantity.ENERGY,
}
_EXAMPLES = {
    Quantity.TIME: "s, min, h, days",
    Quantity.CURRENT: "A, C",
    Quantity.POWER: "W",
    Quantity.VOLTAGE: "V",
    Quantity.RESISTANCE: "Ohm",
    Quantity.CHARGE: "Ah",
    Quantity.ENERGY: "Wh",
    Quantity.TEMPERATURE: "°C",
}


def parse_amount(words: Words, allowed: Collection[Quantity]) -> tuple[Quantity, Expression]:
    """The quantity and its value in s, A, W, V, ohm, Ah, Wh or °C. Only a temperature can be negative."""
    units = f"a unit ({', '.join(text for quantity, text in _EXAMPLES.items() if quantity in allowed)})"
    negative = words.take("-")
    words.take("+")
    if words.peek() in ("for", "until", "or", "as"):
        raise words.expected("a number or a name")
    number = 1.0 if words.peek() in ("C", *RATED_CURRENTS) and words.peek(1) != "." else parse_operand(words)
    if words.take("%"):
        words.need("of")
        quantity, factor = _share_of(words, allowed)
    elif (unit := words.peek()) in UNITS and UNITS[unit][0] in allowed:
        quantity, factor = UNITS[words.next()]
        if unit in ("C", *RATED_CURRENTS) and words.take("/"):
            factor = Operation("/", factor, parse_operand(words))
    else:
        raise words.expected(units)
    if negative and quantity is not Quantity.TEMPERATURE:
        raise words.fault("expected a number without a minus sign. Charge or Discharge gives the direction.")
    if number == 0 and quantity is not Quantity.TEMPERATURE:
        raise words.fault(f"expected a {quantity} above zero.")
    if quantity is Quantity.VOLTAGE and words.take("per"):
        words.need("cell")
        factor = Operation("*", factor, Name("cells"))
    return quantity, Operation("*", number, -1.0 if negative else factor)


def _share_of(words: Words, allowed: Collection[Quantity]) -> tuple[Quantity, Expression]:
    """The unit of a share is in the ending of the name."""
    whole = parse_operand(words)
    key = next(names_in(whole), "")
    endings = {ending: quantity for ending, quantity in _BY_ENDING.items() if quantity in allowed}
    if not (quantity := endings.get("_" + key.rpartition("_")[2])):
        raise words.fault(f"after “% of”, expected a name that ends in {' or '.join(endings) or 'a unit'}.")
    return quantity, Operation("/", whole, 100.0)
