"""Watches a cycler's export folder, and sends labsys what is new or has grown. It never changes the folder.

    set LABSYS_TOKEN=...
    py labsys-collect.py C:\\Exports --url https://lab.example

This file stands alone: it needs Python 3.8 or newer, and nothing else. It keeps no state, because it asks the lab
what that has. So it can be stopped and started at any moment.
"""

from __future__ import annotations

import argparse
import fnmatch
import hashlib
import http.client
import json
import os
import socket
import stat
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

PIECE_BYTES = 4 * 2**20
SMALL_BYTES = 8 * 2**20  # a file up to this size is compared whole whenever it changes
EDGE_BYTES = 2**16  # of a larger one that has grown, only this much at both ends of what was sent
COMPARE_WHOLE_S = 600  # but all of it this often
SETTLE_S = 2.0  # a rewritten file must stay unchanged this long
RESEND_S = 600  # one that never does is sent after this time
REST_S_PER_MB, LONGEST_REST_S = 60, 3600  # between two sendings of a whole file, which the lab must read each time
ONCE_ATTEMPTS = 4
IGNORED = [".*", "~*", "*.tmp", "*.part", "*.bak", "*.lnk", "*.ini", "*.ldb", "*.lock", "*.exe", "*.dll", "*.py"]
IGNORED += ["*.pdf", "*.png", "*.jpg", "*.doc", "*.docx", "*.sdu", "*.sdx", "*.mps", "thumbs.db"]


class LabError(Exception):
    """The lab has refused a request, with an HTTP `status`; or has not answered, and `status` is 0."""

    def __init__(self, text: str, status: int = 0) -> None:
        super().__init__(text)
        self.status = status

    @property
    def may_pass(self) -> bool:
        return self.status in (0, 408, 409, 429) or self.status >= 500


class _NoRedirect(urllib.request.HTTPRedirectHandler):
    """A redirect would carry the token to an address that nobody named."""

    def redirect_request(self, *args: Any) -> None:
        return None


class Connection:
    """Calls a lab's API. Paths are relative to /api/v1/."""

    def __init__(self, url: str, token: str) -> None:
        if urllib.parse.urlsplit(url).scheme not in ("http", "https"):
            raise LabError(f"The lab's address must begin with http:// or https://, not {url!r}.", 400)
        if not (token.strip() and token.isascii() and token.strip().isprintable()):
            raise LabError("Put an API token into the environment variable LABSYS_TOKEN.", 401)
        self.url, self._token = url.rstrip("/"), token.strip()
        self._opener = urllib.request.build_opener(_NoRedirect)

    def get(self, path: str, **query: Any) -> Any:
        return self._call(f"{path}?{urllib.parse.urlencode(query, doseq=True)}", None, {})

    def pages(self, path: str, **query: Any) -> Iterator[Any]:
        """Each page of a list, by its cursor."""
        while True:
            yield (page := self.get(path, **query))
            if not page["next"]:
                return
            query["cursor"] = page["cursor"]

    def post_data(self, path: str, fields: dict[str, Any], data: bytes) -> Any:
        boundary = os.urandom(16).hex()
        head = f'--{boundary}\r\nContent-Disposition: form-data; name="%s"%s\r\n\r\n'
        texts = (value if isinstance(value, str) else json.dumps(value) for value in fields.values())
        form = "".join(f"{head % (key, '')}{next(texts)}\r\n" for key in fields) + head % ("data", '; filename="data"')
        body = form.encode() + data + f"\r\n--{boundary}--\r\n".encode()
        return self._call(path, body, {"Content-Type": f"multipart/form-data; boundary={boundary}"})

    def _call(self, path: str, body: bytes | None, headers: dict[str, str]) -> Any:
        headers = {**headers, "Authorization": f"Bearer {self._token}"}
        try:
            request = urllib.request.Request(f"{self.url}/api/v1/{path}", body, headers)
            with self._opener.open(request, timeout=120) as answer:
                return json.load(answer)
        except urllib.error.HTTPError as refusal:
            try:
                text = json.load(refusal)["detail"]
            except (OSError, ValueError, LookupError, TypeError, http.client.HTTPException):
                moved = refusal.headers.get("Location")
                text = f"{refusal.reason}{f', to {moved}' if moved else ''}. Check the lab's address."
            raise LabError(f"{self.url} answered {refusal.code}: {text}", refusal.code) from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise LabError(f"No answer from labsys at {self.url}: {getattr(error, 'reason', error)}") from None


