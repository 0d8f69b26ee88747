import argparse
import re

from labsys.cli.django_setup import set_up_django
from labsys.cli.supervisor import end_with_supervisor
from procedures.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "role",
        choices=["bench", "simulator", "compute"],
        help="drive real rigs and follow cyclers; drive simulated rigs; or evaluate runs, read files and seal reports",
    )
    parser.add_argument("--bench", default="local", help="the bench computer whose rigs this worker drives")
    parser.add_argument(
        "--drain",
        action="store_true",
        help="start no worker: have the running ones hand over their runs without voiding a measurement, and wait",
    )


def run(args: argparse.Namespace) -> int:
    if not re.fullmatch(r"[-\w]{1,50}", args.bench, re.ASCII):
        raise InputError(f"A bench's name has up to 50 letters, digits, hyphens and underscores, not {args.bench!r}.")
    if args.drain and args.role == "compute":
        raise InputError("A compute worker needs no draining: what it leaves undone is sent again.")
    bench = args.bench if args.role == "bench" else ""
    end_with_supervisor()
    set_up_django()
    from labsys.worker.draining import drain
    from labsys.worker.process import Process

    if args.drain:
        drain(args.role, bench, lambda line: print(line, flush=True))
        return 0
    process = Process(args.role, bench)
    if args.role != "bench":
        return process.run()
    from labsys.cyclers.follower import Follower

    follower = Follower(bench, process.name)
    follower.load_logins()
    return process.run(follower.run, last_job=follower.finish)
