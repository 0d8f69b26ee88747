"""Use cases for a battery management system's DBC file and the signals that are chosen from it."""

import hashlib
from collections.abc import Iterable, Mapping
from typing import Any

from instruments.drivers.can_bms import CanBms, CanSettings
from instruments.drivers.can_signals import Signal
from instruments.drivers.dbc import Offer, condition_on, decode_text, read_dbc
from labsys.accounts.models import User
from labsys.core.roles import Role
from labsys.core.use_cases import Conflict, use_case
from labsys.rigs.models import DbcFile, Instrument
from labsys.rigs.use_cases import save_instrument
from procedures.errors import InputError

MAX_DBC_BYTES = 5 * 2**20
_CHOICES = ("use", "raised_at", "positive_discharges", "invalid_at", "max_age_s", "required")


def chosen_signals(instrument: Instrument) -> dict[str, Signal]:
    return {signal.key: signal for signal in CanSettings.parse(instrument.settings).signals}


def offered_signals(instrument: Instrument) -> Mapping[str, Offer]:
    file = DbcFile.objects.filter(instrument=instrument, sha256=instrument.settings.get("dbc_sha256", "")).first()
    return read_dbc(decode_text(bytes(file.content))) if file else {}


def upload_dbc(user: User, instrument: Instrument, name: str, content: bytes) -> None:
    """Signals that are already chosen keep their use, and take their place in the frame from the new file."""
    if len(content) > MAX_DBC_BYTES:
        raise InputError(f"A DBC file can have at most {MAX_DBC_BYTES >> 20} MB.", field="file")
    _store_dbc(user, instrument, name, content, read_dbc(decode_text(content)))  # read outside the lab's lock


@use_case(Role.ADMINISTRATOR)
def _store_dbc(user: User, instrument: Instrument, name: str, content: bytes, offers: Mapping[str, Offer]) -> None:
    signals = [_moved(signal, offers) for signal in _present(instrument).values()]
    sha256 = hashlib.sha256(content).hexdigest()
    _save(user, instrument, signals, dbc_name=name[-255:], dbc_sha256=sha256)
    DbcFile.objects.get_or_create(instrument=instrument, sha256=sha256, defaults={"content": content})


@use_case(Role.ADMINISTRATOR)
def add_signals(user: User, instrument: Instrument, signals: Iterable[Signal]) -> None:
    present = _present(instrument)
    _save(user, instrument, [*present.values(), *{s.key: s for s in signals if s.key not in present}.values()])


@use_case(Role.ADMINISTRATOR)
def remove_signals(user: User, instrument: Instrument, keys: Iterable[str]) -> None:
    removed = set(keys)
    _save(user, instrument, [signal for key, signal in _present(instrument).items() if key not in removed])


@use_case(Role.ADMINISTRATOR)
def change_signal(user: User, instrument: Instrument, signal: Signal) -> None:
    _save(user, instrument, (_present(instrument) | {signal.key: signal}).values())


def _present(instrument: Instrument) -> dict[str, Signal]:
    instrument.refresh_from_db()
    if instrument.driver != CanBms.id:
        raise Conflict(f"{instrument} is not on a CAN bus.")
    return chosen_signals(instrument)


def _moved(signal: Signal, offers: Mapping[str, Offer]) -> Signal:
    flag = signal.valid_if
    flag_key = f"{signal.message}.{flag.name}" if flag else signal.key
    if missing := [key for key in (signal.key, flag_key) if key not in offers]:
        raise InputError(f"This file lacks {missing[0]}. Remove the signal {signal.name} first.", field="file")
    values = offers[signal.key].signal.model_dump() | signal.model_dump(include=set(_CHOICES))
    return Signal.parse(values | {"valid_if": flag and condition_on(offers[flag_key].signal, flag.values)})


def _save(user: User, instrument: Instrument, signals: Iterable[Signal], **others: Any) -> None:
    listed = [signal.model_dump(mode="json", exclude_defaults=True) for signal in signals]
    save_instrument(user, instrument, settings=instrument.settings | others | {"signals": listed})
