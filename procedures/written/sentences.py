"""Parses the sentence of one step."""

from dataclasses import replace

from procedures.steps import Mode
from procedures.written.amounts import parse_amount
from procedures.written.program import Action, Limit, Quantity, Sentence
from procedures.written.words import Words

VERBS = ("charge", "discharge", "hold", "rest", "follow", "wait", "ask")
_DIRECTIONS = {"charge": 1, "discharge": -1, "hold": 0}
_LEVELS = (Quantity.CURRENT, Quantity.POWER, Quantity.VOLTAGE, Quantity.RESISTANCE)
_LIMITS = (Quantity.VOLTAGE, Quantity.CURRENT, Quantity.CHARGE, Quantity.ENERGY, Quantity.TEMPERATURE)


def parse_sentence(words: Words) -> Sentence:
    """The line begins with one of `VERBS`."""
    verb = words.next().lower()
    sentence = Sentence(line=words.line, text=words.text, action=Action.HOLD)
    if verb == "ask":
        return _prompt(words, sentence)
    if verb == "wait":
        words.need("for")
        words.take("the")
        words.need("temperature")
        sentence = replace(sentence, action=Action.WAIT)
    elif verb == "charge" and words.take("by"):
        words.need("the", "maker's", "method")
        sentence = replace(sentence, action=Action.METHOD, direction=1)
    elif verb == "follow":
        sentence = _ends(words, replace(sentence, action=Action.PROFILE, subject=words.quoted("the profile's name")))
    else:
        sentence = _ends(words, sentence if verb == "rest" else _level(words, sentence, verb))
        if sentence.duration is None and not sentence.limits:
            raise words.expected("“for” with a time, or “until” with a limit")
    for _ in range(2):  # in either order
        if sentence.period is None and words.take("("):
            sentence = replace(sentence, period=parse_amount(words, [Quantity.TIME])[1])
            words.need("period", ")")
        if not sentence.name and words.take("as"):
            sentence = replace(sentence, name=parse_name(words))
    words.end("" if sentence.name else "“as” with a name")
    return sentence


def parse_name(words: Words) -> str:
    word = words.peek()
    if not (word.isidentifier() and word[0].isalpha() and len(word) <= 40):
        raise words.expected("a name of up to 40 letters, digits and underscores")
    return words.next()


def _level(words: Words, sentence: Sentence, verb: str) -> Sentence:
    words.need("at")
    quantity, level = parse_amount(words, _LEVELS)
    if verb == "hold" and quantity is not Quantity.VOLTAGE:
        raise words.fault(f"after “Hold at”, expected a voltage. For a {quantity}, write Charge or Discharge.")
    return replace(sentence, mode=Mode(quantity), direction=_DIRECTIONS[verb], level=level)


def _ends(words: Words, sentence: Sentence) -> Sentence:
    """A time and any number of limits, in any order."""
    while True:
        joined = (sentence.duration is not None or bool(sentence.limits)) and words.take("or")
        if sentence.duration is None and words.take("for"):
            sentence = replace(sentence, duration=parse_amount(words, [Quantity.TIME])[1])
        elif words.take("until") or (joined and sentence.limits):
            sentence = replace(sentence, limits=(*sentence.limits, _limit(words, sentence)))
        elif joined:
            raise words.expected("“until”")
        else:
            return sentence


def _limit(words: Words, sentence: Sentence) -> Limit:
    rests = sentence.mode is Mode.REST and sentence.action is Action.HOLD
    if words.take("-", "dv"):
        if sentence.direction != 1:
            raise words.fault("only a charge can end on -dV.")
        return Limit(Quantity.VOLTAGE_DROP, parse_amount(words, [Quantity.VOLTAGE])[1], True)
    one_cell = words.take("any", "cell")
    sign = words.next()[0] if words.peek() in ("<", ">", "<=", ">=") else ""
    allowed = [Quantity.VOLTAGE] if one_cell else (Quantity.VOLTAGE, Quantity.TEMPERATURE) if rests else _LIMITS
    quantity, value = parse_amount(words, allowed)
    if quantity in (Quantity.CHARGE, Quantity.ENERGY):
        if sign == "<":
            raise words.fault(f"the {quantity} of a step only grows; leave out the <.")
        return Limit(quantity, value, True)
    if sign:
        rising = sign == ">"
    elif quantity is Quantity.CURRENT or (sentence.action is Action.PROFILE and quantity is Quantity.VOLTAGE):
        rising = False
    elif quantity is Quantity.TEMPERATURE and not rests:
        rising = True
    elif sentence.direction and sentence.mode is not Mode.VOLTAGE:
        rising = sentence.direction > 0
    else:
        raise words.fault(f"expected < or > before the {quantity}, since it may rise or fall in this step.")
    return Limit(Quantity.CELL_VOLTAGE if one_cell else quantity, value, rising)


def _prompt(words: Words, sentence: Sentence) -> Sentence:
    sentence = replace(sentence, action=Action.ASK, subject=words.quoted("the question"))
    if words.take("in"):
        sentence = replace(sentence, unit=words.quoted("the unit"))
        words.need("as")
    elif not words.take("as"):
        words.end("“as” with a name for the reading")
        return sentence
    sentence = replace(sentence, name=parse_name(words))
    words.end()
    return sentence
