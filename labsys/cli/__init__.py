"""The `labsys` command. Only the module of the chosen command is imported, so that each starts quickly."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from procedures.errors import InputError

COMMANDS = {
    "serve": "run the lab: web server, workers and scheduler",
    "procedures": "list the procedures, or describe one",
    "inspect": "show what a cycler's file holds",
    "analyse": "give the steps, cycles and pulses of any file, and say which test it looks like",
    "evaluate": "give results and a verdict for a cycler's file",
    "collect": "watch a cycler's export folder, and send the lab what is new or has grown",
    "simulate": "run a procedure on a simulated battery",
    "verify": "check a report's evidence bundle, and recompute its results",
    "emulate": "start emulated instruments, for training and for trying a set-up",
    "backup": "copy the database, files and keys, also while tests run",
    "restore": "bring a backup back into an empty lab",
    "upgrade": "back up if need be, then bring the database up to date",
    "recheck": "list the runs and issued reports that today's rules would judge differently",
    "web": "run only the web server",
    "worker": "run only one worker",
    "beat": "run only the scheduler, with its sweeps, mail and webhooks",
    "manage": "run a Django management command",
}


class _Version(argparse.Action):
    """Looks the version up only when it is asked for."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from labsys.operations.version import labsys_version

        print(f"labsys {labsys_version()}")
        parser.exit()


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] == ["analyze"]:
        words[0] = "analyse"
    for stream in (sys.stdout, sys.stderr):
        # On Windows, output to a file or a pipe is in a code page that lacks ≥, Ω and λ.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    parser = argparse.ArgumentParser(prog="labsys", description="A lab information system for traction battery tests.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:
            command = import_module(f"labsys.cli.{name}")
            command.add_arguments(subparser)
    args = parser.parse_args(words)
    try:
        return int(command.run(args))
    except InputError as error:
        print(f"labsys {args.command}: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        return 130
