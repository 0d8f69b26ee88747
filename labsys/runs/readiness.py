"""The checks before a run starts. They change nothing, so the start page shows them as a preview."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache
from typing import Any

from django.utils import timezone

from instruments.preflight import Preflight, preflight
from labsys.core.findings import Finding, Weight
from labsys.core.use_cases import Conflict
from labsys.rigs.fitness import instrument_findings, rig_findings
from labsys.rigs.models import Instrument, Rig
from labsys.runs.models import ACTIVE, Run
from labsys.runs.parameters import known_values, overridden_results, refuse_file_settings
from labsys.runs.sample_history import earlier_runs
from labsys.runs.sequence_rules import sequence_findings
from procedures.errors import InputError
from procedures.procedure import Parameters, Procedure
from procedures.ratings import Ratings, require_plausible


@dataclass(frozen=True)
class Readiness:
    parameters: Parameters
    findings: Sequence[Finding]  # without those that a recorded deviation covers
    demands: Preflight | None = None

    def texts(self, weight: Weight) -> list[str]:
        return [finding.text for finding in self.findings if finding.weight is weight]

    @property
    def by_weight(self) -> dict[str, list[str]]:
        """The findings' texts for a template: `blocks`, `needs_deviation` and `warns`."""
        return {weight.name.lower(): self.texts(weight) for weight in Weight}

    def raise_unless_ready(self) -> None:
        if blocking := self.texts(Weight.BLOCKS):
            raise Conflict(" ".join(blocking))
        if waivable := self.texts(Weight.NEEDS_DEVIATION):
            raise Conflict(" ".join([*waivable, "To go ahead anyway, an engineer must record a deviation."]))


@dataclass(frozen=True)
class Inputs:
    """What the checks of a start on a rig go by."""

    history: list[Run]  # the sample's earlier runs
    parameters: Parameters
    demands: Preflight  # what a dry run of the plan asks of a rig


def readiness_on_rig(run: Run, rig: Rig | None, settings: Mapping[str, Any]) -> Readiness:
    """Gather and check in one call. Without a rig there is nothing to check, and it gives the plan's demands alone."""
    inputs = gather(run, rig, settings)
    return check_on_rig(run, rig, inputs) if rig else Readiness(inputs.parameters, [], inputs.demands)


def gather(run: Run, rig: Rig | None, settings: Mapping[str, Any]) -> Inputs:
    """Collect a run's parameters, and dry-run its plan. Raises `InputError` if the parameters are not usable."""
    if not run.procedure.needs_rig:
        raise InputError(f"“{run.procedure.title}” is entered by hand and needs no rig.", field="rig")
    require_plausible(run.sample.battery_type.declared)  # an earlier version stored any number
    history = history_on(rig, run)
    parameters = run.procedure.parameters.parse(known_values(run, history, settings).values)
    refuse_file_settings(parameters)
    demands = _demands(
        run.procedure, parameters.model_dump_json(exclude_none=True), json.dumps(run.sample.battery_type.ratings)
    )
    return Inputs(history, parameters, demands)


def check_on_rig(run: Run, rig: Rig, inputs: Inputs) -> Readiness:
    """Find all that speaks against starting the run on this rig today."""
    history, parameters, demands = inputs.history, inputs.parameters, inputs.demands
    today = timezone.localdate()
    findings = sequence_findings(run, history, today) + overridden_results(run, history, parameters)
    if busy := rig.runs.filter(status__in=ACTIVE).first():
        findings.append(Finding(Weight.BLOCKS, f"{rig} is busy with {busy}."))
    last_day = today + timedelta(days=1, seconds=demands.longest_s or demands.duration_s)
    findings += rig_findings(rig, run.standard, demands, today, last_day)
    return Readiness(parameters, not_waived(run, findings), demands)


def readiness_by_hand(run: Run, instruments: Sequence[Instrument], values: Mapping[str, Any]) -> Readiness:
    """Check a run whose values are measured today and typed in."""
    history, today = history_on(None, run), timezone.localdate()
    parameters = run.procedure.parameters.parse(known_values(run, history, values).values)
    findings = sequence_findings(run, history, today)
    findings += instrument_findings(instruments, run.standard, today, today)
    return Readiness(parameters, not_waived(run, findings))


def history_on(rig: Rig | None, run: Run) -> list[Run]:
    """Return the sample's earlier runs that count on this rig: the real ones, or the simulated ones."""
    return earlier_runs(run.sample, simulated=is_simulated_on(rig, run))


def is_simulated_on(rig: Rig | None, run: Run) -> bool:
    """Whether the run will be simulated. Until a rig is chosen it is not, unless the lab has only simulators."""
    if rig is None and run.procedure.needs_rig:
        rig = Rig.objects.filter(in_service=True).order_by("simulated").first()
    return bool(rig and rig.simulated)


def not_waived(run: Run, findings: Sequence[Finding]) -> list[Finding]:
    """Return the findings that no recorded deviation covers."""
    waived = {deviation["text"] for deviation in run.deviations}
    return [f for f in findings if f.weight is not Weight.NEEDS_DEVIATION or f.text not in waived]


@lru_cache(maxsize=64)
def _demands(procedure: Procedure[Any], parameters_json: str, ratings_json: str) -> Preflight:
    """Dry-run the plan. It is cached, because a life test takes half a second and each rig and preview asks."""
    return preflight(
        procedure, procedure.parameters.parse(json.loads(parameters_json)), Ratings.parse(json.loads(ratings_json))
    )
