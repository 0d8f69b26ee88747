import argparse
from pathlib import Path

from instruments.files import ReadOptions, read_file
from labsys.cli import options
from labsys.cli.output import print_evaluation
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
    recording = read_file(args.file, read_options).recording if args.file and procedure.needs_rig else Recording([])
    print_evaluation(procedure, parameters, procedure.evaluate(recording, parameters), recording.warnings, args.json)
    return 0
