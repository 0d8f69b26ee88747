import argparse
import gc
import os
import signal
import socket
import sys

from labsys.cli.django_setup import set_up_django
from labsys.cli.supervisor import end_with_supervisor
from procedures.errors import InputError

THREADS = 6  # each keeps a database connection
MAX_BODY_BYTES = 8 * 2**30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on (default: this computer only)")
    parser.add_argument("--port", type=int, default=8000)


def listen(host: str, port: int) -> socket.socket:
    if not 0 < port < 65_536:
        raise InputError(f"--port must be between 1 and 65535, not {port}")
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise InputError(f"Cannot listen on {host}, port {port}: {error.strerror}. Try --port or --host.") from None


def run(args: argparse.Namespace) -> int:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    end_with_supervisor()
    set_up_django()
    import waitress
    from django.conf import settings
    from django.core.wsgi import get_wsgi_application
    from django.urls import reverse

    from labsys.accounts.web_server import limit_bodies
    from labsys.core.mute_connections import give_up_mute_connections
    from labsys.runs.kept_stops import reserve_room

    give_up_mute_connections()
    reserve_room()
    application = get_wsgi_application()
    reverse("board:board")  # loads every view before the first visitor comes
    gc.freeze()  # a full collection over all that was imported would add 0.1 s to some request
    os.nice(3)  # real rigs come first on a busy computer
    server = waitress.create_server(
        application,
        sockets=[listen(args.host, args.port)],
        threads=THREADS,
        max_request_body_size=MAX_BODY_BYTES,
        connection_limit=500,
        ident="labsys",
        clear_untrusted_proxy_headers=settings.SECURE_PROXY_SSL_HEADER is None,
    )
    limit_bodies(server).run()
    return 0
