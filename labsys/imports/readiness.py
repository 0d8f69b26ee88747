"""What is checked before an imported run is evaluated. It is all judged on the test's own dates."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from zoneinfo import ZoneInfo

from django.utils import timezone

from labsys.core.findings import Finding, Weight
from labsys.core.models import Lab
from labsys.imports.models import Import
from labsys.rigs.fitness import Levels, accuracy_findings, instrument_findings
from labsys.rigs.models import Instrument
from labsys.runs.models import Run
from labsys.runs.parameters import Known, known_values, overridden_results
from labsys.runs.readiness import Readiness, not_waived
from labsys.runs.sample_history import earlier_runs
from labsys.runs.sequence_rules import sequence_findings
from procedures.errors import InputError
from procedures.procedure import Parameters
from procedures.ratings import require_plausible

_CLOCK_SLACK = timedelta(days=1)  # a cycler's clock may be in another zone


def known_for(job: Import, settings: dict[str, object]) -> Known:
    return known_values(job.run, _history(job), settings)


def parameters_of(job: Import) -> Parameters:
    return job.run.procedure.parameters.parse(known_for(job, job.settings).values)


def readiness_of(job: Import, instruments: Sequence[Instrument]) -> Readiness:
    """Check an import before it is evaluated. Raises `InputError` for unusable parameters or missing dates."""
    run, parameters = job.run, parameters_of(job)
    require_plausible(run.sample.battery_type.declared)
    if not job.span and not job.simulated:
        raise InputError("The files have no time stamps: say when the test began.", field="stated_start")
    zone = ZoneInfo(Lab.get().time_zone)
    first_day, last_day = (moment.astimezone(zone).date() for moment in job.span or [timezone.now()] * 2)
    findings = []
    if not run.has_ended:
        findings += sequence_findings(run, _history(job), first_day)
    elif job.span and job.span[0] != run.started_at:  # what the sample is doing today cannot stop a correction
        findings += [f for f in sequence_findings(run, _history(job), first_day) if f.weight is not Weight.BLOCKS]
    if not job.simulated:
        findings += [*_dates(job, first_day), *_instruments(job, instruments, first_day, last_day)]
    for source in job.files:
        for twin in source.twins.select_related("run__sample"):
            findings.append(Finding(Weight.WARNS, f"{source} is also in {twin.run}, on {twin.run.sample}."))
    findings += overridden_results(run, _history(job), parameters)
    return Readiness(parameters, not_waived(run, findings))


def _history(job: Import) -> list[Run]:
    """Return the sample's runs that began before this test ended, since files can be uploaded in any order."""
    runs = [run for run in earlier_runs(job.run.sample, simulated=job.simulated) if run != job.run]
    if job.simulated or not job.span:
        return runs
    return [run for run in runs if run.started_at and run.started_at <= job.span[1]]


def _dates(job: Import, first_day: date) -> Iterator[Finding]:
    assert job.span
    if job.span[1] > timezone.now() + _CLOCK_SLACK:
        weight = Weight.NEEDS_DEVIATION if job.file_start else Weight.BLOCKS
        yield Finding(weight, f"By its dates the test ends in the future, on {job.span[1]:%Y-%m-%d}.")
    made_on = job.run.sample.manufactured_on
    if made_on and first_day < made_on:
        yield Finding(Weight.WARNS, f"The test began on {first_day}, before {job.run.sample} was made ({made_on}).")
    received_on = job.run.sample.received_on
    if received_on and first_day < received_on:
        text = (
            f"The test began on {first_day}, before {job.run.sample} was received ({received_on}). Correct that date."
        )
        yield Finding(Weight.WARNS, text)


def _instruments(job: Import, instruments: Sequence[Instrument], first_day: date, last_day: date) -> list[Finding]:
    standard = job.run.standard
    if not instruments:
        # Naming none must not be an easier way than naming one that is overdue.
        weight = Weight.NEEDS_DEVIATION if Instrument.objects.exists() else Weight.WARNS
        return [Finding(weight, "No instrument is named, so calibration and accuracy are not shown.")]
    facts = job.facts
    levels = Levels(facts["loaded_min_v"], facts["max_v"], facts["current_a"], temperature=facts["has_temperature"])
    return [
        *instrument_findings(instruments, standard, first_day, last_day),
        *accuracy_findings(instruments, standard, levels),
    ]
