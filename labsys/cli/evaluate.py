import argparse
from pathlib import Path

from instruments.files import ReadOptions, read_file
from labsys.cli import options
from labsys.cli.output import print_evaluation
from labsys.progress import report, show_progress
from procedures.errors import InputError
from procedures.recording import Recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, nargs="?", help="a cycler's export")
    options.add_procedure(parser)
    options.add_set(parser, ReadOptions)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    procedure = options.procedure_named(args.procedure)
    settings = options.parse_settings(args.set)
    read_options = ReadOptions.parse(options.take(settings, ReadOptions))
    parameters = procedure.parameters.parse(settings)
    if args.file is None and procedure.needs_rig:
        raise InputError(f"{procedure.id} needs a file to evaluate.")
    recording = Recording([])
    if args.file and procedure.needs_rig:
        with show_progress("Reading the file"):
            recording = read_file(args.file, read_options, report).recording
    with show_progress("Evaluating"):
        evaluation = procedure.evaluate(recording, parameters)
    print_evaluation(procedure, parameters, evaluation, recording.warnings, args.json)
    return 0
