import argparse

from labsys.cli.django_setup import set_up_django
from labsys.cli.supervisor import end_with_supervisor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def run(args: argparse.Namespace) -> int:
    end_with_supervisor()
    set_up_django()
    from labsys.celery import app

    # The schedule is a few short periods, so it need not outlive the process.
    app.start(["--quiet", "beat", "--scheduler=celery.beat:Scheduler", "--max-interval=1", "--loglevel=WARNING"])
    return 0
