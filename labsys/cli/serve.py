import argparse
import os
import socket
from contextlib import suppress

from labsys.cli import web
from labsys.cli.django_setup import set_up_django
from labsys.cli.supervisor import Supervisor
from labsys.home import claim_home, default_home
from procedures.errors import InputError

_EVERYWHERE = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--demo", action="store_true", help="open a demonstration lab with simulated tests")
    web.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    os.environ["LABSYS_HOME"] = os.environ.get("LABSYS_HOME") or str(default_home("demo" if args.demo else "lab"))
    home = claim_home()
    web.listen(args.host, args.port).close()  # a taken port is reported before anything is made
    name = socket.gethostname() if args.host in _EVERYWHERE else args.host
    url = os.environ.setdefault("LABSYS_URL", f"http://{f'[{name}]' if ':' in name else name}:{args.port}").rstrip("/")
    if args.host in _EVERYWHERE:
        os.environ.setdefault("LABSYS_ALLOWED_HOSTS", "*")
    welcome = _prepare(url, demo=args.demo)
    workers = [["worker", role] for role in ("bench", "simulator", "compute")]
    supervisor = Supervisor([["web", "--host", args.host, "--port", str(args.port)], *workers, ["beat"]])
    try:
        if _answers(_EVERYWHERE.get(args.host, args.host), args.port, supervisor):
            print(f"\nlabsys is running at {url}\nIts data is in {home}\n{welcome}\nCtrl-C stops it.", flush=True)
        supervisor.watch()
    finally:
        supervisor.stop()
    print("labsys has stopped. Runs in progress are taken up again at the next start.")
    return 0


def _prepare(url: str, *, demo: bool) -> str:
    """Bring the database up to date, and say how to get in."""
    set_up_django()
    from django.db import connections

    from labsys.accounts.first_start import setup_path
    from labsys.operations.errors import database_errors_explained
    from labsys.operations.upgrade import recheck_advice, upgrade

    with database_errors_explained():
        upgrade()
        advice = recheck_advice()
    if demo:
        from labsys.demo import open_demo

        lines = [f"  {username:<14} {password}" for username, password in open_demo().items()]
        welcome = "\n".join(["\nDemo accounts and their passwords:", *lines, ""])
    else:
        path = setup_path()
        welcome = f"\nCreate the administrator with this one-time link:\n  {url}{path}\n" if path else ""
    connections.close_all()
    return f"{welcome}\n{advice}\n" if advice else welcome


def _answers(host: str, port: int, supervisor: Supervisor) -> bool:
    for _ in range(600):
        with suppress(OSError), socket.create_connection((host, port), timeout=1):
            return True
        if supervisor.stopping.wait(0.1):
            return False
    raise InputError("The web server did not start; its messages are above.")
