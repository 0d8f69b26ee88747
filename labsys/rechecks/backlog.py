"""Which evaluations have not been rechecked yet, and working through them."""

from collections.abc import Iterator

from django.db.models import Exists, F, OuterRef, Q

from labsys.core.use_cases import serialised
from labsys.rechecks.models import Recheck, RecheckOutcome
from labsys.reports.models import Report, ReportStatus
from labsys.runs.models import Evaluation, Run
from procedures.evaluation import EVALUATION_VERSION

MAX_ATTEMPTS = 3


def waiting() -> list[tuple[int, int | None]]:
    """Return the ids of each run and evaluation that is still to be rechecked, the latest first.

    That is every evaluation by earlier rules that a run's verdict or a valid report rests on, and every run whose
    evaluation was refused.
    """
    done = Recheck.objects.by_todays_rules()
    issued = Report.objects.filter(status=ReportStatus.ISSUED, evaluations=OuterRef("pk"))
    old = Evaluation.objects.filter(
        ~Exists(done.filter(evaluation=OuterRef("pk"))),
        Q(run__evaluation=F("pk")) | Exists(issued),
        final=True,
        version__lt=EVALUATION_VERSION,
    )
    refused = Run.objects.filter(~Exists(done.filter(run=OuterRef("pk"), evaluation=None)), verdict="")
    return [
        *old.order_by("-pk").values_list("run", "pk"),
        *((pk, None) for pk in refused.exclude(evaluation_error="").values_list("pk", flat=True)),
    ]


def work_through() -> Iterator[Recheck]:
    """Recheck all that is waiting, one run at a time, and yield each recheck once it is stored."""
    from labsys.rechecks.comparison import compare  # only a compute worker needs the file readers' libraries

    for run_id, evaluation_id in waiting():
        with serialised():
            key = {"run_id": run_id, "evaluation_id": evaluation_id, "version": EVALUATION_VERSION}
            recheck = Recheck.objects.filter(**key).first() or Recheck(**key)
            if recheck.outcome:  # another process was quicker
                continue
            # Counted beforehand, so that a run which exhausts the worker's memory cannot do so for ever.
            recheck.attempts += 1
            recheck.save()
        if recheck.attempts <= MAX_ATTEMPTS:
            compare(recheck)
        else:
            recheck.outcome = RecheckOutcome.UNCHECKED
            recheck.old_verdict = recheck.evaluation.document["verdict"] if recheck.evaluation else ""
            recheck.remarks = [f"The worker stopped {MAX_ATTEMPTS} times while checking this run. Its log may say why."]
        recheck.save()
        yield recheck


def retry_unchecked() -> None:
    """Put the runs that could not be checked back into the backlog."""
    Recheck.objects.by_todays_rules().filter(outcome=RecheckOutcome.UNCHECKED).update(outcome="", attempts=0)
