"""A consistent copy of the lab, made while it runs."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from django.conf import settings

from labsys.operations import archive, rows, tables
from labsys.operations.migrating import Migration, applied_migrations
from labsys.operations.version import labsys_version
from procedures.errors import InputError

_LEFT_EMPTY = {"django_session"}  # a backup logs nobody in
_COMPRESSED_ALREADY = {"series_chunk"}


@dataclass(frozen=True)
class MadeBackup:
    path: Path
    made_at: datetime
    size_bytes: int


def back_up(target: Path | None = None, *, label: str = "labsys") -> MadeBackup:
    """Write a backup. `target` is a new file, or a folder to make one in; by default the lab's own `backups`."""
    try:
        with tables.snapshot() as source:
            if not (migrations := applied_migrations(source)):
                raise InputError(
                    f"There is no lab to back up: check LABSYS_HOME ({settings.LABSYS_HOME}) and DATABASE_URL."
                )
            manifest = archive.Manifest(
                labsys_version=labsys_version(),
                made_at=datetime.now(UTC),
                database=source.vendor,
                migrations=sorted(migrations),
            )
            path = _new_path(target, f"{label}-{manifest.made_at:%Y%m%dT%H%M%SZ}")
            with archive.writing(path, manifest) as writer:
                # After the snapshot has begun: a file is on the disk before any row names it.
                _add_files(writer)
                for table in _own_tables(source, migrations):
                    manifest.tables[table] = _add_table(writer, source, table)
        made = MadeBackup(path, manifest.made_at, path.stat().st_size)
    except OSError as error:
        raise InputError(f"The backup failed: {error.strerror} ({error.filename or target or 'backups'}).") from None
    with suppress(OSError):  # the backup is good even if the lab's own disk is full
        _note_path().write_text(json.dumps(vars(made), default=str))
    return made


def last_backup() -> MadeBackup | None:
    try:
        note = json.loads(_note_path().read_text())
        return MadeBackup(Path(note["path"]), datetime.fromisoformat(note["made_at"]), note["size_bytes"])
    except (OSError, ValueError, KeyError):
        return None


def _note_path() -> Path:
    return Path(settings.LABSYS_HOME, "last-backup.json")


def _new_path(target: Path | None, stem: str) -> Path:
    if target is None:
        target = Path(settings.LABSYS_HOME, "backups")
        target.mkdir(mode=0o700, exist_ok=True)
    path = target.resolve()
    if path.is_dir():
        names = (f"{stem}{f'-{number}' if number > 1 else ''}.zip" for number in range(1, 1000))
        path = next(path / name for name in names if not (path / name).exists())
    if path.exists():
        raise InputError(f"{path} exists already, and a backup replaces nothing. Name a folder to get a dated file.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist.")
    if any(path.is_relative_to(Path(settings.LABSYS_HOME, folder).resolve()) for folder in archive.FOLDERS):
        raise InputError(f"{path.parent} is itself backed up; choose another folder.")
    return path


def _add_files(writer: archive.Writer) -> None:
    for folder in archive.FOLDERS:
        for parent, _, names in os.walk(settings.LABSYS_HOME / folder, onerror=_unless_gone, followlinks=True):
            for path in sorted(Path(parent, name) for name in names):
                try:
                    file = path.open("rb")
                except FileNotFoundError:  # an upload that has just been taken back
                    continue
                with file:
                    name = path.relative_to(settings.LABSYS_HOME).as_posix()
                    writer.add(name, iter(partial(file.read, archive.BLOCK_BYTES), b""))


def _unless_gone(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError):
        raise error


def _own_tables(source: Any, migrations: set[Migration]) -> list[str]:
    """Return labsys's tables, known by their app's name, and not other programs' in the same database."""
    prefixes = ("django_", *(f"{app}_" for app, _ in migrations))
    return [table for table in tables.table_names(source) if table.startswith(prefixes)]


def _add_table(writer: archive.Writer, source: Any, table: str) -> archive.Table:
    types = tables.column_types(source, table)
    described = archive.Table(columns=list(types), rows=0, last_id=tables.last_id(source, table))

    def encoded() -> Iterator[bytes]:
        for row in () if table in _LEFT_EMPTY else tables.read_rows(source, table, types):
            described.rows += 1
            yield rows.encode(row)

    writer.add(archive.table_member(table), encoded(), compress=table not in _COMPRESSED_ALREADY)
    return described
