import argparse
import json
import signal
import sys
import time
from contextlib import ExitStack
from importlib import import_module

from benchmarks.figures import Figure, Options

ALONE = ("forecast", "simulator", "files", "analysis")
# With their modules. "lists" is last, because it leaves runs that a worker would take up.
IN_A_LAB = {
    "rigs": "rigs.measuring",
    "memory": "memory",
    "reports": "reports",
    "series": "series.measuring",
    "growth": "growth",
    "cyclers": "cyclers",
    "lists": "lists",
}


def main() -> None:
    args = _arguments()
    options = Options(args.quick, args.embedded, args.rigs, args.minutes, args.workers)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the servers are removed
    figures: list[Figure] = []
    with ExitStack() as stack:
        lab = None
        for name in args.names:
            began_s = time.monotonic()
            if name in IN_A_LAB:
                lab = lab or stack.enter_context(import_module("benchmarks.lab").open_lab(options.embedded))
            measure = import_module(f"benchmarks.{IN_A_LAB.get(name, name)}").measure
            found = measure(lab, options) if name in IN_A_LAB else measure(options.quick)
            figures += found
            print(f"{name} took {time.monotonic() - began_s:.0f} s", file=sys.stderr)
            if not args.json:
                print(*found, sep="\n", end="\n\n", flush=True)
    if args.json:
        print(json.dumps([figure.as_json() for figure in figures], indent=1))


def _arguments() -> argparse.Namespace:
    known = [*ALONE, *IN_A_LAB]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Measure labsys against its targets.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(known)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it works")
    parser.add_argument("--json", action="store_true", help="print one list of all figures")
    parser.add_argument("--embedded", action="store_true", help="SQLite and the folder broker; not for series")
    parser.add_argument("--rigs", type=int, metavar="N", help="rigs: how many (default: 100)")
    parser.add_argument("--minutes", type=float, help="rigs: for how long (default: 10)")
    parser.add_argument("--workers", type=int, default=1, metavar="N", help="rigs: bench workers (default: 1)")
    args = parser.parse_args()
    if args.embedded:
        known.remove("series")  # its baselines are PostgreSQL's
    if unknown := [name for name in args.names if name not in known]:
        parser.error(f"choose from {', '.join(known)}, not {unknown[0]!r}")
    if args.workers < 1 or (args.rigs is not None and args.rigs < args.workers):
        parser.error("there must be a worker, and a rig for each worker")
    if args.minutes is not None and not 0.25 <= args.minutes <= 60:
        parser.error("--minutes must be from 0.25 to 60, which one charge of the battery lasts")
    args.names = [name for name in known if name in (args.names or known)]
    return args


if __name__ == "__main__":
    main()