class Sent(NamedTuple):
    """What the lab has of a file."""

    size: int = 0
    crc32: int = 0


class Seen(NamedTuple):
    """A file as it was when the lab last had all of it."""

    size: int
    changed_ns: int
    edges: int  # see `_edges`
    compared_at: float  # when all of it was last compared with the lab's
    sure: bool  # it has not changed since


class Rewritten(NamedTuple):
    """A file that no longer begins with what the lab has, and is waiting to be sent anew."""

    size: int
    changed_ns: int
    unchanged_since: float
    waiting_since: float


class Collector:
    def __init__(self, folder: Path, lab: Connection, name: str, patterns: list[str]) -> None:
        self.folder, self.lab, self.name, self.patterns = folder, lab, name, patterns
        self._sent: dict[str, Sent] | None = None
        self._seen: dict[str, Seen] = {}
        self._rewritten: dict[str, Rewritten] = {}
        self._resent_at: dict[str, float] = {}
        self._faults: dict[str, str] = {}

    def look(self) -> bool:
        """Send what has changed. Return whether the lab now has everything. Raise `LabError` if it cannot go on."""
        if self._sent is None:
            pages = self.lab.pages("collected-files/", collector=self.name, limit=500)
            self._sent = {f["path"]: Sent(f["size_bytes"], f["crc32"]) for page in pages for f in page["results"]}
            self._seen.clear()
        sent, files, complete = self._sent, dict(self._files()), True
        for path, found in sorted(files.items(), key=lambda item: item[0] not in sent):  # originals before copies
            try:
                complete &= self._bring_up_to_date(path, found, sent, files)
                self._faults.pop(path, None)
            except (OSError, LabError) as error:
                if isinstance(error, LabError) and error.status not in (400, 413):
                    self._sent = None  # the piece may or may not have arrived
                    raise
                complete = False
                if self._faults.get(path) != str(error):  # the cycler may hold a file locked for days
                    say(f"{path} was not sent: {error}")
                self._faults[path] = str(error)
        return complete

    def _files(self) -> Iterator[tuple[str, Path]]:
        for parent, folders, names in os.walk(self.folder):
            folders[:] = sorted(name for name in folders if not name.startswith("."))
            for name in sorted(names):
                wanted = _matches(name, self.patterns) if self.patterns else not _matches(name, IGNORED)
                if wanted:
                    found = Path(parent, name)
                    yield found.relative_to(self.folder).as_posix().encode(errors="backslashreplace").decode(), found

    def _bring_up_to_date(self, path: str, found: Path, sent: dict[str, Sent], files: dict[str, Path]) -> bool:
        status, seen, now = found.stat(), self._seen.get(path), time.monotonic()
        size, age_s = status.st_size, max(time.time() - status.st_mtime, 0)
        unchanged = seen is not None and (seen.size, seen.changed_ns) == (size, status.st_mtime_ns)
        if not (size and stat.S_ISREG(status.st_mode)):
            return True
        if seen and unchanged and (seen.sure or now - seen.compared_at < COMPARE_WHOLE_S):
            return True
        with found.open("rb") as file:
            known, moved_from, compared_at, follows = sent.get(path), "", now, True
            if known is None:
                moved_from = _longest_start(file, size, {old: has for old, has in sent.items() if old not in files})
                known = sent.get(moved_from, Sent())
                if not moved_from and self._is_copy(file, size, sent):
                    if age_s > SETTLE_S:
                        self._seen[path] = Seen(size, status.st_mtime_ns, 0, now, True)
                    return True
            elif seen and SMALL_BYTES < seen.size == known.size < size and now - seen.compared_at < COMPARE_WHOLE_S:
                follows, compared_at = _edges(file, seen.size) == seen.edges, seen.compared_at
            else:
                follows = bool(_longest_start(file, size, {path: known}))
            if not follows and not self._may_resend(path, status, age_s):
                return False
            if not follows or moved_from or known.size < size:
                self._send(file, path, size, sent, moved_from, rewritten=not follows, age_s=age_s)
            self._rewritten.pop(path, None)
            # A file's time is coarse, so one that has only just changed may change again unnoticed.
            sure = compared_at == now and age_s > SETTLE_S
            if sure or size > SMALL_BYTES:
                self._seen[path] = Seen(size, status.st_mtime_ns, _edges(file, size), compared_at, sure)
        return True

    def _may_resend(self, path: str, status: os.stat_result, age_s: float) -> bool:
        """Whether a rewritten file has stopped changing, so that an export is not caught while it is written."""
        now, state = time.monotonic(), (status.st_size, status.st_mtime_ns)
        waiting = self._rewritten.get(path) or Rewritten(*state, now, now)
        if waiting[:2] != state:
            waiting = Rewritten(*state, now, waiting.waiting_since)
        self._rewritten[path] = waiting
        settled = max(age_s, now - waiting.unchanged_since) >= SETTLE_S or now - waiting.waiting_since >= RESEND_S
        rest_s = min(REST_S_PER_MB * status.st_size / 1e6, LONGEST_REST_S)
        if not settled or now - self._resent_at.get(path, now - rest_s - 1) < rest_s:
            return False
        self._resent_at[path] = now
        return True

    def _is_copy(self, file: IO[bytes], size: int, sent: dict[str, Sent]) -> bool:
        """Whether the lab has this very content, from this folder or from anywhere else."""
        if _longest_start(file, size, {path: has for path, has in sent.items() if has.size == size}):
            return True
        digest = hashlib.sha256()
        for block in _blocks(file, 0, size):
            digest.update(block)
        return bool(self.lab.get("recordings/", sha256=digest.hexdigest())["results"])

    def _send(
        self,
        file: IO[bytes],
        path: str,
        size: int,
        sent: dict[str, Sent],
        moved_from: str,
        rewritten: bool,
        age_s: float,
    ) -> None:
        first = done = 0 if rewritten else sent.get(moved_from or path, Sent()).size
        what = f"{path} was rewritten" if rewritten else f"{moved_from} is now {path}" if moved_from else path
        while True:
            known, wanted = sent.get(moved_from or path, Sent()), min(PIECE_BYTES, size - done)
            file.seek(done)
            data = file.read(wanted)
            if len(data) < wanted:
                raise OSError("it became shorter while it was read")
            done += wanted
            fields = {"collector": self.name, "path": path, "known_bytes": known.size, "known_crc32": known.crc32}
            fields.update(rewritten=rewritten, more=done < size, age_s=round(min(age_s, 3e9), 3))
            if moved_from:
                fields["moved_from"] = moved_from
            answer = self.lab.post_data("collected-files/", fields, data)
            sent.pop(moved_from, None)
            sent[path], moved_from, rewritten = Sent(answer["size_bytes"], answer["crc32"]), "", False
            if done == size:
                say(f"{what}: sent {size - first:,} bytes; the lab has {size:,}")
                return


