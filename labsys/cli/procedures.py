import argparse
from dataclasses import asdict
from typing import Any

from labsys.cli import options
from labsys.cli.output import print_columns, print_json
from procedures.catalogue import PROCEDURES, STANDARDS
from procedures.description import describe
from procedures.errors import InputError
from procedures.presentation import format_duration, format_value
from procedures.procedure import Procedure

_UNITS = {"current": "A", "power": "W", "voltage": "V", "resistance": "Ohm"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("id", nargs="?", help="show this procedure's parameters and results, or a text file's steps")
    parser.add_argument("--step-table", action="store_true", help="print its plan for typing into a cycler's editor")
    options.add_set(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    chosen = [options.procedure_named(args.id)] if args.id else list(PROCEDURES.values())
    if args.step_table:
        if not args.id:
            raise InputError("--step-table needs a procedure's id or file.")
        return _print_step_table(chosen[0], options.parse_settings(args.set), as_json=args.json)
    described = [describe(procedure) for procedure in chosen]
    if chosen[0].text:
        described[0] |= _steps(chosen[0], options.parse_settings(args.set))
    elif args.set:
        raise InputError("--set is only for the steps of a text file, and for --step-table.")
    if args.json:
        print_json(described)
    elif args.id:
        _print_details(described[0])
    else:
        for standard in STANDARDS.values():
            print(f"{standard.name}, {standard.title}")
            print_columns([(p.id, p.clause, p.title) for p in standard.procedures], "  ")
    return 0


def _print_step_table(procedure: Procedure[Any], settings: dict[str, str], *, as_json: bool) -> int:
    """No example value stands in for a missing one: the table will be run on a real battery."""
    from instruments.preflight.step_table import HEADINGS, step_table

    table = step_table(procedure, procedure.parameters.parse(settings))
    if as_json:
        print_json(asdict(table))
        return 0
    print(f"{procedure.title}. Times are h:mm:ss.\n")
    print_columns([HEADINGS, *((row.cells[0], "  " * row.depth + row.action, *row.cells[2:]) for row in table.rows)])
    if table.branches:
        print("\n* This plan depends on results. The table is for a healthy battery.", *table.branches, sep="\n  ")
    else:
        print("\nNo step was found to depend on a result.")
    print("\nSafety limits to enter in the cycler")
    print_columns(list(table.safety), "  ")
    return 0


def _steps(procedure: Procedure[Any], settings: dict[str, str]) -> dict[str, Any]:
    from procedures.written.compiling import steps_of

    examples = {key: value for key, value in procedure.example(settings).items() if key not in settings}
    parameters = procedure.parameters.parse({**examples, **settings})
    return {"steps": steps_of(procedure.text, parameters), "example_values": examples}


def _print_details(procedure: dict[str, Any]) -> None:
    print(
        f"{procedure['title']} ({procedure['standard']}, {procedure['clause']})\n{procedure['summary']}\n\nParameters"
    )
    rows: list[tuple[str, ...]] = []
    for parameter in procedure["parameters"]:
        default = "" if parameter["default"] is None else f"default {format_value(parameter['default'])}"
        choices = f": {', '.join(map(str, parameter['choices']))}" if parameter["choices"] else ""
        rows.append((parameter["key"], "required" if parameter["required"] else default, parameter["name"] + choices))
    print_columns(rows, "  ")
    print("\nResults")
    print_columns([(result["key"], result["name"]) for result in procedure["results"]], "  ")
    if "steps" in procedure:
        examples = ", ".join(f"{key}={value}" for key, value in procedure["example_values"].items())
        print(f"\nSteps, with the example values {examples}" if examples else "\nSteps")
        rows = [("Line", "Step", "Level", "At most")]
        for step in procedure["steps"]:
            level = f"{format_value(step['value'])} {_UNITS[step['mode']]}" if step["mode"] in _UNITS else ""
            limit = format_duration(step["time_limit_s"]) if step["time_limit_s"] else ""
            rows.append((str(step["line"]), step["text"], level, limit))
        print_columns(rows, "  ")
