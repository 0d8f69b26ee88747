"""What a browser sends to the lab, without the browser."""

import gzip
import time
from collections import defaultdict
from http.client import HTTPConnection


class Browser:
    def __init__(self, port: int, cookie: str) -> None:
        self._connection = HTTPConnection("127.0.0.1", port, timeout=60)
        self._headers = {"Cookie": cookie, "Accept-Encoding": "gzip"}
        self.times_s: dict[str, list[float]] = defaultdict(list)

    def get(self, path: str, kind: str = "", *, htmx: bool = False) -> str:
        """The time until the last byte is noted under `kind`."""
        began_s = time.perf_counter()
        self._connection.request("GET", path, headers=self._headers | ({"HX-Request": "true"} if htmx else {}))
        response = self._connection.getresponse()
        body = response.read()
        self.times_s[kind].append(time.perf_counter() - began_s)
        if response.status != 200:
            raise RuntimeError(f"{path} answered {response.status}")
        return (gzip.decompress(body) if response.getheader("Content-Encoding") == "gzip" else body).decode()
