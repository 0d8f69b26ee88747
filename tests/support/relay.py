"""A TCP relay on loopback that can fail as a proxy or a tunnel does: it keeps connections open, and passes nothing."""

import selectors
import socket
import socketserver
import threading
import time
from contextlib import suppress


class Relay(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, target_port):
        super().__init__(("127.0.0.1", 0), _Connection)
        self.port, self.target_port, self.mute_until_s = self.server_address[1], target_port, 0.0
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def mute(self, for_s=0.0):
        """Every connection that is open, or is opened within that time, stays mute for good."""
        self.mute_until_s = time.monotonic() + for_s

    def stop(self):
        self.shutdown()
        self.server_close()


class _Connection(socketserver.BaseRequestHandler):
    def handle(self):
        opened_s, client, relay = time.monotonic(), self.request, self.server
        with (
            suppress(OSError),
            socket.create_connection(("127.0.0.1", relay.target_port)) as server,
            selectors.DefaultSelector() as ends,
        ):
            for end, other in ((client, server), (server, client)):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                ends.register(end, selectors.EVENT_READ, other)
            while ends.get_map():
                for end, _ in ends.select():
                    data = end.fileobj.recv(65_536)
                    if opened_s < relay.mute_until_s:
                        if not data:  # nor does it pass on that one end has gone
                            ends.unregister(end.fileobj)
                    elif data:
                        end.data.sendall(data)
                    else:
                        return
