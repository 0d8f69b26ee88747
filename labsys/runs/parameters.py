"""Where a run's parameters come from: the type, the sample, earlier results, the campaign, the tester."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from labsys.core.findings import Finding, Weight
from labsys.runs.models import Run
from labsys.runs.sample_history import GOOD
from labsys.samples.measurements import Measurements
from procedures.errors import InputError
from procedures.parameters import Source
from procedures.presentation import format_value
from procedures.procedure import Carry, Parameters, Procedure


@dataclass(frozen=True)
class Known:
    values: dict[str, Any]
    origins: dict[str, str]  # by key, in words


def known_values(run: Run, history: list[Run], settings: Mapping[str, Any]) -> Known:
    """Collect a run's parameter values, and where each comes from.

    Later sources win, except that no earlier result replaces a rating that the maker declares.
    """
    model = run.procedure.parameters
    refuse_ratings(run.procedure, settings)
    planned = run.campaign.settings.get(run.procedure_id, {})
    declared = model.values_from(run.sample.battery_type.declared, {**planned, **settings})
    sources: list[tuple[str, Mapping[str, Any]]] = [("the sample", run.sample.measurements)]
    sources.append(("the campaign", {"sample_count": run.campaign.samples.count() if run.campaign.pk else 1}))
    for carry in run.procedure.carries:
        sources += [(str(earlier), {carry.parameter: value}) for earlier, value in _carried(carry, history)]
    sources.append(("the battery type", declared))
    values = {key: value for _, source in sources for key, value in source.items() if key in model.model_fields}
    sources += [("the campaign", planned), ("this run", settings)]
    origins = {key: origin for origin, source in sources for key in source}
    return Known({**values, **planned, **settings}, origins)


def overridden_results(run: Run, history: list[Run], parameters: Parameters) -> list[Finding]:
    """Return a finding for each value that was typed in place of an earlier run's result."""
    used, findings = parameters.model_dump(mode="json"), []
    for carry in run.procedure.carries:
        about = parameters.about(carry.parameter)
        for earlier, value in _carried(carry, history) if about.source is Source.CARRIED else ():
            if isinstance(value, float) and used[carry.parameter] not in (value, [value]):
                given, measured = format_value(used[carry.parameter]), format_value(value)
                text = f"{about.name} is given as {given}, but {earlier} measured {measured} {about.unit}."
                findings.append(Finding(Weight.NEEDS_DEVIATION, text))
    return findings


def refuse_ratings(procedure: Procedure[Any], settings: Mapping[str, Any]) -> None:
    """Raise `InputError` if the settings hold a rating. Safety limits and the report follow the type's ratings."""
    model = procedure.parameters
    for key in settings:
        if key in model.model_fields and model.about(key).source is Source.RATING:
            raise InputError(f"{key}: this is a declared rating; enter it on the battery type", field=key)


def refuse_file_settings(parameters: Parameters) -> None:
    """Raise `InputError` for a setting that picks a part of a file. A run on a rig is always evaluated whole."""
    for key, spec in type(parameters).model_fields.items():
        if parameters.about(key).source is Source.FILE and getattr(parameters, key) != spec.default:
            raise InputError(f"{key}: this applies only to an imported file, not to a run on a rig", field=key)


def measured_on_sample(parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in parameters.items() if key in Measurements.model_fields}


def _carried(carry: Carry, history: list[Run]) -> list[tuple[Run, float | list[float]]]:
    found = []
    for earlier in history:
        if earlier.procedure_id == carry.procedure_id and earlier.verdict in GOOD and earlier.evaluation:
            value = earlier.evaluation.document["results"].get(carry.result_key)
            if isinstance(value, int | float | list):
                found.append((earlier, value))
    return found[-1:]
