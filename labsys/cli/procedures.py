import argparse
from typing import Any

from labsys.cli import options
from labsys.cli.output import print_columns, print_json
from procedures.catalogue import PROCEDURES, STANDARDS, get_procedure
from procedures.description import describe
from procedures.presentation import format_value


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("id", nargs="?", help="show this procedure's parameters and results")
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    chosen = [get_procedure(args.id)] if args.id else list(PROCEDURES.values())
    if args.json:
        print_json([describe(procedure) for procedure in chosen])
    elif args.id:
        _print_details(describe(chosen[0]))
    else:
        for standard in STANDARDS.values():
            print(f"{standard.name}, {standard.title}")
            print_columns([(p.id, p.clause, p.title) for p in standard.procedures], "  ")
    return 0


def _print_details(procedure: dict[str, Any]) -> None:
    print(
        f"{procedure['title']} ({procedure['standard']}, {procedure['clause']})\n{procedure['summary']}\n\nParameters"
    )
    rows = []
    for parameter in procedure["parameters"]:
        default = "" if parameter["default"] is None else f"default {format_value(parameter['default'])}"
        choices = f": {', '.join(map(str, parameter['choices']))}" if parameter["choices"] else ""
        rows.append((parameter["key"], "required" if parameter["required"] else default, parameter["name"] + choices))
    print_columns(rows, "  ")
    print("\nResults")
    print_columns([(result["key"], result["name"]) for result in procedure["results"]], "  ")
