"""Cuts one line of a written procedure into words, and makes the errors that name the line."""

import re
from collections.abc import Collection

from procedures.errors import InputError

_WORD = re.compile(
    r"""\s*(?:(?P<comment>\#.*)|(?P<word>
        (?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?
        | [A-Za-z_][A-Za-z0-9_]*(?:'s)?
        | "[^"]*"
        | °C | <= | >= | [-+*/()<>=%:.,]
    ))""",
    re.VERBOSE,
)
# What a word processor makes of the plain signs.
_PLAIN = str.maketrans({"“": '"', "”": '"', "„": '"', "’": "'", "−": "-", "–": "-", "×": "*", "º": "°"})
_SPELT = {"≥": ">=", "≤": "<=", "\N{OHM SIGN}": " Ohm", "\N{GREEK CAPITAL LETTER OMEGA}": " Ohm", "℃": "°C"}


class TextError(InputError):
    """A fault in the text of a procedure."""

    def __init__(self, line: int, reason: str) -> None:
        super().__init__(f"Line {line}: {reason}", field="text")
        self.line, self.reason = line, reason


class Words:
    """The words of a line, read from left to right. Keywords may be in either case; units and names may not."""

    def __init__(self, line: int, text: str) -> None:
        self.line, self._words, self._place = line, list[str](), 0
        text, start = text.translate(_PLAIN).translate(str.maketrans(_SPELT)).strip(), 0
        while start < len(text):
            if not (found := _WORD.match(text, start)):
                sign = text[start:].lstrip()[0]
                raise self.fault(
                    "this quote is never closed." if sign == '"' else f"the sign {sign!r} has no meaning here."
                )
            if found["comment"]:
                break
            self._words.append(found["word"])
            start = found.end()
        self.text = " ".join(text[:start].split())

    def peek(self, ahead: int = 0) -> str:
        """A word that is still to come, or nothing at the end of the line."""
        place = self._place + ahead
        return self._words[place] if place < len(self._words) else ""

    def next(self) -> str:
        self._place += 1
        return self.peek(-1)

    def take(self, *keywords: str) -> bool:
        """Move past these words if all of them come next."""
        if found := all(self.peek(ahead).lower() == word for ahead, word in enumerate(keywords)):
            self._place += len(keywords)
        return found

    def need(self, *keywords: str) -> None:
        for word in keywords:
            if not self.take(word):
                raise self.expected(f"“{word}”")

    def one_of(self, words: Collection[str], what: str) -> str:
        if self.peek() not in words:
            raise self.expected(what)
        return self.next()

    def quoted(self, what: str) -> str:
        if not (self.peek().startswith('"') and self.peek()[1:-1].strip()):
            raise self.expected(f'{what} between "quotes"')
        return self.next()[1:-1].strip()

    def end(self, or_else: str = "") -> None:
        if self.peek():
            raise self.expected(f"{or_else} or the end of the line" if or_else else "the end of the line")

    def expected(self, what: str) -> TextError:
        found = f"“{self.peek()[:40]}”" if self.peek() else "the end of the line"
        comma = self.peek() == "," and self.peek(1)[:1].isdigit()
        return self.fault(f"expected {what}, but found {found}." + " Write decimals with a point." * comma)

    def fault(self, reason: str) -> TextError:
        return TextError(self.line, reason)
