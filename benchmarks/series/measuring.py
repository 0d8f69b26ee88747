import time

from benchmarks.battery import ENDURANCE, ENDURANCE_SETTINGS
from benchmarks.figures import Figure, Options, shown
from benchmarks.lab import Lab, memory_mb
from benchmarks.runs import start_runs
from benchmarks.series.long_run import LongRun
from benchmarks.series.plots import FULL_ROWS, plot_figures
from benchmarks.series.row_table import row_table, size_bytes, sql
from labsys.core.use_cases import serialised
from labsys.runs.control import request_evaluation
from labsys.runs.models import Run, RunStatus
from labsys.series.models import Chunk, Step
from labsys.series.reading import recording_of
from labsys.series.writing import store
from procedures.recording import Recording
from tests.support import factories
from tests.support.servers import wait_until

_TABLES = (Chunk._meta.db_table, Step._meta.db_table)


def measure(lab: Lab, options: Options) -> list[Figure]:
    rows = FULL_ROWS // 80 if options.quick else FULL_ROWS
    run, tenth = start_runs(ENDURANCE, [factories.simulator(), factories.simulator()], ENDURANCE_SETTINGS)
    long_run, spike_row = LongRun(run.procedure.parameters.parse(run.parameters)), rows * 5 // 8 + 4321
    recording = long_run.recording(rows, spike_row)

    sql(f"VACUUM FULL {', '.join(_TABLES)}")  # or this run would fill the gaps that earlier benchmarks left
    before_bytes = size_bytes(*_TABLES)
    _finish(run, recording)
    stored_bytes = size_bytes(*_TABLES) - before_bytes
    _finish(tenth, long_run.recording(rows // 10, -1))
    sql(f"VACUUM ANALYZE {', '.join(_TABLES)}")
    stored = recording_of(run.series)
    with row_table(stored):
        figures = _storage_figures(recording, stored, stored_bytes, size_bytes("sample_row"))
        sql("CHECKPOINT")  # so that writing the baseline is over
        spike = stored.rows(spike_row, spike_row + 1).time_s[0], long_run.spike_v
        figures += plot_figures(lab, run, tenth, spike, repeats=2 if options.quick else 60)
    return figures + _evaluation_figures(lab, run)


def _finish(run: Run, recording: Recording) -> None:
    run.series, run.status = store(recording), RunStatus.FINISHED
    with serialised():
        run.save()


def _storage_figures(given: Recording, stored: Recording, stored_bytes: int, rows_bytes: int) -> list[Figure]:
    changed, first_row = 0, 0
    for block in given.blocks():
        back = stored.rows(first_row, first_row := first_row + len(block))
        changed += sum(int((values != back.columns[name]).sum()) for name, values in block.columns.items())
    size, each, row = f"Storage of {len(given):,} noisy samples", stored_bytes / len(given), rows_bytes / len(given)
    values = len(given) * len(block.columns)
    return [
        Figure(f"{size}: on disk", each, "bytes a sample", 10, f"a row with its index takes {shown(row)} bytes"),
        Figure(
            f"{size}: smaller than a row per sample",
            row / each,
            "times",
            6,
            f"{shown(rows_bytes / 1e6)} MB against {shown(stored_bytes / 1e6)} MB",
            at_least=True,
        ),
        Figure(f"{size}: values that come back changed", changed, "values", 0, f"{values:,} were stored"),
    ]


def _evaluation_figures(lab: Lab, run: Run) -> list[Figure]:
    began_s = time.perf_counter()
    values = sum(len(block) * len(block.columns) for block in recording_of(run.series).blocks())
    read_s = time.perf_counter() - began_s
    with lab.workers("worker compute") as [worker]:
        owed = Run.objects.filter(evaluation_due_at__isnull=False)
        idle_mb, began_s = memory_mb(worker), time.perf_counter()
        with serialised():
            request_evaluation(run)
        wait_until(lambda: not owed.filter(pk=run.pk).exists(), 300, "the evaluation")
        took_s, peak_mb = time.perf_counter() - began_s, memory_mb(worker, peak=True)
    run.refresh_from_db()
    if not run.evaluation:
        raise RuntimeError(run.evaluation_error)
    size, document = f"Evaluation of {run.evaluation.rows:,} samples", run.evaluation.document
    found = [f"it found {document['results']['cycle_count']} cycles; the verdict is {run.verdict}"]
    found += [f"violated: {check['text']}" for check in document["checks"] if check["status"] == "violated"]
    return [
        Figure(f"{size}: time", took_s, "s", 15, f"only reading them takes {shown(read_s)} s", details=found),
        Figure(
            f"{size}: peak memory of the worker",
            peak_mb,
            "MB",
            1000,
            f"it has {idle_mb:.0f} MB when idle, and the samples as arrays are {8 * values / 1e6:.0f} MB",
        ),
    ]
