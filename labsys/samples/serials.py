"""Serial numbers in one spelling, so that a battery cannot become a second sample by how its number was typed."""

import re
import unicodedata

from procedures.errors import InputError

# What scanners, spreadsheets and web pages slip in, and nobody sees: joiners, soft hyphens, marks and fillers.
_UNSEEN = re.compile("[\u00ad\u034f\u115f\u1160\u180e\u200b-\u200f\u2060-\u2064\u3164\ufe00-\ufe0f\ufeff\uffa0]")
_LOOK_ALIKE = str.maketrans(
    "АВЕЅІЈКМНОРСТУХаеіјорсѕух" + "ΑΒΕΖΗΙΚΜΝΟΡΤΥΧο" + "\u2010\u2012\u2013\u2014\u2015\u2212",  # Cyrillic, Greek, dashes
    "ABESIJKMHOPCTYXaeijopcsyx" + "ABEZHIKMNOPTYXo" + "------",
)
KEY_LENGTH = 200


def tidied(text: str) -> str:
    """Return the text without unseen characters, with composed accents (NFC) and single plain spaces."""
    return " ".join(unicodedata.normalize("NFC", _UNSEEN.sub("", text)).split())


def normalised(serial: str) -> str:
    """Return a serial number as it is stored. Raises `InputError` for one that would not print as it reads."""
    serial = tidied(serial)
    for character in serial:
        if unicodedata.category(character) in ("Cc", "Cf", "Co", "Cs"):
            named = f"U+{ord(character):04X} {unicodedata.name(character, '')}".strip()
            raise InputError(f"A serial number cannot hold the invisible character {named}.", field="serial")
    if not serial:
        raise InputError("A serial number needs at least one visible character.", field="serial")
    return serial


def looks(serial: str) -> str:
    """Return a text that is the same for serial numbers that look the same on paper."""
    return unicodedata.normalize("NFKD", tidied(serial)).translate(_LOOK_ALIKE)


def key_of(serial: str) -> str:
    """Return a text that is the same for serial numbers that look the same, or differ only in case."""
    return looks(looks(serial).upper())[:KEY_LENGTH]
