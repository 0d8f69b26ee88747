"""Flags that several commands share."""

import argparse
from collections.abc import Sequence

from procedures.errors import InputError
from procedures.parameters import Declared


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, for programs")


def add_set(parser: argparse.ArgumentParser, own: type[Declared] | None = None) -> None:
    """Add the flag --set. `own` holds the command's own settings, which `labsys procedures ID` does not list."""
    if own:
        parser.epilog = f"Settings of this command, for --set: {', '.join(own.model_fields)}."
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="set a parameter; repeatable")


def add_procedure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--procedure", required=True, metavar="ID", help="see `labsys procedures`")


def parse_settings(pairs: Sequence[str]) -> dict[str, str]:
    settings: dict[str, str] = {}
    for pair in pairs:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals and value):
            raise InputError(f"--set needs KEY=VALUE, not {pair!r}")
        if settings.setdefault(key, value) != value:
            raise InputError(f"{key} is set twice, to {settings[key]} and to {value}")
    return settings


def take(settings: dict[str, str], model: type[Declared]) -> dict[str, str]:
    """Remove and return the settings that belong to `model`."""
    return {key: settings.pop(key) for key in list(settings) if key in model.model_fields}
