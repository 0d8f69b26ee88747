"""Reads a written procedure from its text file, with the CSV files of its profiles."""

from io import BytesIO
from pathlib import Path
from typing import IO, Any

from instruments.files.text import text_blocks
from procedures.errors import InputError
from procedures.procedure import Procedure
from procedures.written.compiling import compile_procedure
from procedures.written.parser import missing_profiles
from procedures.written.profile_tables import with_profile
from procedures.written.program import MOST_CHARACTERS

_MOST_BYTES = 4 * MOST_CHARACTERS


def read_procedure(path: Path) -> Procedure[Any]:
    """A profile that the text follows but does not hold is taken from the file of that name beside it."""
    text = _read(path)
    for name in missing_profiles(text):
        if Path(name).name != name:
            raise InputError(f"The profile {name!r} must be a file beside {path.name}, named without a folder.")
        text = with_profile(text, name, _read(path.with_name(name)))
    return compile_procedure(text)


def read_text(stream: IO[bytes], name: str) -> str:
    """A small file as text, whatever its encoding and its line ends."""
    if len(data := stream.read(_MOST_BYTES + 1)) > _MOST_BYTES:
        raise InputError(f"{name} is too large: the limit is {_MOST_BYTES:,} bytes.")
    try:
        return b"".join(text_blocks(BytesIO(data), None)).decode()
    except InputError:
        raise InputError(f"{name} is not plain text. Save it as a .txt or .csv file.") from None


def _read(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return read_text(stream, path.name)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
