"""Reads a DBC file, and proposes how to treat each of its signals."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from instruments.drivers.can_signals import Condition, Signal
from procedures.errors import InputError

NEEDS_EXTRA = "needs the can extra: pip install 'labsys[can]'"
_NO_VALUE = re.compile(r"sna|n/?a|(signal|value)?(not|un)available|(signal|value)?(invalid|notvalid)")
_MISSED_CYCLES = 3


@dataclass(frozen=True)
class Offer:
    """A signal of the file, with what helps a person to choose it."""

    signal: Signal
    comment: str
    named_values: dict[int, str]


@lru_cache(maxsize=4)
def read_dbc(text: str) -> dict[str, Offer]:
    """The file's signals by their `key`."""
    try:
        import cantools
    except ImportError:
        raise InputError(f"Reading a DBC file {NEEDS_EXTRA}.") from None
    try:
        # Not strict: makers' files often have signals that overlap.
        database: Any = cantools.database.load_string(text, "dbc", strict=False, sort_signals=None)
    except Exception as error:
        raise InputError(f"This is not a DBC file that can be read. {str(error)[:200]}") from None
    offers = {}
    for message in database.messages:
        for each in message.signals:
            if each.length > 64:  # text, such as a serial number
                continue
            try:
                signal = _signal(message, each)
            except (InputError, KeyError, ValueError) as error:
                raise InputError(f"The signal {each.name} of {message.name} cannot be used: {error}.") from None
            offers[signal.key] = Offer(signal, each.comment or "", _named_values(each))
    if not offers:
        raise InputError("This DBC file describes no signal.")
    return offers


def decode_text(content: bytes) -> str:
    """DBC editors write Windows-1252; some people save the file as UTF-8 or UTF-16."""
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return text.replace("\0", "")


def condition_on(other: Signal, values: tuple[int, ...]) -> Condition:
    return Condition.parse(other.model_dump(include=set(Condition.model_fields)) | {"values": values})


def _signal(message: Any, signal: Any) -> Signal:
    pages: list[dict[str, Any]] = []
    inner, page_count = signal, 1
    while inner.multiplexer_signal and inner.multiplexer_ids and len(pages) < 8:
        multiplexer = message.get_signal_by_name(inner.multiplexer_signal)
        pages.append(_bits(multiplexer) | {"values": inner.multiplexer_ids})
        siblings = [each for each in message.signals if each.multiplexer_signal == multiplexer.name]
        page_count *= len({page for each in siblings for page in each.multiplexer_ids or ()})
        inner = multiplexer
    cycle_s = (message.cycle_time or (200 if pages else 1000)) / 1000
    ranged = signal.minimum is not None and signal.maximum is not None and signal.minimum < signal.maximum
    lowest = -(1 << signal.length - 1) if signal.is_signed else 0
    no_values = [raw for raw, name in _named_values(signal).items() if _NO_VALUE.fullmatch(_folded(name))]
    is_flag = signal.length == 1  # its "invalid" speaks of another signal
    return Signal.parse(
        _bits(signal)
        | {
            "message": message.name,
            "frame_id": message.frame_id,
            "extended": message.is_extended_frame,
            "is_float": signal.is_float,
            "scale": signal.scale,
            "offset": signal.offset,
            "unit": (signal.unit or "").strip()[:40],
            "minimum": signal.minimum if ranged else None,
            "maximum": signal.maximum if ranged else None,
            "pages": pages,
            "invalid_at": [] if is_flag else [raw for raw in no_values if 0 <= raw - lowest < 1 << signal.length],
            "valid_if": _validity_flag(message, signal),
            "max_age_s": round(min(max(_MISSED_CYCLES * cycle_s * page_count, 3.0), 60.0), 1),
        }
    )


def _validity_flag(message: Any, signal: Any) -> dict[str, Any] | None:
    """Only by the flag's table of values: at least one maker's "invalid flag" is 1 for a valid value."""
    for other in message.signals:
        if other.name.startswith(signal.name) and re.fullmatch(
            "(is|in)?valid(ity)?(flag)?", _folded(other.name[len(signal.name) :])
        ):
            valid = [raw for raw, name in _named_values(other).items() if _folded(name) == "valid"]
            return _bits(other) | {"values": valid} if valid else None
    return None


def _bits(signal: Any) -> dict[str, Any]:
    return {
        "name": signal.name,
        "start": signal.start,
        "length": signal.length,
        "big_endian": signal.byte_order == "big_endian",
        "signed": signal.is_signed and not signal.is_float,
    }


def _named_values(signal: Any) -> dict[int, str]:
    return {int(raw): str(name) for raw, name in sorted((signal.choices or {}).items())}


def _folded(name: str) -> str:
    return re.sub(r"[\s_]", "", name).lower()
