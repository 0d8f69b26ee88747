"""Flags that several commands share."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from procedures.catalogue import PROCEDURES, get_procedure
from procedures.errors import InputError
from procedures.parameters import Declared
from procedures.procedure import Procedure


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, for programs")


def add_set(parser: argparse.ArgumentParser, own: type[Declared] | None = None) -> None:
    """Add the flag --set. `own` holds the command's own settings, which `labsys procedures ID` does not list."""
    if own:
        parser.epilog = f"Settings of this command, for --set: {', '.join(own.model_fields)}."
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="set a parameter; repeatable")


def add_procedure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--procedure", required=True, metavar="ID", help="see `labsys procedures`; or a text file with your own"
    )


def procedure_named(name: str) -> Procedure[Any]:
    """A standard's procedure by its id, or a written one from its file."""
    path = Path(name)
    if name in PROCEDURES or not (path.suffix or len(path.parts) > 1 or os.path.isfile(name)):  # noqa: PTH113
        return get_procedure(name)
    from instruments.files.written_procedures import read_procedure

    return read_procedure(path)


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
