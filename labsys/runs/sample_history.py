"""A sample's earlier runs. Simulated and real runs never count for each other."""

from labsys.runs.models import Run
from labsys.samples.models import Sample
from procedures.checks import Verdict

GOOD = (Verdict.PASS, Verdict.MEASURED)
DECIDED = (*GOOD, Verdict.FAIL)  # the verdicts that say something about the battery


def earlier_runs(sample: Sample, *, simulated: bool) -> list[Run]:
    """The sample's started runs in all campaigns, oldest first."""
    runs = sample.runs.filter(started_at__isnull=False, simulated=simulated)
    return list(runs.select_related("evaluation").order_by("started_at", "pk"))


def last_decided(history: list[Run], procedure_id: str) -> Run | None:
    """The latest run of this procedure that says something about the battery."""
    return next((r for r in reversed(history) if r.procedure_id == procedure_id and r.verdict in DECIDED), None)
