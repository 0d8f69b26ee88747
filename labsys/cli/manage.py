import argparse

from labsys.cli.django_setup import set_up_django


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("words", nargs=argparse.REMAINDER, metavar="COMMAND ...")


def run(args: argparse.Namespace) -> int:
    set_up_django()
    from django.core.management import execute_from_command_line

    execute_from_command_line(["labsys manage", *args.words])
    return 0
