"""Many rigs in real time on emulated instruments, with people watching."""

import json
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threading import Event
from typing import Any

import numpy as np

from benchmarks.battery import MICRO_CYCLES
from benchmarks.figures import Figure, Options, percentile_ms, shown
from benchmarks.lab import Lab, Process, cpu_s, memory_mb, running
from benchmarks.rigs.audit import Audit, Log
from benchmarks.rigs.watching import bare_timer, poll, watch_database
from benchmarks.runs import start_runs
from labsys.runs.models import Run
from labsys.series.reading import recording_of
from procedures.recording import STEP_TIME
from tests.support.drill import rig_of

PULSES_S = (10, 20, 5, 25)
BENCHES_PER_PROCESS = 50


def measure(lab: Lab, options: Options) -> list[Figure]:
    count = options.rigs or max(10 if options.quick else 100, options.workers)
    brief = options.quick and not options.minutes
    driven_s, shortening = (4, 5) if brief else (round(60 * (options.minutes or 10)), 1)
    benches = [f"bench-{number + 1}" for number in range(options.workers)]
    commands = [f"worker bench --bench {bench}" for bench in benches]
    commands += [] if options.quick else ["worker compute", "worker simulator", "beat"]
    with ExitStack() as stack:
        emulators = [
            stack.enter_context(
                running(f"{__package__}.emulated", str(min(BENCHES_PER_PROCESS, count - first)), stdout=subprocess.PIPE)
            )
            for first in range(0, count, BENCHES_PER_PROCESS)
        ]
        workers = stack.enter_context(lab.workers(*commands))
        browsers = [lab.browser() for _ in range(2 if options.quick else 10)]
        rigs = [rig_of(setups, benches[n % len(benches)]) for n, setups in enumerate(_printed(emulators))]
        runs = start_runs(MICRO_CYCLES, rigs, {"driven_s": driven_s, "shortening": shortening})

        processes = {"web": lab.web, **dict(zip(commands, workers, strict=True))}
        processes |= {f"emulators {number}": process for number, process in enumerate(emulators, 1)}
        began_s, cpu_before_s, over = time.monotonic(), [cpu_s(p) for p in processes.values()], Event()
        pool = stack.enter_context(ThreadPoolExecutor(len(browsers) + 1))
        stack.callback(over.set)
        timer = pool.submit(bare_timer, over)
        polled = [runs[number * count // len(browsers)] for number in range(len(browsers))]
        polls = [
            pool.submit(poll, browser, run.pk, 2 * number / len(browsers), over)
            for number, (browser, run) in enumerate(zip(browsers, polled, strict=True))
        ]
        watch = watch_database(runs, driven_s + 30 + count)  # the runs are taken up one by one
        over.set()
        load = [
            f"{name}: {(cpu_s(p) - before_s) / (time.monotonic() - began_s):.0%} of a core, {memory_mb(p):.0f} MB"
            for (name, p), before_s in zip(processes.items(), cpu_before_s, strict=True)
        ]
        for emulator in emulators:
            assert emulator.stdin
            emulator.stdin.write(b"\n")
            emulator.stdin.flush()
        logs = _printed(emulators)

    audits = {run.pk: _audit(run, log, driven_s) for run, log in zip(runs, logs, strict=True)}
    late_s = [late_s for audit in audits.values() for late_s in audit.lateness_s([s / shortening for s in PULSES_S])]
    waits_s = [wait_s for pk, audit in audits.items() for wait_s in audit.waits_s(watch.sightings[pk])]
    shown_s = [s for run, seen in zip(polled, polls, strict=True) for s in audits[run.pk].waits_s(seen.result())]
    answers = [
        f"{kind} answered in {shown(percentile_ms([s for b in browsers for s in b.times_s[kind]], 95))} ms at p95"
        for kind in ("board", "readings", "curves")
    ]
    unfinished = Run.objects.filter(pk__in=audits).exclude(status="finished").values_list("status", "status_reason")
    size = f"{count} rigs, {driven_s} s of {60 // shortening} s micro-cycles, {len(browsers)} browsers"
    size += ", bench workers only" * options.quick
    size += f", {options.workers} workers" * (options.workers > 1) + ", embedded" * options.embedded
    figures = [
        Figure(
            f"{size}: samples lost",
            sum(audit.lost_samples() for audit in audits.values()),
            "samples",
            0,
            f"{count * driven_s:,} were due",
            details=[f"a run is {status}: {reason}" for status, reason in unfinished[:5]],
        ),
        Figure(
            f"{size}: lateness of step changes at p99",
            percentile_ms(late_s, 99),
            "ms",
            100,
            f"a bare timer beside them is {shown(percentile_ms(timer.result(), 99))} ms late at p99",
            details=[f"{len(late_s):,} changes: {_spread(late_s)}", *load],
        ),
        Figure(
            f"{size}: longest time until a sample is readable",
            max(waits_s, default=driven_s),
            "s",
            2,
            f"until a browser's next poll has it: {_spread(shown_s)}",
            details=[f"all samples: {_spread(waits_s)}", *answers],
        ),
    ]
    if not options.embedded:
        baseline = f"one for each rig would be {count}"
        figures.append(Figure(f"{size}: database connections", watch.most_connections, "connections", 20, baseline))
    return figures


def _printed(emulators: list[Process]) -> list[Any]:
    """One item for each bench."""
    return [item for emulator in emulators if emulator.stdout for item in json.loads(emulator.stdout.readline())]


def _audit(run: Run, log: Log, driven_s: int) -> Audit:
    samples = recording_of(run.series).rows()
    step_times_s = samples.columns.get(STEP_TIME, np.empty(0))
    start_s = samples.time_s[0] - step_times_s[0] if len(samples) else 0.0
    return Audit(log, samples.time_s - start_s, start_s, driven_s)


def _spread(times_s: list[float]) -> str:
    marks = {"median": 50, "p99": 99, "worst": 100} if times_s else {}
    return ", ".join(f"{name} {shown(percentile_ms(times_s, at))} ms" for name, at in marks.items()) or "none"
