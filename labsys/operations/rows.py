"""A table's rows in a backup, the same for both databases.

Each row is a line with a JSON list. Times (UTC), dates, UUIDs and JSON are texts, as Django keeps them in SQLite. A
binary value is `[length]`, and its bytes follow the line.
"""

import json
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime
from typing import IO, Any
from uuid import UUID


def encode(row: Sequence[Any]) -> bytes:
    blobs: list[bytes | memoryview] = []

    def plain(value: Any) -> Any:
        if isinstance(value, bytes | memoryview):
            blobs.append(value)
            return [len(value)]
        if isinstance(value, datetime):
            return str(value.astimezone(UTC).replace(tzinfo=None) if value.tzinfo else value)
        if isinstance(value, date):
            return value.isoformat()
        if isinstance(value, UUID):
            return value.hex
        raise TypeError(f"A backup has no form for a value of the type {type(value).__name__}.")

    line = json.dumps(list(row), default=plain, separators=(",", ":"))
    return b"".join([line.encode(), b"\n", *blobs])


def decode(file: IO[bytes]) -> Iterator[list[Any]]:
    while line := file.readline():
        yield [file.read(value[0]) if isinstance(value, list) else value for value in json.loads(line)]
