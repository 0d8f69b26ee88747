"""The embedded broker: a folder for each queue, a file for each message.

Kombu's own filesystem transport lets a consumer pick up a half-written file, and lists every queue's backlog at
every poll. Here a message appears whole or not at all, and one that repeats a waiting message replaces it, so that
nothing piles up while a worker is away.
"""

import hashlib
import secrets
from contextlib import suppress
from pathlib import Path
from queue import Empty
from typing import Any
from urllib.parse import quote

from kombu.transport import virtual
from kombu.utils.json import dumps, loads


class Channel(virtual.Channel):
    def _folder(self, queue: str) -> Path:
        return Path(self.connection.client.transport_options["folder"], quote(queue, safe=""))

    def _put(self, queue: str, message: dict[str, Any], **options: Any) -> None:
        folder = self._folder(queue)
        folder.mkdir(parents=True, exist_ok=True)
        name = hashlib.sha256(f"{message['headers'].get('task')} {message['body']}".encode()).hexdigest()[:32]
        draft = folder / f"{secrets.token_hex(8)}.draft"
        try:
            draft.write_text(dumps(message))
            draft.replace(folder / f"{name}.message")
        finally:
            draft.unlink(missing_ok=True)

    def _get(self, queue: str, timeout: float | None = None) -> dict[str, Any]:
        for path in self._waiting(queue):
            taken = path.with_name(f"{secrets.token_hex(8)}.taken")
            # Another consumer may be quicker, and a power cut may have left an empty file.
            with suppress(OSError, ValueError, KeyError, TypeError):
                path.rename(taken)
                try:
                    message: dict[str, Any] = loads(taken.read_bytes())
                finally:
                    taken.unlink()
                if message["properties"]["delivery_tag"]:
                    return message
        raise Empty

    def _size(self, queue: str) -> int:
        return len(self._waiting(queue))

    def _purge(self, queue: str) -> int:
        waiting = self._waiting(queue)
        for path in waiting:
            path.unlink(missing_ok=True)
        return len(waiting)

    def _waiting(self, queue: str) -> list[Path]:
        """Oldest first."""
        found = []
        for path in self._folder(queue).glob("*.message"):
            with suppress(OSError):
                found.append((path.stat().st_mtime_ns, path))
        return [path for _, path in sorted(found)]


class Transport(virtual.Transport):
    Channel = Channel
    polling_interval = 0.1
    driver_type = driver_name = "filesystem"
