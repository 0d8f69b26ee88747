"""The backup file: a ZIP whose manifest gives the size and SHA-256 of every other member. No Django."""

import hashlib
import json
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import IO, Any

from pydantic import BaseModel

from labsys import progress
from procedures.errors import InputError

FORMAT = "labsys-backup"
FORMAT_VERSION = 1  # every version that was ever written stays readable
MANIFEST = "manifest.json"
FOLDERS = ("files", "fonts", "keys")  # of the lab's home
BLOCK_BYTES = 1 << 20
RESERVE_BYTES = 250_000_000  # a backup never takes the room that running tests need
_SYNC_BYTES = 16 << 20  # one huge flush at the end would stall the database's commits on the same disk
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError, OSError)


class Member(BaseModel):
    size_bytes: int
    sha256: str


class Table(BaseModel):
    columns: list[str]
    rows: int
    last_id: int  # the highest ever given out, which a deleted row may have had


class Manifest(BaseModel):
    format: str = FORMAT
    format_version: int = FORMAT_VERSION
    labsys_version: str
    made_at: datetime
    database: str
    migrations: list[tuple[str, str]]
    tables: dict[str, Table] = {}
    members: dict[str, Member] = {}

    @property
    def files(self) -> list[str]:
        return [name for name in self.members if name.partition("/")[0] in FOLDERS]


def table_member(table: str) -> str:
    return f"tables/{table}.rows"


class Writer:
    def __init__(self, archive: zipfile.ZipFile, file: IO[bytes], manifest: Manifest) -> None:
        self._archive, self._file, self._manifest = archive, file, manifest
        self._unsynced_bytes, self._copied_bytes = _SYNC_BYTES, 0

    def add(self, name: str, blocks: Iterable[bytes], *, compress: bool = True) -> None:
        self._archive.compression = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
        digest, size_bytes = hashlib.sha256(), 0
        with self._archive.open(name, "w", force_zip64=True) as member:
            for block in blocks:
                self._pace(len(block))
                member.write(block)
                digest.update(block)
                size_bytes += len(block)
                self._copied_bytes += len(block)
                progress.report(detail=f"{self._copied_bytes / 1e6:,.1f} MB copied")
        self._manifest.members[name] = Member(size_bytes=size_bytes, sha256=digest.hexdigest())

    def _pace(self, size_bytes: int) -> None:
        self._unsynced_bytes += size_bytes
        if self._unsynced_bytes >= _SYNC_BYTES:
            self._unsynced_bytes = 0
            os.fsync(self._file.fileno())
            folder = Path(self._file.name).parent
            if shutil.disk_usage(folder).free < RESERVE_BYTES:
                raise InputError(f"The backup was given up, because it would fill the disk of {folder}.")


@contextmanager
def writing(path: Path, manifest: Manifest) -> Iterator[Writer]:
    """The file gets its name only once it is whole and on the disk. Only its owner can read it."""
    with tempfile.NamedTemporaryFile(dir=path.parent, prefix=f".{path.name}.", suffix=".partial", delete=False) as file:
        try:
            with zipfile.ZipFile(file, "w", compresslevel=1) as archive:
                yield Writer(archive, file, manifest)
                archive.writestr(MANIFEST, manifest.model_dump_json(indent=1), zipfile.ZIP_DEFLATED)
            file.flush()
            os.fsync(file.fileno())
            Path(file.name).rename(path)
        finally:
            Path(file.name).unlink(missing_ok=True)
    sync(path.parent)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class Backup:
    """A backup that has been read through and found intact."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._archive = zipfile.ZipFile(path)
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None
        except _DAMAGE:
            raise InputError(f"{path} is not a labsys backup, or it has been cut short.") from None
        try:
            self.manifest = self._read_manifest()
            self._check_members()
        except BaseException:
            self.close()
            raise

    def open(self, name: str) -> IO[bytes]:
        return self._archive.open(name)

    def close(self) -> None:
        self._archive.close()

    def _read_manifest(self) -> Manifest:
        fields: Any = None
        if MANIFEST in self._archive.namelist():
            with self._damage_in(MANIFEST):
                fields = json.loads(self._archive.read(MANIFEST))
        if not isinstance(fields, dict) or fields.get("format") != FORMAT:
            raise InputError(f"{self.path} is not a labsys backup.")
        if isinstance(version := fields.get("format_version"), int) and version > FORMAT_VERSION:
            raise self.too_new(fields.get("labsys_version"))
        with self._damage_in(MANIFEST):
            return Manifest.model_validate(fields)

    def too_new(self, version: object) -> InputError:
        return InputError(
            f"{self.path} holds a lab of a newer labsys ({version}). Restore it with that or a later one."
        )

    def _check_members(self) -> None:
        manifest = self.manifest
        for name in manifest.members.keys() ^ {*manifest.files, *map(table_member, manifest.tables)}:
            raise self._damaged(f"its manifest contradicts itself about {name!r}")
        read_bytes, total_bytes = 0, sum(entry.file_size for entry in self._archive.infolist())
        for name, member in manifest.members.items():
            if "/" not in name or {"", ".", ".."} & set(name.split("/")):
                raise self._damaged(f"{name!r} is not a place in a lab's folder")
            digest = hashlib.sha256()
            with self._damage_in(name), self.open(name) as file:
                while block := file.read(BLOCK_BYTES):
                    digest.update(block)
                    read_bytes += len(block)
                    progress.report(read_bytes / total_bytes)
            if digest.hexdigest() != member.sha256:
                raise self._damaged(f"{name} does not match its hash")

    @contextmanager
    def _damage_in(self, name: str) -> Iterator[None]:
        try:
            yield
        except _DAMAGE:
            raise self._damaged(f"{name} cannot be read") from None

    def _damaged(self, how: str) -> InputError:
        return InputError(f"{self.path} is damaged: {how}. Use another copy, or an earlier backup.")
