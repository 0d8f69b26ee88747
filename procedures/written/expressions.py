"""Arithmetic on numbers, names and the figures of steps. It is parsed into a tree, and never given to Python."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from math import isfinite

import numpy as np

from procedures.judging import within
from procedures.recording import Floats
from procedures.written.words import Words

Values = float | Floats  # one number, or one for each time that a step ran
DEEPEST_BRACKETS = 20
FUNCTIONS: Mapping[str, Callable[[Floats], float]] = {
    "first": lambda values: values[0],
    "last": lambda values: values[-1],
    "min": np.min,
    "max": np.max,
    "mean": np.mean,
    "sum": np.sum,
    "count": len,
}
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_COMPARISONS = ("<", "<=", ">", ">=")


@dataclass(frozen=True)
class Name:
    """A parameter, a rating, a result, or a step's figure such as check.discharge_ah."""

    key: str


@dataclass(frozen=True)
class Call:
    function: str
    argument: "Expression"


@dataclass(frozen=True)
class Operation:
    sign: str
    left: "Expression"
    right: "Expression"


Expression = float | Name | Call | Operation


@dataclass(frozen=True)
class Comparison:
    left: Expression
    sign: str
    right: Expression

    @property
    def is_minimum(self) -> bool:
        return self.sign.startswith(">")

    def holds(self, left: float, right: float) -> bool:
        low, high = (right, left) if self.is_minimum else (left, right)
        return within(high, low) if self.sign.endswith("=") else not within(low, high)


class NoValue(Exception):
    """Why an expression cannot be worked out."""


def parse_comparisons(words: Words) -> list[Comparison]:
    """One comparison, or the two of a range such as 1 <= x <= 2."""
    left, sign = parse_expression(words), words.one_of(_COMPARISONS, "<, <=, > or >=")
    middle = parse_expression(words)
    if words.peek() not in _COMPARISONS:
        return [Comparison(left, sign, middle)]
    turned = sign.translate(str.maketrans("<>", "><"))
    return [Comparison(middle, turned, left), Comparison(middle, words.next(), parse_expression(words))]


def parse_expression(words: Words, depth: int = 0) -> Expression:
    found = _product(words, depth)
    while words.peek() in ("+", "-"):
        found = Operation(words.next(), found, _product(words, depth))
    return found


def _product(words: Words, depth: int) -> Expression:
    found = _signed(words, depth)
    while words.peek() in ("*", "/"):
        found = Operation(words.next(), found, _signed(words, depth))
    return found


def _signed(words: Words, depth: int) -> Expression:
    return Operation("-", 0.0, parse_operand(words, depth)) if words.take("-") else parse_operand(words, depth)


def parse_operand(words: Words, depth: int = 0) -> Expression:
    """A number, a name, a function's value, or an expression in brackets."""
    if depth > DEEPEST_BRACKETS:
        raise words.fault(f"brackets may be at most {DEEPEST_BRACKETS} deep.")
    word = words.peek()
    if word.lstrip(".")[:1].isdigit():
        if not isfinite(number := float(words.next())):
            raise words.fault(f"{word[:40]} is too large a number.")
        return number
    if word == "(" or (word in FUNCTIONS and words.peek(1) == "("):
        words.next()
        if word != "(":
            words.next()
        inner = parse_expression(words, depth + 1)
        words.need(")")
        return inner if word == "(" else Call(word, inner)
    if not word.isidentifier():
        raise words.expected("a number or a name")
    words.next()
    if words.peek() == "." and words.peek(1).isidentifier():
        words.next()
        return Name(f"{word}.{words.next()}")
    return Name(word)


def names_in(expression: Expression) -> Iterator[str]:
    match expression:
        case Name(key):
            yield key
        case Call(_, argument):
            yield from names_in(argument)
        case Operation(_, left, right):
            yield from names_in(left)
            yield from names_in(right)


def written_out(expression: Expression, inside: bool = False) -> str:
    """The expression as text, with brackets round each inner operation."""
    match expression:
        case Name(key):
            return key
        case Call(function, argument):
            return f"{function}({written_out(argument)})"
        case Operation(sign, left, right):
            text = f"{written_out(left, True)} {'×' if sign == '*' else sign} {written_out(right, True)}"
            return f"({text})" if inside else text
    return f"{expression:.12g}"


def value_of(expression: Expression, look_up: Callable[[str], Values], *, unfinished: bool = False) -> Values:
    """Work it out, item by item on lists. While a test is `unfinished`, a longer list is cut to the shorter."""
    match expression:
        case Name(key):
            return look_up(key)
        case Call(function, argument):
            values = np.atleast_1d(value_of(argument, look_up, unfinished=unfinished))
            with np.errstate(all="ignore"):
                return _finite(float(FUNCTIONS[function](values)))
        case Operation(sign, left, right):
            a, b = (value_of(side, look_up, unfinished=unfinished) for side in (left, right))
            with np.errstate(all="ignore"):
                return _finite(_OPERATIONS[sign](*paired(a, b, unfinished)))
    return expression


def paired(a: Values, b: Values, unfinished: bool = False) -> tuple[Values, Values]:
    """Two values that can be combined item by item."""
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and len(a) != len(b):
        if not unfinished:
            raise NoValue(f"it combines a list of {len(a)} values with one of {len(b)}")
        return a[: len(b)], b[: len(a)]
    return a, b


def _finite(values: Values) -> Values:
    if not np.isfinite(values).all():
        raise NoValue("it divides by zero, or is too large")
    return values
