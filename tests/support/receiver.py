"""A webhook receiver on a free loopback port, and a resolver that knows only what a test tells it."""

import base64
import hashlib
import hmac
import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Receiver:
    def __init__(self, tls=None):
        self.requests, self.statuses = [], []  # the statuses to answer with; then 204
        self.hold = None  # called with the handler instead of answering
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                receiver.requests.append((self.path, self.headers, body))
                if receiver.hold:
                    return receiver.hold(self)
                self.send_response(receiver.statuses.pop(0) if receiver.statuses else 204)
                self.send_header("Location", f"{receiver.url}/elsewhere")
                return self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.port = self._server.server_port
        self.url = f"http://127.0.0.1:{self.port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def messages(self, secret):
        """What has arrived, each checked as the Standard Webhooks specification tells a receiver to."""
        key = base64.b64decode(secret.removeprefix("whsec_"))
        for _, headers, body in self.requests:
            signed = b".".join([headers["webhook-id"].encode(), headers["webhook-timestamp"].encode(), body])
            expected = base64.b64encode(hmac.new(key, signed, hashlib.sha256).digest()).decode()
            assert f"v1,{expected}" in headers["webhook-signature"].split()
        return [json.loads(body) for _, _, body in self.requests]


def mock_network(monkeypatch):
    """Returns the resolver's table, to be filled, and the list of connections that were asked for. None is made."""
    names, asked = {}, []

    def look_up(host, port):
        if host not in names:
            raise socket.gaierror("not in the test's table")
        return names[host]

    def connect(address, *_, **__):
        asked.append(address)
        raise ConnectionRefusedError(111, "Connection refused")

    monkeypatch.setattr("labsys.events.targets.look_up", look_up)
    monkeypatch.setattr(socket, "create_connection", connect)
    return names, asked
