"""The scheduler does the housekeeping itself, so that sweeps, mail and webhooks never wait behind an import."""

import argparse

from labsys.cli.django_setup import set_up_django
from labsys.cli.supervisor import end_with_supervisor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add nothing: this command has no arguments."""


def run(args: argparse.Namespace) -> int:
    end_with_supervisor()
    set_up_django()
    from labsys.worker.process import Process
    from labsys.worker.schedule import keep_schedule

    return Process("beat").run(keep_schedule)