def _matches(name: str, patterns: list[str]) -> bool:
    return any(fnmatch.fnmatchcase(name.lower(), pattern.lower()) for pattern in patterns)


def _blocks(file: IO[bytes], first: int, stop: int) -> Iterator[bytes]:
    file.seek(first)
    for place in range(first, stop, PIECE_BYTES):
        yield file.read(min(PIECE_BYTES, stop - place))


def _crc32(file: IO[bytes], first: int, stop: int, value: int = 0) -> int:
    for block in _blocks(file, first, stop):
        value = zlib.crc32(block, value)
    return value


def _longest_start(file: IO[bytes], size: int, candidates: dict[str, Sent]) -> str:
    """Return the path of the longest candidate that the file begins with, or "". The file is read once."""
    found, done, value = "", 0, 0
    for path, has in sorted(candidates.items(), key=lambda item: item[1].size):
        if has.size <= size:
            done, value = has.size, _crc32(file, done, has.size, value)
            found = path if value == has.crc32 else found
    return found


def _edges(file: IO[bytes], size: int) -> int:
    """A checksum of both ends of the first `size` bytes."""
    return _crc32(file, max(size - EDGE_BYTES, 0), size, _crc32(file, 0, min(size, EDGE_BYTES)))


def say(text: str) -> None:
    print(time.strftime("%Y-%m-%d %H:%M:%S"), text, flush=True)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="the folder that the cycler exports to, with those inside it")
    parser.add_argument("--url", required=True, help="the lab's address")
    parser.add_argument("--once", action="store_true", help="send what is there now, and return")
    parser.add_argument("--name", help="what the lab calls this folder (default: the computer's name and the path)")
    parser.add_argument("--pattern", action="append", default=[], help="send only such names, as *.csv; repeatable")
    parser.add_argument("--interval", type=float, default=10, metavar="SECONDS", help="between looks (default: 10)")
    parser.epilog = "The environment variable LABSYS_TOKEN holds an API token with the role technician."


