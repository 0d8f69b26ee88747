import argparse
import signal
from contextlib import closing
from pathlib import Path

from labsys.cli.django_setup import set_up_django
from labsys.home import claim_home
from labsys.operations.archive import Backup
from labsys.progress import show_progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="what `labsys backup` wrote")
    parser.add_argument("--check", action="store_true", help="only check the file's hashes; no lab is touched")
    parser.add_argument(
        "--last-report-number",
        action="append",
        default=[],
        metavar="NUMBER",
        help="the last that was given out after the backup, such as 2026-0015, or none; repeat it for each revision "
        "issued since, such as 2026-0007-R2. Without it, approvals wait until an administrator states it",
    )


def run(args: argparse.Namespace) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that nothing is left half-way
    with show_progress("Checking the backup"):
        backup = Backup(args.file)
    with closing(backup):
        manifest = backup.manifest
        content = f"the lab of {manifest.made_at:%Y-%m-%d %H:%M} UTC (labsys {manifest.labsys_version})"
        if args.check:
            print(f"The backup is intact: {content}.")
            return 0
        home = claim_home()
        set_up_django()
        from labsys.operations.errors import database_errors_explained
        from labsys.operations.restore import restore

        with database_errors_explained(), show_progress("Restoring"):
            notes = restore(backup, args.last_report_number)
    print(f"Restored {content} into {home}.", *notes, sep="\n")
    return 0
