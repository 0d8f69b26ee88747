"""Evaluating one run by today's rules, and comparing that with a stored evaluation. Slow: never in a web request."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any

from labsys.imports.reading import NotReproducible, recording_read_again
from labsys.rechecks.models import Recheck, RecheckOutcome
from labsys.reports.result_changes import result_changes
from labsys.runs.models import RunSource
from labsys.runs.sample_history import GOOD, earlier_runs
from labsys.series.reading import DamagedChunk, recording_of
from procedures.checks import Status
from procedures.errors import InputError
from procedures.terms import judge

logger = logging.getLogger(__name__)

_SHOWN_REASONS = 3


def compare(recheck: Recheck) -> None:
    """Fill in the recheck, without saving it. An imported run is judged from its original files, read again."""
    run, old = recheck.run, recheck.evaluation.document if recheck.evaluation else {}
    recheck.old_verdict, recheck.new_verdict, recheck.changes = old.get("verdict", ""), "", []
    try:
        recording = recording_read_again(run) if run.source == RunSource.FILE else recording_of(run.series)
        new = judge(recording, run.terms)
    except (NotReproducible, DamagedChunk) as error:
        recheck.outcome, recheck.remarks = RecheckOutcome.UNCHECKED, [str(error)]
    except InputError as error:
        recheck.outcome = RecheckOutcome.REFUSED if old else RecheckOutcome.SAME
        recheck.remarks = [str(error), *_dependent_runs(recheck)]
    except Exception as error:  # our own fault: say so, and go on with the other runs
        logger.exception("The %s broke", recheck)
        recheck.outcome = RecheckOutcome.UNCHECKED
        recheck.remarks = [f"The evaluation broke ({type(error).__name__}: {error})."]
    else:
        recheck.new_verdict = str(new["verdict"])
        recheck.changes = result_changes(run.procedure_id, old.get("results", {}), new["results"])
        if recheck.new_verdict != recheck.old_verdict:
            recheck.outcome, reasons = RecheckOutcome.VERDICT, _reasons(new)
        else:
            recheck.outcome, reasons = RecheckOutcome.RESULTS if recheck.changes else RecheckOutcome.SAME, []
        recheck.remarks = [*reasons, *_dependent_runs(recheck)]


def _reasons(document: Mapping[str, Any]) -> list[str]:
    """Return the checks that are violated now; or, for a verdict that is withheld, the evaluation's notes."""
    violated = [
        f"{check['clause']} {check['text']}: {check['measured']}" + f" (limit: {check['limit']})" * bool(check["limit"])
        for check in document["checks"]
        if check["status"] == Status.VIOLATED
    ]
    return (violated or ([] if document["verdict"] in GOOD else list(document["notes"])))[:_SHOWN_REASONS]


def _dependent_runs(recheck: Recheck) -> Iterator[str]:
    """Name the sample's later runs that took a changed result as a parameter, or needed this one's pass.

    Their own rechecks cannot show that, because they use the parameters that were frozen at their start.
    """
    run = recheck.run
    if recheck.evaluation is None or recheck.old_verdict not in GOOD:
        return
    old, lost = recheck.evaluation.document["results"], recheck.new_verdict not in GOOD
    changed = {change["key"] for change in recheck.changes}
    history = earlier_runs(run.sample, simulated=run.simulated)
    for later in history[history.index(run) + 1 :]:
        for carry in later.procedure.carries:
            value = old.get(carry.result_key) if carry.procedure_id == run.procedure_id else None
            taken = value is not None and later.parameters.get(carry.parameter) in (value, [value])
            if taken and (lost or carry.result_key in changed):
                name = later.procedure.parameters.about(carry.parameter).name
                yield f"{later} took “{name}” from this run, so review it too."
        if lost and run.procedure_id in later.procedure.needs_passed:
            yield f"{later} needed this test to be passed first, so review it too."
