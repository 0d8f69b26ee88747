"""What would be in doubt if an instrument proved to be wrong. Runs and reports are apps above this one."""

from typing import Any

from django.apps import apps
from django.db.models import Q, QuerySet

from labsys.rigs.models import Instrument


def runs_relying_on(instrument: Instrument) -> QuerySet[Any]:
    """With those imported runs that named it until they were corrected."""
    runs = instrument.runs.model.objects
    wanted = Q(pk__in=instrument.runs.values("pk")) | Q(evaluations__in=_evaluation_ids(instrument))
    return runs.filter(pk__in=runs.filter(wanted).values("pk")).select_related("sample").order_by("-started_at", "-pk")


def reports_relying_on(instrument: Instrument) -> QuerySet[Any]:
    reports = apps.get_model("reports", "Report").objects
    relying = reports.filter(evaluations__in=_evaluation_ids(instrument)).values("pk")
    return reports.filter(pk__in=relying).select_related("campaign", "run").defer("content").order_by("-pk")


def _evaluation_ids(instrument: Instrument) -> list[int]:
    """By the evaluations' own terms, since a correction can change which instruments a run names."""
    evaluations = apps.get_model("campaigns", "Evaluation").objects.filter(final=True)
    candidates = evaluations.filter(Q(run__in=instrument.runs.values("pk")) | Q(run__source="file"))
    return [
        pk
        for pk, named in candidates.values_list("pk", "terms__instruments").iterator()
        if any(facts.get("id") == instrument.pk for facts in named or [])
    ]
