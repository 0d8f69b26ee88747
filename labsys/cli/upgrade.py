import argparse

from labsys.cli.django_setup import set_up_django


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add nothing: this command has no arguments."""


def run(args: argparse.Namespace) -> int:
    set_up_django()
    from labsys.operations.errors import database_errors_explained
    from labsys.operations.upgrade import recheck_advice, upgrade

    with database_errors_explained():
        upgrade()
        advice = recheck_advice()
    print(f"The database is up to date.\n{advice}".strip())
    return 0
