import argparse
from pathlib import Path

from instruments.simulator import SimulationOptions, simulate
from labsys.cli import options
from labsys.cli.output import print_evaluation
from labsys.progress import report, show_progress
from procedures.errors import InputError
from procedures.steps import HOUR_S

_ENDINGS = (".csv", ".gz", ".parquet")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_procedure(parser)
    options.add_set(parser, SimulationOptions)
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the recording: .bdf.csv, .bdf.gz, .bdf.parquet")
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    procedure = options.procedure_named(args.procedure)
    settings = options.parse_settings(args.set)
    given = dict(settings)
    simulation = SimulationOptions.parse(options.take(settings, SimulationOptions))
    examples = {key: value for key, value in procedure.example(given).items() if key not in settings}
    parameters = procedure.parameters.parse({**examples, **settings})
    if args.out:
        _check_target(args.out)  # before minutes of simulation, not after
    with show_progress("Simulating"):
        recording = simulate(procedure, parameters, simulation, _report_test_time).marked_simulated()
    if args.out:
        from instruments.files import write_bdf

        with show_progress("Writing the recording"):
            write_bdf(recording, args.out)
    notes = list(recording.warnings)
    if examples:
        notes.append("Example values: " + ", ".join(f"{key}={value}" for key, value in examples.items()))
    with show_progress("Evaluating"):
        evaluation = procedure.evaluate(recording, parameters)
    print_evaluation(procedure, parameters, evaluation, notes, args.json)
    return 0


def _report_test_time(time_s: float) -> None:
    report(detail=f"{time_s / HOUR_S:,.0f} h of the test")


def _check_target(path: Path) -> None:
    if path.suffix.lower() not in _ENDINGS:
        raise InputError(f"--out must end in .bdf.csv, .bdf.gz or .bdf.parquet, not {path.name!r}")
    if not path.parent.is_dir():
        raise InputError(f"--out: the folder {path.parent} does not exist")
