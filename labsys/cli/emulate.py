import argparse
import json
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from instruments.drivers import get_driver
from instruments.emulators import CHAMBERS, POWER, EmulatedBench, Fault
from instruments.emulators.base import HOST
from instruments.emulators.console import obey
from instruments.emulators.cyclers import CYCLERS, CyclerOptions
from instruments.simulator.options import SimulationOptions
from labsys.cli import options
from labsys.cli.output import print_columns, print_json
from procedures.errors import InputError
from procedures.presentation import format_value
from procedures.ratings import Ratings

_EXAMPLE = {"chemistry": "lead-acid", "cells": 6, "nominal_capacity_ah": 100, "rated_capacity_ah": 90}
_EXAMPLE_CELL = {
    **{"chemistry": "li-ion", "application": "bev", "rated_capacity_ah": 5},
    **{"min_voltage_v": 2.8, "max_voltage_v": 4.2},
}
_PORTS_PER_BENCH = 4
_MOST_BENCHES = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--power", choices=POWER, default="ea-psb", help="a load comes with a Rigol DP800")
    parser.add_argument("--chamber", choices=[*CHAMBERS, "none"], default="watlow-f4t")
    parser.add_argument("--cycler", choices=CYCLERS, help="a cycler with many channels, in place of benches")
    parser.add_argument(
        "--pack", type=Path, metavar="DBC", help="give each battery a management system on CAN, and write its DBC file"
    )
    parser.add_argument("--benches", type=int, default=1, metavar="N", help="each has its own battery and chamber")
    parser.add_argument("--port", type=int, default=15025, help="the first of the ports; 0 takes free ones")
    options.add_set(parser)
    options.add_json(parser)
    parser.epilog = "--set takes the battery's ratings and the sim_ options; without a chemistry, a 12 V lead battery."
    parser.epilog += f" A cycler has 5 Ah lithium cells then, and also takes {', '.join(CyclerOptions.model_fields)}."


def run(args: argparse.Namespace) -> int:
    settings = options.parse_settings(args.set)
    simulation = SimulationOptions.parse(options.take(settings, SimulationOptions))
    if args.cycler and args.pack:
        raise InputError("--pack goes with benches, not with --cycler.")
    if args.cycler:
        return _run_cycler(args, settings, simulation)
    ratings = Ratings.parse(settings if "chemistry" in settings else {**_EXAMPLE, **settings})
    if not 1 <= args.benches <= _MOST_BENCHES:
        raise InputError(f"--benches must be from 1 to {_MOST_BENCHES}, not {args.benches}")
    ports = _PORTS_PER_BENCH + bool(args.pack)
    if not 0 <= args.port <= (last_port := 65536 - ports * args.benches):
        raise InputError(f"--port must be from 0 to {last_port}, not {args.port}")
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        benches = [
            stack.enter_context(
                EmulatedBench(
                    ratings,
                    power=args.power,
                    chamber=None if args.chamber == "none" else args.chamber,
                    pack=bool(args.pack),
                    options=simulation,
                    scan_period_s=5.0,
                    first_port=args.port and args.port + ports * number,
                )
            )
            for number in range(args.benches)
        ]
        if pack := benches[0].pack:
            _write_dbc(args.pack, pack.dbc())
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        declared = ratings.model_dump(mode="json", exclude_none=True)
        if args.json:
            print_json({"ratings": declared, "benches": [[asdict(s) for s in bench.setups()] for bench in benches]})
        else:
            _print_for_people(declared, benches)
        sys.stdout.flush()
        with suppress(OSError):  # in the background there is no terminal to read
            states = (lambda: {"benches": [bench.state() for bench in benches]}) if args.json else None
            _take_commands(lambda line: obey(line, benches), states)
        threading.Event().wait()
    return 0


def _write_dbc(path: Path, text: str) -> None:
    try:
        if path.exists() and not path.read_bytes().startswith(text.partition("\n")[0].encode()):
            raise InputError(f"--pack names the DBC file to write, and {path} is another file that exists.")
        path.write_text(text)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def _run_cycler(args: argparse.Namespace, settings: dict[str, str], simulation: SimulationOptions) -> int:
    chosen = CyclerOptions.parse(options.take(settings, CyclerOptions))
    ratings = Ratings.parse(settings if "chemistry" in settings else {**_EXAMPLE_CELL, **settings})
    if not 0 <= args.port < 65535:
        raise InputError(f"--port must be from 0 to 65534, not {args.port}")
    with CYCLERS[args.cycler](ratings, chosen, simulation, port=args.port) as cycler, suppress(KeyboardInterrupt):
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        declared = ratings.model_dump(mode="json", exclude_none=True)
        if args.json:
            place = {"make": args.cycler, "address": HOST, "port": cycler.port, "channels": chosen.channels}
            print_json({"ratings": declared, "cycler": place})
        else:
            _print_battery(declared)
            print(
                f"\nUnder Cyclers, add: {cycler.name}, address {HOST}, port {cycler.port} ({chosen.channels} channels)."
            )
            print(f"\nType a fault to give it to the link: {', '.join(sorted(cycler.possible_faults))}.")
            print("'start 3', 'stop 3', 'pause 3', 'resume 3', 'trip 3' and 'mute 3' act on channel 3.")
            print("'clear' ends all faults, and 'state' shows what is really going on.\nCtrl-C stops.")
        sys.stdout.flush()
        with suppress(OSError):
            _take_commands(cycler.obey, dict if args.json else None)
        threading.Event().wait()
    return 0


def _print_battery(ratings: dict[str, Any]) -> None:
    print("Battery type")
    print_columns(
        [(Ratings.about(key).name, _shown(value, Ratings.about(key).unit)) for key, value in ratings.items()], "  "
    )


def _print_for_people(ratings: dict[str, Any], benches: list[EmulatedBench]) -> None:
    _print_battery(ratings)
    for number, bench in enumerate(benches, 1):
        print(f"\nRig {number}: add these instruments")
        for setup in bench.setups():
            driver = get_driver(setup.driver)
            abouts = [(driver.settings_model.about(key), value) for key, value in setup.settings.items()]
            print(f"\n  {driver.title}")
            print_columns([(about.name, _shown(value, about.unit)) for about, value in abouts], "    ")
    print(f"\nType a fault to give it to every rig: {', '.join(Fault)}.")
    print(
        "'clear' ends all faults, 'probe 52' holds the first probe at 52 °C, and 'state' shows what is really going on."
    )
    print("Put 'rig 2' in front to reach only that rig.\nCtrl-C stops.")


def _shown(value: Any, unit: str) -> str:
    """Format a setting without thousands separators, so that it can be typed as it stands."""
    if isinstance(value, list) and value and "frame_id" in value[0]:
        return "choose them from the DBC file; the pack current is positive in a discharge"
    return f"{value:.10g} {unit}" if isinstance(value, int | float) else format_value(value)


def _take_commands(do: Callable[[str], str], states: Callable[[], dict[str, Any]] | None) -> None:
    """Answer each line of the input. With `states`, the answer is one line of JSON that includes them."""
    if hasattr(signal, "SIGTTIN"):
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # or a background job would be frozen for reading
    for line in filter(None, map(str.strip, sys.stdin or ())):
        try:
            done, said = True, do(line)
        except InputError as error:
            done, said = False, str(error)
        if states:
            said = json.dumps({"ok": done, "message": said, **states()})
        print(said, flush=True)
