"""Stops that the database could not store, such as on a full disk. Workers with this data folder obey them from here.

The file is made at its full size while there is room, and only ever overwritten in place, which needs none.
"""

import fcntl
import json
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from django.conf import settings

logger = logging.getLogger(__name__)

_SIZE = 32_768  # two thousand runs


def reserve_room() -> None:
    """Call it when a process that takes or obeys commands starts."""
    try:
        with _changing():
            pass
    except OSError as error:
        logger.warning("No room could be reserved for stopping runs on a full disk: %s", error)


def kept_stops() -> dict[int, int]:
    """Return the id of the user who asked, by the id of the run."""
    try:
        with _path().open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH)
            return _parsed(file.read())
    except OSError:
        return {}


def keep_stops(run_ids: Iterable[int], user_id: int) -> None:
    with _changing() as stops:
        stops.update(dict.fromkeys(run_ids, user_id))


def forget_stops(run_ids: Iterable[int]) -> None:
    with _changing() as stops:
        for run_id in run_ids:
            stops.pop(run_id, None)


@contextmanager
def _changing() -> Iterator[dict[int, int]]:
    with os.fdopen(os.open(_path(), os.O_RDWR | os.O_CREAT, 0o600), "r+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        stops = _parsed(file.read())
        yield stops
        file.seek(0)
        file.write(json.dumps(list(stops.items())).encode().ljust(max(_SIZE, os.fstat(file.fileno()).st_size)))
        file.flush()
        os.fsync(file.fileno())


def _parsed(content: bytes) -> dict[int, int]:
    try:
        return dict(json.loads(content.rstrip()))
    except (ValueError, TypeError):  # new and empty, or torn by a power cut
        return {}


def _path() -> Path:
    return Path(settings.LABSYS_HOME, "kept-stops")
