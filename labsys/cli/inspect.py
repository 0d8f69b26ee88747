import argparse
from pathlib import Path

from instruments.files import ReadOptions, read_file
from labsys.cli import options
from labsys.cli.output import print_columns, print_json
from labsys.progress import report, show_progress
from procedures.presentation import format_duration, format_value


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path)
    options.add_set(parser, ReadOptions)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    with show_progress("Reading the file"):
        summary = read_file(args.file, ReadOptions.parse(options.parse_settings(args.set)), report).summary()
    if args.json:
        print_json(summary)
        return 0
    print_columns(
        [
            ("Format", summary["format"]),
            ("Rows", f"{summary['rows']:,}"),
            ("Duration", format_duration(summary["duration_s"])),
            ("Voltage", f"{format_value(summary['voltage_min_v'])} to {format_value(summary['voltage_max_v'])} V"),
            ("Discharged", f"{format_value(summary['discharge_ah'])} Ah"),
            ("Charged", f"{format_value(summary['charge_ah'])} Ah"),
            *(("Warning", warning) for warning in summary["warnings"]),
        ]
    )
    return 0
