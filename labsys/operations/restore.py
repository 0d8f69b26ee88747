"""Bringing a backup into an empty lab, whole or not at all."""

import hashlib
import io
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from django.conf import settings
from django.db import DataError, IntegrityError, connection

from labsys import progress
from labsys.operations import archive, rows, tables
from labsys.operations.archive import Backup
from labsys.operations.migrating import migrate_fully, migrate_only, one_transaction, unknown_among
from labsys.operations.quarantine import quarantine, skip_ids
from labsys.reports.numbering import hold_numbers, last_known_number, release_hold
from labsys.worker.models import Heartbeat
from procedures.errors import InputError

# What a lab has that has been started, but never used.
_NO_DATA = {
    "accounts_passwordattempt",
    "accounts_setuplink",
    "auth_permission",
    "django_content_type",
    "django_session",
    "worker_heartbeat",
}
_MADE_AT_EVERY_FIRST_START = "keys/secret-key"
_NUMBERS_HELD = (
    "No report can be approved until an administrator has stated, under Reports, the last report number that was "
    "given out. The last in this backup is {}."
)


def restore(backup: Backup, last_report_numbers: Sequence[str] = ()) -> list[str]:
    """Restore a backup into an empty lab, and return what people have to do next.

    `last_report_numbers` are those that `release_hold` takes. Without any, approvals wait for an administrator.
    """
    manifest = backup.manifest
    if unknown_among(manifest.migrations):
        raise backup.too_new(manifest.labsys_version)
    try:
        with _files_taken_back_on_error() as placed, one_transaction():
            _clear_unused_lab()
            missing = [name for name in manifest.files if _is_missing(name, manifest.members[name])]
            _load(backup, migrate_only(set(manifest.migrations)))
            # The files come first, since a later migration may need them.
            _place_files(backup, [name for name in missing if name != _MADE_AT_EVERY_FIRST_START], placed)
            migrate_fully()
            skip_ids(manifest.made_at)
            notes = quarantine(manifest.made_at)
            hold_numbers(manifest.made_at)
            if last_report_numbers:
                release_hold(last_report_numbers)
            else:
                notes.append(_NUMBERS_HELD.format(last_known_number() or "none"))
            _place_files(backup, [name for name in missing if name == _MADE_AT_EVERY_FIRST_START], [])
    except OSError as error:
        raise InputError(
            f"Nothing was restored: {error.strerror} ({error.filename or settings.LABSYS_HOME})."
        ) from None
    return notes


def _clear_unused_lab() -> None:
    """Drop the tables of a lab that was started but never used. They may be newer than the backup's."""
    present = set(connection.introspection.table_names())
    own = present & {*connection.introspection.django_table_names(), tables.MIGRATIONS_TABLE}
    if used := sorted(filter(tables.has_rows, own - _NO_DATA - {tables.MIGRATIONS_TABLE})):
        raise InputError(
            f"This lab is not empty: its table {used[0]} has rows. "
            "Restore into a new LABSYS_HOME and, on PostgreSQL, a new database."
        )
    if Heartbeat._meta.db_table in own and Heartbeat.objects.alive().exists():
        raise InputError("Workers are running on this database. Stop them first.")
    for table in own:
        tables.drop(table)


def _load(backup: Backup, models: Any) -> None:
    expected = {model._meta.db_table for model in models.get_models(include_auto_created=True)}
    numbers, total_rows = count(1), sum(stored.rows for stored in backup.manifest.tables.values())

    def reported(row: Any) -> Any:
        progress.report(detail=f"row {next(numbers):,} of {total_rows:,}")
        return row

    for table in sorted(expected | backup.manifest.tables.keys()):
        stored = backup.manifest.tables.get(table)
        if not (stored and table in expected and set(stored.columns) == set(tables.column_types(connection, table))):
            raise InputError(f"Nothing was restored: the table {table} is not as the backup's migrations make it.")
        file: Any = backup.open(archive.table_member(table))
        try:
            with io.BufferedReader(file, archive.BLOCK_BYTES) as buffered:
                tables.replace_rows(table, stored.columns, map(reported, rows.decode(buffered)))
        except (DataError, IntegrityError, ValueError) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"Nothing was restored: this database refuses a row of {table}: {cause}") from None
        if stored.last_id:
            tables.set_last_id(table, stored.last_id)
    connection.check_constraints()


def _is_missing(name: str, member: archive.Member) -> bool:
    """Return whether a file still has to be restored. A lab that only changes its database has it already."""
    path = Path(settings.LABSYS_HOME, name)
    if not path.exists():
        return True
    with path.open("rb") as file:
        if hashlib.file_digest(file, "sha256").hexdigest() == member.sha256:
            return False
    if name == _MADE_AT_EVERY_FIRST_START:
        return True
    raise InputError(f"This lab is not empty: {path} differs from the backup's. Restore into a new LABSYS_HOME.")


@contextmanager
def _files_taken_back_on_error() -> Iterator[list[Path]]:
    placed: list[Path] = []
    try:
        yield placed
    except BaseException:
        for path in reversed(placed):
            path.rmdir() if path.is_dir() else path.unlink()
        raise


def _place_files(backup: Backup, names: list[str], placed: list[Path]) -> None:
    """Write the backup's files, each atomically, so that the same restore can be run again after a power cut."""
    for number, name in enumerate(names, 1):
        progress.report(detail=f"file {number:,} of {len(names):,}")
        path = Path(settings.LABSYS_HOME, name)
        for folder in reversed(path.parents):
            if not folder.exists():
                folder.mkdir(mode=0o700)
                placed.append(folder)
                archive.sync(folder.parent)
        with TemporaryDirectory(dir=path.parent, prefix=".restoring-") as drafts:
            draft = Path(drafts, "file")
            draft.touch(mode=0o600)
            with backup.open(name) as source, draft.open("wb") as file:
                shutil.copyfileobj(source, file, archive.BLOCK_BYTES)
                file.flush()
                os.fsync(file.fileno())
            placed.append(draft.replace(path))
        archive.sync(path.parent)
