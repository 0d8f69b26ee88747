"""The memory of a real worker that drives an endurance test on the simulator, flat out."""

import time

import numpy as np

from benchmarks.battery import ENDURANCE, ENDURANCE_SETTINGS
from benchmarks.figures import Figure, Options
from benchmarks.lab import Lab, memory_mb
from benchmarks.runs import start_runs
from labsys.runs.control import stop_run
from labsys.runs.models import Run, RunStatus
from labsys.series.reading import recording_of
from procedures.steps import DAY_S
from tests.support import factories
from tests.support.servers import wait_until

PARTS = 6
PATIENCE_S = 900


def measure(lab: Lab, options: Options) -> list[Figure]:
    days = 6 if options.quick else 183
    rig = factories.simulator(speedup=1e6, simulation={"sim_ageing": 0})  # so that the battery lasts
    [run] = start_runs(ENDURANCE, [rig], ENDURANCE_SETTINGS)
    state = Run.objects.filter(pk=run.pk).values_list("status", "status_reason", "state__test_time_s")
    ages_days, sizes_mb = [0.0], [np.nan]
    with lab.workers("worker simulator") as [worker]:
        began_s = time.monotonic()
        while ages_days[-1] < days:
            time.sleep(0.02 if options.quick else 0.2)
            status, reason, test_time_s = state.get()
            if status not in (RunStatus.QUEUED, RunStatus.RUNNING) or time.monotonic() - began_s > PATIENCE_S:
                raise RuntimeError(f"The run is {status} after only {test_time_s / DAY_S:.0f} days. {reason}")
            ages_days.append(test_time_s / DAY_S)
            sizes_mb.append(memory_mb(worker))
        took_s = time.monotonic() - began_s
        stop_run(factories.user(), run)
        wait_until(lambda: state.get()[0] == RunStatus.STOPPED, what="the run to stop")
    ends_days = np.linspace(0, days, PARTS + 1)[1:]
    peaks_mb = np.fmax.accumulate(sizes_mb)[np.searchsorted(ages_days, ends_days)]
    assert run.series_id
    return [
        Figure(
            f"A worker over {days} simulated days: growth of its peak memory after day {ends_days[0]:.0f}",
            100 * (peaks_mb[-1] / peaks_mb[0] - 1),
            "%",
            5,
            f"{peaks_mb[0]:.1f} MB by day {ends_days[0]:.0f}",
            details=[
                f"by each sixth of the time: {', '.join(f'{mb:.1f}' for mb in peaks_mb)} MB",
                f"it stored {len(recording_of(run.series)):,} samples in {took_s:.0f} s",
            ],
        )
    ]
