import argparse
from pathlib import Path
from typing import Annotated

from instruments.files import ReadOptions, read_file
from instruments.files.analysis import Analysis, write_analysis
from labsys.cli import options
from labsys.cli.output import print_columns, print_json
from labsys.progress import report, show_progress
from procedures.errors import InputError
from procedures.evaluation import Table
from procedures.parameters import About, Declared
from procedures.presentation import format_value
from procedures.procedure import RecordedParameters
from procedures.summary.curves import chosen_cycles

_PRINTED_ROWS = 40  # of each table


class Choices(Declared):
    cycles: Annotated[str, About("Cycles to overlay")] = ""
    from_s: Annotated[float | None, About("Analyse from", "s")] = None
    to_s: Annotated[float | None, About("Analyse up to", "s")] = None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a cycler's export")
    parser.add_argument("--out", type=Path, metavar="FILE", help="also write .xlsx, .csv, or .html with plots")
    options.add_set(parser, ReadOptions)
    parser.epilog = f"{parser.epilog} Also from_s, to_s, and the cycles to overlay, as in cycles=1,10-12,last."
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    settings = options.parse_settings(args.set)
    choices = Choices.parse(options.take(settings, Choices))
    RecordedParameters.parse({"from_s": choices.from_s, "to_s": choices.to_s})
    with show_progress("Reading the file"):
        recording = read_file(args.file, ReadOptions.parse(settings), report).recording
    with show_progress("Analysing"):
        analysis = Analysis.of(recording, from_s=choices.from_s, to_s=choices.to_s)
    if not analysis.summary.steps:
        raise InputError(f"No row lies there: the test time runs from {recording.start_s:g} to {recording.end_s:g} s.")
    cycles = chosen_cycles(choices.cycles, analysis.summary)
    written = []
    if args.out:
        stretch = recording.confined(choices.from_s, choices.to_s)
        with show_progress("Writing the analysis"):
            written = write_analysis(args.out, args.file.name, stretch, analysis, cycles, keep=[args.file])
    if args.json:
        print_json(analysis.as_json())
        return 0
    print(f"{args.file.name}: {len(recording):,} rows")
    for table in analysis.summary.tables():
        _print_table(table)
    if analysis.battery:
        print(f"\nIt looks like {analysis.battery['text']}")
        for each in analysis.suggestions:
            print(f"  {each['title']} ({each['procedure']})\n    {each['reason']}")
    if analysis.remarks:
        print("\nNotes", *analysis.remarks, sep="\n  ")
    if written:
        print(f"\nWrote {', '.join(map(str, written))}.")
    return 0


def _print_table(table: Table) -> None:
    if not table.rows:
        return
    half, cut = _PRINTED_ROWS // 2, len(table.rows) > _PRINTED_ROWS
    rows = [*table.rows[:half], ["…"] * len(table.columns), *table.rows[-half:]] if cut else table.rows
    print(f"\n{table.title}" + f" ({len(table.rows):,}; --json and --out give all)" * cut)
    # A heading takes two lines, so that the table fits a terminal.
    halves = [(column.name.split(" ", 1) + [""])[:2] for column in table.columns]
    units = [
        f"{rest} / {c.unit}".strip() if c.unit else rest for (_, rest), c in zip(halves, table.columns, strict=True)
    ]
    print_columns(
        [[first for first, _ in halves], units, *([format_value(cell) for cell in row] for row in rows)], "  "
    )
