"""Lists, search and the rig board in a lab with years of history, through the web server."""

from typing import Any

import numpy as np
from django.db import connection
from django.utils import timezone

from benchmarks.battery import MICRO_CYCLES, RATINGS
from benchmarks.copies import copy_row, earlier, one_of
from benchmarks.figures import Figure, Options, percentile_ms, shown
from benchmarks.lab import Lab
from benchmarks.runs import start_runs
from instruments.emulators import EmulatedBench
from labsys.campaigns.models import Campaign
from labsys.reports.models import Report
from labsys.rigs.models import Rig
from labsys.runs.models import Run, RunState
from labsys.worker.live_state import TRACE_POINTS
from procedures.catalogue import STANDARDS
from procedures.ratings import Ratings
from tests.support.drill import rig_of

RUNS_A_SAMPLE = SAMPLES_A_CAMPAIGN = 5
SAMPLES_A_TYPE = 50
STANDARD = STANDARDS["iec62660-1"]
PROCEDURE_IDS = [procedure.id for procedure in STANDARD.procedures[:RUNS_A_SAMPLE]]
PAGES = {
    "Lists": [
        "/samples/",
        "/samples/?sort=type&page=100",
        "/types/?sort=-samples",
        "/campaigns/",
        "/runs/",
        "/runs/?page=500",
        "/runs/?sort=sample&page=500",
        "/runs/?sort=-started&verdict=fail",
        f"/runs/?sort=procedure&status=finished&procedure={PROCEDURE_IDS[1]}",
        "/reports/",
        "/rigs/",
    ],
    "Search": [
        "/search/?q=SN-10017",
        "/search/?q=customer+7",
        "/search/?q=nowhere",
        "/search/?q=417",
        "/samples/?q=SN-10017",
        "/campaigns/?q=customer+7",
        "/runs/?q=SN-10017",
        "/runs/?q=type+test",
        "/runs/?q=nowhere",
    ],
    "The rig board": ["/", "/?wall"],
}


def measure(lab: Lab, options: Options) -> list[Figure]:
    samples, rigs, repeats = (500, 5, 1) if options.quick else (10_000, 100, 40)
    with EmulatedBench(Ratings.parse(RATINGS)) as bench:
        setups = [vars(setup) for setup in bench.setups()]
    first_rig = rig_of(setups, "no-worker")
    others = Rig.objects.bulk_create(Rig(name=f"Busy rig {n}", bench=first_rig.bench) for n in range(2, rigs + 1))
    for rig in others:
        rig.instruments.set(first_rig.instruments.all())
    [run] = start_runs(MICRO_CYCLES, [first_rig], {})
    small_ms = _times_ms(lab, 1 if options.quick else 10)
    start_runs(MICRO_CYCLES, others, {})
    _add_history(run, samples)
    Run.objects.filter(rig__bench=first_rig.bench, status="queued").update(status="running")
    trace = np.random.default_rng(1).normal(22, 1, TRACE_POINTS).round(4).tolist()
    RunState.objects.update(voltage_trace=trace, voltage_v=22, current_a=-25, temperature_c=26, test_time_s=300)
    if not options.embedded:
        connection.cursor().execute("VACUUM ANALYZE")  # as autovacuum would have done over the years
    times_ms = _times_ms(lab, repeats)
    size = f"{samples:,} samples, {samples * RUNS_A_SAMPLE:,} runs and {rigs} busy rigs"
    return [
        Figure(
            f"{kind} with {size}{', embedded' * options.embedded}: the slowest page at p95",
            max(times_ms[path] for path in paths),
            "ms",
            200,
            f"{shown(max(small_ms[path] for path in paths))} ms without the history and with one busy rig",
            details=[f"{path}: {shown(times_ms[path])} ms, before {shown(small_ms[path])} ms" for path in paths],
        )
        for kind, paths in PAGES.items()
    ]


def _times_ms(lab: Lab, repeats: int) -> dict[str, float]:
    """At p95, after one round in which the web server loads its templates."""
    browser = lab.browser()
    for _ in range(repeats + 1):
        RunState.objects.update(seen_at=timezone.now())
        for path in (path for paths in PAGES.values() for path in paths):
            browser.get(path, path)
    return {path: percentile_ms(times_s[1:], 95) for path, times_s in browser.times_s.items()}


def _add_history(run: Run, samples: int) -> None:
    """Copies of a real run, with all that it froze, so that the rows are as wide as real ones."""
    campaigns, in_campaign = samples // SAMPLES_A_CAMPAIGN, RUNS_A_SAMPLE * SAMPLES_A_CAMPAIGN
    type_id = copy_row(run.sample.battery_type, samples // SAMPLES_A_TYPE, name="'Model ' || n")
    sample_id = copy_row(
        run.sample,
        samples,
        battery_type_id=f"{type_id} + n / {SAMPLES_A_TYPE}",
        serial=f"'SN-' || (100000 + n * 7919 % {samples})",
        customer=f"'Customer ' || (n / {SAMPLES_A_TYPE} % 40)",
        received_on=earlier("received_on", f"5 * ({samples} - n)"),
    )
    campaign_id = copy_row(
        run.campaign,
        campaigns,
        name="'Type test ' || n",
        customer=f"'Customer ' || (n * {SAMPLES_A_CAMPAIGN} / {SAMPLES_A_TYPE} % 40)",
        battery_type_id=f"{type_id} + n * {SAMPLES_A_CAMPAIGN} / {SAMPLES_A_TYPE}",
    )
    Campaign.objects.filter(pk__gte=campaign_id).update(standard_id=STANDARD.id, procedure_ids=PROCEDURE_IDS)
    copy_row(
        Campaign.samples.through.objects.get(campaign=run.campaign),
        samples,
        campaign_id=f"{campaign_id} + n / {SAMPLES_A_CAMPAIGN}",
        sample_id=f"{sample_id} + n",
    )
    copy_row(
        run,
        samples * RUNS_A_SAMPLE,
        campaign_id=f"{campaign_id} + n / {in_campaign}",
        sample_id=f"{sample_id} + n / {RUNS_A_SAMPLE}",
        procedure_id=one_of("n", PROCEDURE_IDS),
        status="'finished'",
        verdict=one_of("n / 7", ["pass"] * 9 + ["fail", "invalid"]),
        started_at=earlier("started_at", f"{samples * RUNS_A_SAMPLE} - n"),
        series_id="NULL",
    )
    issued: dict[str, Any] = {
        "status": "issued",
        "verdict": "pass",
        "basis": {},
        "content": {},
        "drafted_by": run.started_by,
    }
    Report.objects.bulk_create(
        Report(campaign_id=campaign_id + n, number=f"R-{n:05}", title=f"Type test {n}", **issued)
        for n in range(campaigns)
    )