def run(args: argparse.Namespace) -> int:
    """Return 0; or 2 for bad input; or 1 if, with --once, the lab has not got everything."""
    try:
        if not args.folder.is_dir():
            raise LabError(f"{args.folder} is not a folder.", 400)
        if not 0.05 <= args.interval <= 86_400:
            raise LabError("--interval must be from 0.05 to 86400 seconds.", 400)
        folder = Path(os.path.abspath(args.folder))  # noqa: PTH100 (resolving would turn a drive letter into a share)
        name = (args.name or f"{socket.gethostname()} {folder}").encode(errors="backslashreplace").decode()[-255:]
        collector = Collector(folder, Connection(args.url, os.environ.get("LABSYS_TOKEN", "")), name, args.pattern)
        return _once(collector) if args.once else _watch(collector, args.interval)
    except LabError as error:
        print(f"labsys collect: {error}", file=sys.stderr)
        return 1 if error.may_pass else 2


def _once(collector: Collector) -> int:
    for attempt in range(1, ONCE_ATTEMPTS + 1):
        try:
            if collector.look():
                return 0
            time.sleep(SETTLE_S * (attempt < ONCE_ATTEMPTS))
        except LabError as error:
            if not error.may_pass or attempt == ONCE_ATTEMPTS:
                raise
            time.sleep(20 if error.status == 429 else attempt)
    raise LabError("Some files could not be sent, or are still being rewritten.")


def _watch(collector: Collector, interval_s: float) -> int:
    say(f"Watching {collector.folder}. Ctrl-C stops it.")
    fault, has_worked = "", False
    while True:
        try:
            collector.look()
            if fault:
                say("The lab answers again.")
            fault, has_worked = "", True
        except LabError as error:
            if not (error.may_pass or has_worked):  # a wrong token or address, while someone is still watching
                raise
            if str(error) != fault:
                say(f"{error} Trying again.")
            fault = str(error)
        time.sleep(interval_s)


if __name__ == "__main__":
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add_arguments(parser)
    try:
        sys.exit(run(parser.parse_args()))
    except KeyboardInterrupt:
        sys.exit(130)
