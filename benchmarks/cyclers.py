"""What it costs one worker to follow a large cycler of each make, every channel once a second."""

import json
import subprocess
import time

import numpy as np

from benchmarks.figures import Figure, Options, percentile_ms
from benchmarks.lab import Lab, cpu_s, running
from instruments.cyclers import LINKS
from labsys.cyclers.models import Cycler
from labsys.cyclers.use_cases import save_cycler
from labsys.recordings.models import Recording
from labsys.series.reading import recording_of
from tests.support import factories
from tests.support.servers import wait_until


def measure(lab: Lab, options: Options) -> list[Figure]:
    channels, for_s = (16, 5.0) if options.quick else (256, 60 * (options.minutes or 2))
    return [figure for make in LINKS for figure in _follow(lab, make, channels, for_s)]


def _follow(lab: Lab, make: str, channels: int, for_s: float) -> list[Figure]:
    settings = [f"--set={pair}" for pair in (f"channels={channels}", f"running={channels}", "log_period_s=1")]
    words = ["emulate", "--cycler", make, "--port", "0", "--json", *settings]
    admin = factories.user("administrator")
    with running("labsys", *words, stdout=subprocess.PIPE) as emulator:
        assert emulator.stdout
        place = json.loads(b"".join(iter(emulator.stdout.readline, b"}\n")) + b"}")["cycler"]
        cycler = save_cycler(admin, Cycler(), name=make, make=make, address=place["address"], port=place["port"])
        recordings = Recording.objects.filter(followed_test__cycler=cycler, series__isnull=False)
        with lab.workers("worker bench") as (worker,):
            wait_until(lambda: recordings.count() == channels, 120, "every channel's recording")
            began_s, began_cpu_s = time.time(), cpu_s(worker)
            time.sleep(for_s)
            ended_s = time.time()
            cores = (cpu_s(worker) - began_cpu_s) / (ended_s - began_s)
            worker.terminate()
            worker.wait()
    save_cycler(admin, cycler, in_service=False)
    stamps_s = [recording_of(each.series).rows().columns["unix_time_s"] for each in recordings]
    inside_s = [each[(each > began_s) & (each < ended_s - 2)] for each in stamps_s]
    rate = sum(map(len, inside_s)) / channels / (ended_s - 2 - began_s)
    longest_ms = percentile_ms(np.concatenate([np.diff(each) for each in inside_s]).tolist(), 100)
    name = f"{channels} {make.title()} channels for {for_s:.0f} s"
    details = [f"longest time between two stored rows: {longest_ms:,.0f} ms"]
    return [
        Figure(f"{name}: the worker's processor time", cores, "cores", 0.5, "none; the database's is not counted"),
        Figure(f"{name}: rows stored of each", rate, "a second", 0.9, "one a second", at_least=True, details=details),
    ]
