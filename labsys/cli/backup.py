import argparse
import signal
from pathlib import Path

from labsys.cli.django_setup import set_up_django
from labsys.progress import show_progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="a new file, or a folder to make a dated one in (default: $LABSYS_HOME/backups)",
    )


def run(args: argparse.Namespace) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the unfinished file is removed
    set_up_django()
    from labsys.operations.backup import back_up
    from labsys.operations.errors import database_errors_explained

    with database_errors_explained(), show_progress("Backing up"):
        made = back_up(args.file)
    print(made.path)
    return 0
