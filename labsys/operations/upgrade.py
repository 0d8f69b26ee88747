"""Bringing the database to this version, with a way back."""

from labsys.operations.backup import back_up
from labsys.operations.migrating import (
    applied_migrations,
    known_migrations,
    migrate_fully,
    one_transaction,
    unknown_among,
)
from labsys.progress import show_progress
from labsys.rechecks.summary import totals
from procedures.errors import InputError


def upgrade() -> None:
    applied = applied_migrations()
    if applied == known_migrations():
        return
    if unknown := unknown_among(applied):
        raise InputError(
            f"A newer labsys has upgraded this database (migration {unknown[0]}). Install that version again, "
            "or restore the backup from before its upgrade into an empty lab."
        )
    if applied:
        print("Backing up before the upgrade.", flush=True)
        with show_progress("Backing up"):
            made = back_up(label="before-upgrade")
        print(f"The lab as it was is in {made.path}", flush=True)
    with show_progress("Bringing the database up to date"), one_transaction():
        migrate_fully()


def recheck_advice() -> str:
    """Return what to tell whoever upgraded about verdicts by earlier rules, or "" if there is nothing to tell."""
    notice = totals().notice
    return notice and f"{notice}\nSee which with `labsys recheck`, or at /rechecks/. Nothing changes by itself."
