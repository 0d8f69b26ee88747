import argparse
import fcntl
import os
import signal
from contextlib import closing
from pathlib import Path

from labsys.cli.django_setup import set_up_django
from labsys.home import lab_home
from labsys.operations.archive import Backup
from procedures.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="what `labsys backup` wrote")
    parser.add_argument("--check", action="store_true", help="only check the file's hashes; no lab is touched")


def run(args: argparse.Namespace) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that nothing is left half-way
    with closing(Backup(args.file)) as backup:
        manifest = backup.manifest
        content = f"the lab of {manifest.made_at:%Y-%m-%d %H:%M} UTC (labsys {manifest.labsys_version})"
        if args.check:
            print(f"The backup is intact: {content}.")
            return 0
        home = _idle_home()
        set_up_django()
        from labsys.operations.errors import database_errors_explained
        from labsys.operations.restore import restore

        with database_errors_explained():
            notes = restore(backup)
    print(f"Restored {content} into {home}.", *notes, sep="\n")
    return 0


def _idle_home() -> Path:
    """Holds the lock of `labsys serve` until the command ends."""
    try:
        home = lab_home()
        fcntl.flock(os.open(home / "serve.lock", os.O_CREAT | os.O_RDWR, 0o600), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"labsys is running in {home}. Restore into a new LABSYS_HOME, or stop it first.") from None
    except OSError as error:
        raise InputError(f"The data folder {error.filename} cannot be used: {error.strerror}.") from None
    return home
