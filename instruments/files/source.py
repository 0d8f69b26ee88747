"""Opens a file by what it holds, whatever its name, and presents every kind as lines of text."""

import gzip
import lzma
import stat
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, cast

import polars as pl

from instruments.files import limits
from instruments.files.native import native_parts
from instruments.files.options import ReadOptions
from instruments.files.parquet import parquet_batches
from instruments.files.parts import Batches, Blocks, Part
from instruments.files.text import text_blocks
from instruments.files.workbook import sheet_parts
from procedures.errors import InputError

_OWN_FORMATS = {
    b"BIO-LOGIC MODULAR FILE": "BioLogic .mpr",
    b"MATLAB": "MATLAB",
    b"\x89HDF": "HDF5",
    b"%PDF": "PDF",
}


@contextmanager
def open_parts(path: Path, options: ReadOptions) -> Iterator[list[Part]]:
    with ExitStack() as stack:
        with damage_as_input_error():
            parts = _parts(path, options, stack)
        yield parts


@contextmanager
def damage_as_input_error() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except pl.exceptions.PanicException:
        raise InputError("The file is damaged: its contents cannot be decoded.") from None
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,  # an archive with a password, or with a method that Python lacks
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
        pl.exceptions.PolarsError,
    ) as error:
        raise InputError(f"The file is damaged or cut short: {str(error).partition(chr(10))[0][:200]}") from None


def _parts(path: Path, options: ReadOptions, stack: ExitStack) -> list[Part]:
    start = _first_bytes(path)
    if native := native_parts(path, start, options.sheet):
        return native
    for mark, name in _OWN_FORMATS.items():
        if start.startswith(mark):
            raise InputError(f"This is a binary file ({name}). Export the test as CSV or text.")
    if start.startswith(b"PAR1"):
        return [Part(partial(_parquet_blocks, path), batches=partial(_parquet_batches, path))]
    member = _only_member(path) if start.startswith(b"PK\x03\x04") else None
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) and member is None:
        return sheet_parts(path, options.sheet, stack)
    return [Part(partial(_file_blocks, path, options.text_encoding, start.startswith(b"\x1f\x8b"), member))]


def _first_bytes(path: Path) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is not a file.")
        limits.refuse_beyond(status.st_size, limits.FILE_BYTES, "The file", "bytes")
        with path.open("rb") as file:
            return file.read(64)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _only_member(path: Path) -> str | None:
    """The one file in a zip archive, or None if the archive is a workbook."""
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    names = [m.filename for m in members if not m.filename.endswith("/") and not m.filename.startswith("__MACOSX")]
    if "[Content_Types].xml" in names or "content.xml" in names:
        return None
    if len(names) != 1:
        raise InputError(f"The archive holds {len(names)} files. Unpack it.")
    return names[0]


def _file_blocks(path: Path, encoding: str | None, gzipped: bool, member: str | None) -> Blocks:
    with damage_as_input_error(), ExitStack() as stack:
        size = path.stat().st_size
        file = stack.enter_context(path.open("rb"))
        stream: IO[bytes] = file
        if gzipped:
            stream = cast(IO[bytes], stack.enter_context(gzip.open(file)))
        elif member:
            stream = stack.enter_context(stack.enter_context(zipfile.ZipFile(file)).open(member))
        for block in text_blocks(stream, encoding):
            limits.check_unpacked(stream.tell(), file.tell())
            yield block, min(file.tell() / size, 1)


def _parquet_batches(path: Path) -> Batches:
    with damage_as_input_error():
        yield from parquet_batches(path)


def _parquet_blocks(path: Path) -> Blocks:
    with damage_as_input_error():
        for index, (batch, fraction) in enumerate(parquet_batches(path)):
            yield batch.write_csv(include_header=index == 0, separator="\t").encode(), fraction
